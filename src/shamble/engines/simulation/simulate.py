"""Running a model forward from its own parameters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Advice, note, tell
from shamble.common.errors import ShambleError, positive_number, whole_number
from shamble.common.options import accepts
from shamble.common.progress import Progress, unwatched
from shamble.common.streams import choose_seed, stream
from shamble.engines.engine import new_random_keys, parameter_batch, prior_draws, with_blocks
from shamble.engines.mechanics.schedule import inputs_held
from shamble.engines.observation.predictions import ObservationModel
from shamble.engines.outputs.evaluator import DECIMALS, OutputEvaluator, OutputRequest, Outputs
from shamble.engines.simulation.diagnosis import report_failures
from shamble.engines.simulation.remarks import remarks
from shamble.engines.simulation.replay import Replay
from shamble.engines.simulation.result import Simulation
from shamble.engines.simulation.troughs import revivals
from shamble.engines.spatial.towns import Towns, days_reached, with_towns
from shamble.engines.table import SolverOptions, choose_solver
from shamble.model.checking.cautions import cautions
from shamble.model.checking.roles import DIED_OUT, extinction
from shamble.model.dating import dated, require_calendar
from shamble.model.expressions.expression import Expr, Name, evaluate, total
from shamble.model.expressions.names import EFFECTIVE_R, IN_SETTING, NEW, TODAY
from shamble.model.groups.groups import Selection
from shamble.model.loading import as_model
from shamble.model.model import Model
from shamble.model.reproduction import RT
from shamble.model.sources.layers import ModelSource
from shamble.runtime.cluster import Scheduler, using_scheduler
from shamble.runtime.workers import choose_threads

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_DAYS = 100
HORIZON = 1000
# Over all runs, so that an ensemble with no --days fits in memory.
ROWS_WITHOUT_DAYS = 4_000_000
STILL = 0.005
"""Equations never quite stop, so they are taken to when this few people have yet to move."""
MAX_ROWS = 1_000_000
MAX_RUNS = 10_000_000


@accepts(SolverOptions)
def simulate(
    model: Model | ModelSource,
    days: float | None = None,
    *,
    every: float = 1,
    runs: int = 1,
    observe: bool = False,
    from_priors: bool = False,
    start: str | date | None = None,
    towns: Towns | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Progress = unwatched,
    **options: Any,
) -> "xr.Dataset":
    """Run a model, and return its series by run and day.

    The series are the compartments, the new `cases` in each row, the derived values, what drifts,
    and `Rt`; a random engine adds `died_out`, which is 1 once the outbreak is over. With
    `observe` they are noisy counts drawn from [observe] instead. With `from_priors`, each run
    draws its own parameters, which are returned too. Without `days`, a run lasts 100 days; on a
    network or a map, until nothing more happens, or 1,000. `start` is the date of day 0.

    On a map, `towns` is a number of the largest, a list of names, or a file. It adds series such as
    `cases[town]`, and `reached[town]`, the day of each one's first case.
    """
    model = as_model(model) if towns is None else with_towns(as_model(model), towns)
    with using_scheduler(scheduler):
        model = dated(model, start) if start else model
        first = first_run(model, days, every, seed, threads, runs, **options)
        return run_ensemble(first, runs, observe, from_priors, progress).to_dataset()


def run_ensemble(
    first: Replay,
    runs: int,
    observe: bool,
    from_priors: bool,
    progress: Progress,
    watch: Callable[[Any], None] | None = None,
) -> Simulation:
    """`watch` sees the first run of individuals at each of its times, if that run is made here."""
    model, solver, seed, times = first.model, first.solver, first.seed, first.times
    draws = prior_draws(model, runs, seed) if from_priors else {}
    with_paths = with_blocks(model, draws, runs, seed, times[-1])
    parameters = parameter_batch(model, with_paths, runs, today=0)

    def outputs_for(requests: Sequence[OutputRequest]) -> Outputs:
        evaluator = OutputEvaluator(model, solver, requests)
        keys = new_random_keys(stream(seed, "runs"), runs)
        if watch and np.array_equal(evaluator.times, first.times):
            evaluator.engine.watchers = {int(keys.keys[0, 0]): watch}  # type: ignore[attr-defined]
        outputs = evaluator.evaluate_batch(parameters, first.threads, keys, progress)
        report_failures(evaluator, parameters, keys, outputs.status)
        return outputs

    if observe:
        if not model.parts.observations:
            raise ShambleError(f"{model.name} has no [observe] table to draw counts from.")
        if len(times) == 1:
            raise ShambleError(
                Advice("There is nothing to count: {} is less than {}.", "--days", "--every")
            )
        times = times[1:]
        observations = ObservationModel.of_reports(model, times, lambda _: first.every)
        predictions = observations.predict(outputs_for(observations.requests))
        series = {prediction.series.name: prediction.report(seed) for prediction in predictions}
    else:
        wanted = reported_series(model)
        if solver.is_random and DIED_OUT not in model.parts.scope.meanings:
            wanted[DIED_OUT] = extinction(model.parts)
        if model.parts.map:
            wanted.setdefault("effective_R", Name(EFFECTIVE_R))
        outputs = outputs_for([OutputRequest([*wanted.values()], times, times - first.every)])
        series = dict(zip(wanted, outputs.values[0], strict=True))
        _note_negatives(model, series, times)
        tell(*revivals(model, solver, series, times))
        if first.is_open_ended and model.parts.rules:
            times = times[: _rows_until_still(model, series, times)]
    attrs = {
        "model": model.to_toml(),
        "engine": solver.engine,
        "seed": seed,
        "observed": int(observe),
        "sample": sample_of(model),
    }
    if start := model.parts.scope.calendar.start:
        attrs["start"] = start.isoformat()
    by_run = {name: values[: len(times)].T for name, values in series.items()}
    replay = replace(first, parameters=parameters[:, 0], times=times)
    reached = {} if observe else days_reached(model, by_run, times)
    return Simulation(times, np.arange(runs), by_run, draws, attrs, replay, reached)


def first_run(
    model: Model,
    days: float | None,
    every: float,
    seed: int | None,
    threads: int | None,
    runs: int = 1,
    **options: Any,
) -> Replay:
    """The first run of a simulation, ready to be made. The options choose its solver."""
    runs, every = whole_number("runs", runs, 1, MAX_RUNS), positive_number("every", every)
    require_calendar(model)
    solver = choose_solver(model, **options)
    seed = choose_seed(model.parts.seed if seed is None else seed)
    if model.parts.map and options.get("dt") is None:
        solver = replace(solver, dt=every / math.ceil(every / solver.dt))
    longest = min(HORIZON, every * max(HORIZON, ROWS_WITHOUT_DAYS // runs))
    usual = longest if model.parts.rules else DEFAULT_DAYS
    times, threads = time_grid(usual if days is None else days, every), choose_threads(threads)
    tell(
        *cautions(model.parts, today=0), *remarks(model, solver), *inputs_held(model, 0, days or 0)
    )
    draws = with_blocks(model, {}, 1, seed, times[-1])
    parameters = parameter_batch(model, draws, 1, today=0)[:, 0]
    return Replay(model, solver, parameters, seed, times, every, days is None, threads)


def sample_of(model: Model) -> float:
    """The share of the real people that is simulated."""
    own = model.parts.map
    return float(evaluate(own.sample, {**model.parameters, TODAY: 0})) if own else 1.0


def _rows_until_still(model: Model, series: dict[str, Floats], times: Floats) -> int:
    is_moving = np.zeros(len(times), bool)
    for values in (series[name] for name in model.compartments):
        is_moving |= (np.abs(values - values[-1]) > STILL).any(axis=1)
    rows = min(len(times), 2 + np.flatnonzero(is_moving).max(initial=0))
    if rows > 0.98 * len(times):
        note(
            "still-going",
            f"It was still going on day {times[-1]:g}, which is the horizon.",
            Advice("Choose another with {}.", "--days"),
        )
        return len(times)
    return int(rows)


def time_grid(days: float, every: float) -> Floats:
    """Day 0, and each multiple of `every` up to `days`."""
    steps = positive_number("days", days, or_zero=True) / positive_number("every", every)
    if steps >= MAX_ROWS or every < 10.0 ** (2 - DECIMALS):
        raise ShambleError(
            f"A row every {every:g} for {days:g} days is too fine: the limit is {MAX_ROWS:,} rows.",
            Advice("Ask for fewer days, or a longer {}.", "--every"),
        )
    return np.round(np.arange(int(steps * (1 + 1e-12)) + 1) * float(every), DECIMALS)


def reported_series(model: Model, most_by_group: float = math.inf) -> dict[str, Expr]:
    """Totals come first, then each grouping's groups, and then their crossings if there is room."""
    parts, groups = model.parts, model.parts.groups
    flows = parts.roles.cases if "cases" not in parts.scope.meanings else ()

    def counted(selection: Selection) -> dict[str, Expr]:
        names = (groups.joined(base, selection) for base in model.compartments)
        found: dict[str, Expr] = {name: Name(name) for name in names}
        cases = total([Name(groups.joined(NEW + flow, selection)) for flow in flows])
        return found | ({groups.joined("cases", selection): cases} if flows else {})

    series = {**counted({}), **parts.derived, **parts.scope.drifting}
    settings = parts.map.weights if parts.map and parts.map.venues and flows else ()
    for name in settings:
        if f"cases_{name}" not in parts.scope.meanings:
            series[f"cases_{name}"] = Name(NEW + IN_SETTING + name)
    if (rt := model.reproduction_number) and RT not in parts.scope.meanings:
        series[RT] = rt
    splits = [[axis] for axis in groups.by_axis]
    if len(splits) > 1 and groups.size <= most_by_group:
        splits.append([*groups.by_axis])
    for axes in splits:
        for selection in groups.selections(axes):
            series.update(counted(selection))
    return series


def _note_negatives(model: Model, series: dict[str, Floats], times: Floats) -> None:
    for name in model.compartments:
        if (below := (series[name] < -1e-6).any(axis=1)).any():
            note(
                "below-zero",
                f"{name} is below 0 on day {times[below][0]:g}. If it counts people, check the "
                "rates.",
            )

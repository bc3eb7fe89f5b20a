"""Running a model forward from its own parameters."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError, positive_number, whole_number
from shamble.common.progress import Progress, unwatched
from shamble.common.streams import choose_seed, stream
from shamble.common.words import note
from shamble.engines.engine import Solver, choose_solver, new_random_keys, parameter_batch
from shamble.engines.outputs import DECIMALS, OutputEvaluator, OutputRequest
from shamble.engines.remarks import remarks
from shamble.engines.replay import Replay
from shamble.engines.status import report_failures
from shamble.model.cautions import cautions
from shamble.model.expression import EFFECTIVE_R, NEW, TODAY, Expr, Name, evaluate, total
from shamble.model.model import Model, ModelSource, as_model
from shamble.model.roles import DIED_OUT, extinction
from shamble.runtime.batches import choose_threads
from shamble.runtime.cluster import Scheduler, on_scheduler

DEFAULT_DAYS = 100
HORIZON = 1000
STILL = 0.005
"""Equations never quite stop, so they are taken to when this few people have yet to move."""
REPLAY = "replay"
MAX_ROWS = 1_000_000
MAX_RUNS = 10_000_000


@on_scheduler
def simulate(
    model: Model | ModelSource,
    days: float | None = None,
    *,
    every: float = 1,
    runs: int = 1,
    observe: bool = False,
    from_priors: bool = False,
    engine: str | None = None,
    dt: float | None = None,
    rtol: float | None = None,
    max_events: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Progress = unwatched,
) -> xr.Dataset:
    """Run a model, and return its series by run and day.

    The series are the compartments, the new `cases` in each row, and the derived values; a
    random engine adds `died_out`, which is 1 once the outbreak is over. With
    `observe` they are noisy counts drawn from [observe] instead. With `from_priors`, each run
    draws its own parameters, which are returned too. Without `days`, a run lasts 100 days; on a
    network or a map, until nothing more happens, or 1,000.
    """
    model = as_model(model)
    runs = whole_number("runs", runs, 1, MAX_RUNS)
    solver = choose_solver(model, engine, dt, rtol, max_events)
    first, seed = first_run(model, days, every, solver, dt, seed, threads, runs)
    solver, times = first.solver, first.times
    draws = {
        name: prior.quantile(stream(seed, f"prior of {name}").random(runs))
        for name, prior in model._parts.priors.items()
        if from_priors
    }
    if observe:
        if not model._parts.observations:
            raise ShambleError(f"{model.name} has no [observe] table to draw counts from.")
        if len(times) == 1:
            raise ShambleError("There is nothing to count: --days is less than --every.")
        times = times[1:]
        wanted = {name: list(seen.arguments) for name, seen in model._parts.observations.items()}
    else:
        wanted = {name: [expr] for name, expr in reported_series(model).items()}
        if solver.is_random and DIED_OUT not in model._parts.scope.meanings:
            wanted[DIED_OUT] = [extinction(model._parts)]
        if model._parts.map:
            wanted.setdefault("effective_R", [Name(EFFECTIVE_R)])

    requests = [OutputRequest(exprs, times, times - every) for exprs in wanted.values()]
    parameters = parameter_batch(model, draws, runs, today=0)
    random_keys = new_random_keys(stream(seed, "runs"), runs)
    outputs = OutputEvaluator(model, solver, requests).evaluate_batch(
        parameters, first.threads, random_keys, progress
    )
    report_failures(outputs.status, model.name)
    series = {
        name: draw_counts(model, name, values, seed) if observe else values[0]
        for name, values in zip(wanted, outputs.values, strict=True)
    }
    if not observe:
        _note_negatives(model, series, times)
    result = xr.Dataset(
        {name: ("run", values) for name, values in draws.items()}
        | {name: (("run", "day"), values.T) for name, values in series.items()},
        coords={"run": np.arange(runs), "day": times},
        attrs={
            "model": model.to_toml(),
            "engine": solver.engine,
            "seed": seed,
            "observed": int(observe),
            "sample": sample_of(model),
        },
    )
    if days is None and model._parts.rules and not observe:
        result = result.isel(day=slice(_rows_until_still(model, series, times)))
    result.encoding[REPLAY] = replace(
        first, parameters=parameters[:, 0], times=result["day"].values
    )
    return result


def first_run(
    model: Model,
    days: float | None,
    every: float,
    solver: Solver,
    dt: float | None,
    seed: int | None,
    threads: int | None,
    runs: int = 1,
) -> tuple[Replay, int]:
    """The first run of a simulation, ready to be made, and the seed."""
    seed, every = (
        choose_seed(model._parts.seed if seed is None else seed),
        positive_number("every", every),
    )
    if days is None:
        days = (
            min(HORIZON, every * max(HORIZON, 4_000_000 // runs))
            if model._parts.rules
            else DEFAULT_DAYS
        )
    if model._parts.map and dt is None:
        solver = replace(solver, dt=every / math.ceil(every / solver.dt))
    times, threads = time_grid(days, every), choose_threads(threads)
    for remark in (*cautions(model._parts, today=0), *remarks(model, solver)):
        note(remark)
    key = int(new_random_keys(stream(seed, "runs"), 1).keys[0, 0])
    return Replay(
        model, solver, parameter_batch(model, {}, 1, today=0)[:, 0], key, times, threads
    ), seed


def sample_of(model: Model) -> float:
    """The share of the real people that is simulated."""
    own = model._parts.map
    return float(evaluate(own.sample, {**model.parameters, TODAY: 0})) if own else 1.0


def _rows_until_still(model: Model, series: dict[str, Floats], times: Floats) -> int:
    is_moving = np.zeros(len(times), bool)
    for values in (series[name] for name in model.compartments):
        is_moving |= (np.abs(values - values[-1]) > STILL).any(axis=1)
    rows = min(len(times), 2 + np.flatnonzero(is_moving).max(initial=0))
    if rows > 0.98 * len(times):
        note(
            f"It was still going on day {times[-1]:g}, which is the horizon. Choose another with "
            "--days."
        )
        return len(times)
    return int(rows)


def time_grid(days: float, every: float) -> Floats:
    """Day 0, and each multiple of `every` up to `days`."""
    steps = positive_number("days", days, or_zero=True) / positive_number("every", every)
    if steps >= MAX_ROWS or every < 10.0 ** (2 - DECIMALS):
        raise ShambleError(
            f"A row every {every:g} for {days:g} days is too fine: the limit is {MAX_ROWS:,} rows. "
            "Ask for fewer days, or a longer --every."
        )
    return np.round(np.arange(int(steps * (1 + 1e-12)) + 1) * float(every), DECIMALS)


def reported_series(model: Model) -> dict[str, Expr]:
    parts = model._parts
    series: dict[str, Expr] = {name: Name(name) for name in model.compartments}
    if parts.roles.cases and "cases" not in parts.scope.meanings:
        series["cases"] = total([Name(NEW + flow) for flow in parts.roles.cases])
    return series | dict(parts.derived)


def draw_counts(model: Model, name: str, arguments: list[Floats], seed: int) -> Floats:
    observation = model._parts.observations[name]
    counts = observation.distribution.draw(stream(seed, f"counts of {name}"), *arguments)
    if (np.isnan(counts) & ~np.isnan(arguments[0])).any():
        note(f"Some counts of {name} are missing: {observation.text} was given impossible values.")
    return counts


def _note_negatives(model: Model, series: dict[str, Floats], times: Floats) -> None:
    for name in model.compartments:
        if (below := (series[name] < -1e-6).any(axis=1)).any():
            note(
                f"{name} is below 0 on day {times[below][0]:g}: a flow drains it when it is empty."
            )

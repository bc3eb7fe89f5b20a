"""Running a model forward from its own parameters."""

import numpy as np
import xarray as xr

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError, positive_number, whole_number
from shamble.common.progress import Progress, unwatched
from shamble.common.streams import choose_seed, stream
from shamble.common.words import note
from shamble.engines.batches import choose_threads
from shamble.engines.engine import choose_solver, fresh_luck, parameter_batch
from shamble.engines.probe import DECIMALS, Probe, Question
from shamble.engines.status import report_failures
from shamble.model.cautions import cautions
from shamble.model.expression import NEW, Expr, Name, total
from shamble.model.model import Model, ModelSource, as_model
from shamble.model.roles import DIED_OUT, extinction

DEFAULT_DAYS = 100
MAX_ROWS = 1_000_000
MAX_RUNS = 10_000_000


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
    progress: Progress = unwatched,
) -> xr.Dataset:
    """Run a model, and return its series by run and day.

    The series are the compartments, the new `cases` in each row, and the derived values; a
    random engine adds `died_out`, which is 1 once the outbreak is over. With
    `observe` they are noisy counts drawn from [observe] instead. With `from_priors`, each run
    draws its own parameters, which are returned too.
    """
    model = as_model(model)
    solver, seed = choose_solver(model, engine, dt, rtol, max_events), choose_seed(seed)
    runs, threads = whole_number("runs", runs, 1, MAX_RUNS), choose_threads(threads)
    times = time_grid(DEFAULT_DAYS if days is None else days, every)
    for caution in cautions(model._parts, today=0):
        note(caution)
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

    questions = [Question(exprs, times, times - every) for exprs in wanted.values()]
    parameters = parameter_batch(model, draws, runs, today=0)
    luck = fresh_luck(stream(seed, "runs"), runs)
    answers = Probe(model, solver, questions).ask_all(parameters, threads, luck, progress)
    report_failures(answers.status, model.name)
    series = {
        name: draw_counts(model, name, values, seed) if observe else values[0]
        for name, values in zip(wanted, answers.values, strict=True)
    }
    if not observe:
        _note_negatives(model, series, times)
    return xr.Dataset(
        {name: ("run", values) for name, values in draws.items()}
        | {name: (("run", "day"), values.T) for name, values in series.items()},
        coords={"run": np.arange(runs), "day": times},
        attrs={
            "model": model.to_toml(),
            "engine": solver.engine,
            "seed": seed,
            "observed": int(observe),
        },
    )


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
    counts = observation.noise.draw(stream(seed, f"counts of {name}"), *arguments)
    if (np.isnan(counts) & ~np.isnan(arguments[0])).any():
        note(f"Some counts of {name} are missing: {observation.text} was given impossible values.")
    return counts


def _note_negatives(model: Model, series: dict[str, Floats], times: Floats) -> None:
    for name in model.compartments:
        if (below := (series[name] < -1e-6).any(axis=1)).any():
            note(
                f"{name} is below 0 on day {times[below][0]:g}: a flow drains it when it is empty."
            )

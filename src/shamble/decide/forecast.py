"""Carrying a posterior forward: bands for the state and for future counts, and chances."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError, positive_number
from shamble.common.files import PathLike
from shamble.common.progress import Progress, unwatched
from shamble.common.streams import choose_seed
from shamble.common.words import quoted
from shamble.engines.batches import choose_threads
from shamble.engines.engine import choose_solver
from shamble.engines.probe import DECIMALS, Probe, Question
from shamble.engines.simulate import draw_counts, reported_series, time_grid
from shamble.engines.status import Status, report_failures
from shamble.inference.problem import pair_up
from shamble.inference.result import Fit
from shamble.inference.storage import load_fit
from shamble.model.expression import COMPARISONS, Call, Expr
from shamble.model.model import Model

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
MOST_DRAWS, FEWEST_DRAWS = 20_000, 500
VALUES_IN_MEMORY = 40_000_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast:
    """The result of `shamble.forecast`. Everything in it runs from day 0."""

    fit: Fit
    today: float
    """The last day of data."""
    states: xr.Dataset
    """The true numbers, by quantile and day: compartments, new cases and derived values."""
    counts: xr.Dataset
    """What would be counted, noise included, in a report that ends on each day."""
    chances: pd.DataFrame
    """The chance of each condition, by day."""
    _at_rows: Mapping[str, xr.DataArray]
    """Like `counts`, for the very periods that the data cover."""
    _recipe: Mapping[str, object]

    def __repr__(self) -> str:
        last = (
            self.states.isel(day=-1, drop=True)
            .to_pandas()
            .T.to_string(float_format="{:.4g}".format)
        )
        chances = [
            f"Chance of {name}: {by_day.iloc[-1]:.0%}" for name, by_day in self.chances.items()
        ]
        return "\n".join([f"Forecast for day {self.chances.index[-1]:g}", last, *chances])


def forecast(
    fit: Fit | PathLike,
    days: float | None = None,
    *,
    chance: str | Sequence[str] = (),
    every: float | None = None,
    engine: str | None = None,
    dt: float | None = None,
    rtol: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: Progress = unwatched,
) -> Forecast:
    """Forecast so many `days` past the last row of data; by default, as long as the data run.

    Each `chance` is a condition such as "Z < 100", whose probability is found day by day.
    """
    fit = fit if isinstance(fit, Fit) else load_fit(fit)
    model, counts, used = fit.model, fit.counts, fit._solver
    solver = choose_solver(
        model,
        engine or used.engine,
        used.dt if dt is None else dt,
        used.rtol if rtol is None else rtol,
    )
    today = float(counts.days[-1])
    days = (
        max(today, counts.interval) if days is None else positive_number("days", days, or_zero=True)
    )
    step = min(1.0, counts.interval) if every is None else every
    times = np.union1d(time_grid(today + days, step), np.round([today, today + days], DECIMALS))
    conditions = read_conditions(model, chance)
    series, observations = reported_series(model), model._parts.observations
    paired = list(pair_up(model, counts))

    def through_time(*exprs: Expr) -> Question:
        return Question(exprs, times, times - counts.interval)

    questions = [
        Question([*series.values()], times, times - step),
        through_time(*conditions.values()),
        *(through_time(*observation.arguments) for observation in observations.values()),
        *(seen.question for seen in paired),
    ]
    values_in_a_run = sum(len(question.exprs) * len(question.times) for question in questions)
    parameters = fit._parameters(
        int(np.clip(VALUES_IN_MEMORY // values_in_a_run, FEWEST_DRAWS, MOST_DRAWS))
    )
    answers = Probe(model, solver, questions).ask_all(
        parameters, choose_threads(threads), None, progress
    )
    report_failures(answers.status, model.name)
    ran = slice(None) if not answers.status.any() else answers.status == Status.OK
    states, truths, *noisy = ([values[:, ran] for values in group] for group in answers.values)

    noise_seed = fit.seed if seed is None else choose_seed(seed)
    names = [*observations, *(seen.name for seen in paired)]
    bands = [
        _bands(draw_counts(model, name, arguments, noise_seed), question.times)
        for name, arguments, question in zip(names, noisy, questions[2:], strict=True)
    ]
    options = {"days": days, "chance": [*conditions], "every": every}
    return Forecast(
        fit=fit,
        today=today,
        states=xr.Dataset(
            {name: _bands(values, times) for name, values in zip(series, states, strict=True)}
        ),
        counts=xr.Dataset(dict(zip(observations, bands, strict=False))),
        chances=pd.DataFrame(
            {text: values.mean(axis=1) for text, values in zip(conditions, truths, strict=True)},
            index=pd.Index(times, name="day"),
        ),
        _at_rows=dict(zip(names[len(observations) :], bands[len(observations) :], strict=True)),
        _recipe=options | {"engine": engine, "dt": dt, "rtol": rtol, "seed": seed},
    )


def read_conditions(model: Model, chance: str | Sequence[str]) -> dict[str, Expr]:
    conditions = {}
    for text in [chance] if isinstance(chance, str) else chance:
        expr = conditions[text] = model._expression(text, "The condition")
        if not (isinstance(expr, Call) and expr.operator in (*COMPARISONS, "and", "or", "not")):
            raise ShambleError(
                f"{quoted(text)} is not a condition. Compare it, as in {quoted(f'{text} < 100')}."
            )
    return conditions


def _bands(values: Floats, times: Floats) -> xr.DataArray:
    """Quantiles over the runs at each time, passing over any NaN."""
    ordered = np.sort(values, axis=1)  # NaN sorts last
    known = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=1), 1)
    places = np.rint(np.multiply.outer(QUANTILES, known - 1)).astype(int)
    return xr.DataArray(
        ordered[np.arange(len(times)), places], {"quantile": [*QUANTILES], "day": times}
    )

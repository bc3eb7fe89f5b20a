"""Back-testing: fit the first rows, forecast the rest, and score the forecast."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError, whole_number
from shamble.common.progress import Progress, part_of, unwatched
from shamble.common.streams import choose_seed
from shamble.common.words import rounded
from shamble.data.tables.counts import Counts
from shamble.data.tables.options import Reading
from shamble.decide.bands import Bands, bands
from shamble.decide.predictive import PosteriorPredictive
from shamble.decide.scores import LEVELS, covers, interval_score, naive_quantiles
from shamble.engines.observation import ObservationModel
from shamble.inference.budget import time_limit
from shamble.inference.fitting import fit
from shamble.inference.job import recipe_of
from shamble.inference.pairing import counts_for
from shamble.inference.results.fit import Fit
from shamble.model.model import Model, ModelSource, as_model
from shamble.runtime.cluster import Scheduler, using_scheduler
from shamble.runtime.workers import choose_threads

if TYPE_CHECKING:
    import pandas as pd

# The outermost quantiles then rest on 40 draws each.
DRAWS = 4000
MAX_CUTS = 200


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest:
    """The result of `shamble.backtest`."""

    counts: Counts
    fits: Mapping[int, Fit]
    """By the number of rows fitted."""
    scores: pd.DataFrame
    """For each cut and column: rows, column, held_out, coverage_50, coverage_95, wis, naive_wis and
    relative_wis, which is below 1 if the model beat the naive forecast."""
    _bands: Mapping[int, Mapping[str, Bands]]
    _recipe: Mapping[str, Any]

    @property
    def warnings(self) -> list[str]:
        return [f"With {rows} rows: {w}" for rows, each in self.fits.items() for w in each.warnings]

    def __repr__(self) -> str:
        return str(self.scores.to_string(index=False, float_format=rounded))


def backtest(
    model: Model | ModelSource,
    data: Any,
    rows: int | Sequence[int] | None = None,
    *,
    horizon: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Progress = unwatched,
    **options: Any,
) -> Backtest:
    """Fit to the first so many `rows`, and score the forecast of up to `horizon` rows after them.

    By default the cuts are after a quarter, a half and three quarters of the rows. Other keywords
    are those of `fit`.
    """
    import pandas as pd

    model, seed = as_model(model), choose_seed(seed)
    reading, priors = Reading.take(options), options.pop("priors", None)
    model = model.with_overlay({"priors": dict(priors)}) if priors else model
    counts = counts_for(model, data, reading)
    cuts = _cuts(rows, len(counts.days))
    ahead = len(counts.days) if horizon is None else whole_number("horizon", horizon, 1, 10**6)
    fits, all_bands, scores = {}, {}, []
    with time_limit(options.get("seconds"), len(cuts), forecasts=True), using_scheduler(scheduler):
        for index, cut in enumerate(cuts):
            watcher = part_of(progress, index, len(cuts))
            fitted = fits[cut] = fit(
                model, counts._first(cut), seed=seed, threads=threads, progress=watcher, **options
            )
            observed = ObservationModel.of_counts(fitted.model, counts._first(cut + ahead))
            predictive = PosteriorPredictive(
                fitted, fitted._solver, DRAWS, seed, choose_threads(threads), unwatched
            )
            outputs, _ = predictive.evaluate(fitted.model, observed.requests)
            all_bands[cut] = made = {
                each.series.name: bands(each.report(seed), each.series.times, np.ones(1), LEVELS)
                for each in observed.predict(outputs)
            }
            for series in observed.series:
                for row in _score(made[series.name], series.counts[:, 0], predictive.today):
                    scores.append({"rows": cut, "column": series.name, **row})
    if not scores:
        raise ShambleError(
            "No column has counts on both sides of a cut, so there is nothing to score."
        )
    return Backtest(
        counts=counts,
        fits=fits,
        scores=pd.DataFrame(scores),
        _bands=all_bands,
        _recipe=recipe_of(model, data, {**reading.given(), "horizon": horizon}),
    )


def _cuts(rows: int | Sequence[int] | None, length: int) -> list[int]:
    if length < 3:
        raise ShambleError("A back-test needs at least 3 rows: two to fit, and one to forecast.")
    chosen = (
        [max(2, length * quarters // 4) for quarters in (1, 2, 3)]
        if rows is None
        else np.ravel(rows).tolist()
    )
    if not 1 <= len(chosen) <= MAX_CUTS:
        raise ShambleError(f"Give from 1 to {MAX_CUTS} numbers of rows to fit.")
    return sorted({whole_number("rows", each, 2, length - 1) for each in chosen})


def _score(forecast: Bands, counts: Floats, today: float) -> Iterator[dict[str, float]]:
    days = forecast.days
    later = days > today
    if not later.any() or later.all():
        return
    quantiles, truth = forecast.values[:, later], counts[later]
    naive = naive_quantiles(days[~later], counts[~later], days[later])
    score, naive_score = (
        interval_score(quantiles, truth).mean(),
        interval_score(naive, truth).mean(),
    )
    yield {
        "held_out": len(truth),
        "coverage_50": covers(quantiles, truth, 0.5).mean(),
        "coverage_95": covers(quantiles, truth, 0.95).mean(),
        "wis": score,
        "naive_wis": naive_score,
        "relative_wis": score / naive_score if naive_score else np.nan,
    }

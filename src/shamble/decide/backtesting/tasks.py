"""A task is one count that one round forecast. Here they are made and scored."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.progress import Progress, unwatched
from shamble.common.words import date_of
from shamble.data.counts.counts import Counts
from shamble.decide.backtesting.rounds import KnownCounts, Round
from shamble.decide.backtesting.scores import (
    baseline_quantiles,
    covers,
    interval_score,
    naive_quantiles,
    on_logs,
    score_parts,
)
from shamble.decide.bands import HUB_LEVELS, Bands, bands
from shamble.decide.predictive import PosteriorPredictive
from shamble.engines.observation.predictions import ObservationModel
from shamble.inference.counts_by_place import ONLY_PLACE
from shamble.inference.members import FitOptions
from shamble.inference.plan import FitPlan
from shamble.inference.results.by_place import FitByPlace
from shamble.inference.results.fit import Fit
from shamble.model.model import Model
from shamble.runtime.workers import choose_threads

if TYPE_CHECKING:
    import pandas as pd

# The outermost quantiles then rest on 40 draws each.
DRAWS = 4000
COMBINED = "combined"


class Trial(NamedTuple):
    """One model's forecast of one series, in one round."""

    model: str
    turn: Round
    place: str
    column: str
    bands: Bands
    """At a hub's levels: over the rows that were fitted, and then those that were held out."""
    observed: Floats
    ahead: Integers
    """How many rows after the last that the round saw."""
    baseline: Floats
    naive: Floats

    @property
    def quantiles(self) -> Floats:
        return self.bands.values[:, -len(self.observed) :]

    @property
    def days(self) -> Floats:
        return self.bands.days[-len(self.observed) :]


@dataclass
class RoundJob:
    """One model's fit and forecast in one round."""

    name: str
    model: Model
    turn: Round
    known: KnownCounts
    final: Mapping[str, Counts]
    horizon: int
    asked: FitOptions
    seed: int
    threads: int | None

    def run(self, progress: Progress) -> tuple[Fit | FitByPlace, list[Trial]]:
        plan = FitPlan(self.model, self.known.places, self.asked, self.seed, self.threads)
        for job in plan.jobs.values():
            job.is_alone = False
        result = plan.run(progress)
        fits = {ONLY_PLACE: result} if isinstance(result, Fit) else result
        scored = (place for place in fits if place in self.final)
        return result, [trial for place in scored for trial in self._trials(place, fits[place])]

    def _trials(self, place: str, fit: Fit) -> Iterator[Trial]:
        past = self.known.places.counts[place]._shifted(-self.known.later)
        truth, today = self.final[place], past.days[-1]
        shift = round(today - fit.counts.days[-1])
        first, last = np.searchsorted(truth.days, [fit.counts.days[0] + shift - 1e-9, today + 1e-9])
        shown = truth._part(slice(first if place == ONLY_PLACE else last, last + self.horizon))
        observed = ObservationModel.of_counts(fit.model, shown._shifted(shift))
        if not observed.series:
            return
        threads = choose_threads(self.threads)
        predictive = PosteriorPredictive(fit, fit._solver, DRAWS, fit.seed, threads, unwatched)
        for prediction in observed.predict(predictive.evaluate(fit.model, observed.requests)[0]):
            column, days = prediction.series.name, prediction.series.times + shift
            counts = past.columns.get(column, np.empty(0))
            is_known, is_later = ~np.isnan(counts), days > today + 1e-9
            if is_known.any() and is_later.any():
                known_days, interval = past.days[is_known], past._interval_of(column)
                steps = np.rint((days[is_later] - known_days[-1]) / interval).clip(1).astype(int)
                yield Trial(
                    self.name,
                    self.turn,
                    place,
                    column,
                    bands(prediction.report(predictive.seed), days, np.ones(1), HUB_LEVELS),
                    prediction.series.counts[is_later, 0],
                    np.searchsorted(truth.days, days[is_later] - 1e-9) - last + 1,
                    baseline_quantiles(counts, steps),
                    naive_quantiles(known_days, counts[is_known], days[is_later]),
                )


def with_their_combination(trials: Sequence[Trial], models: int) -> list[Trial]:
    """Only those that every model made, and the mean of their quantiles."""
    rivals: dict[tuple[Any, ...], list[Trial]] = {}
    for trial in trials:
        rivals.setdefault((trial.turn, trial.place, trial.column, *trial.days), []).append(trial)
    kept = []
    for group in rivals.values():
        if len(group) == models:
            mean = Bands(group[0].days, np.mean([trial.quantiles for trial in group], axis=0))
            kept += [*group, group[0]._replace(model=COMBINED, bands=mean)]
    return kept


def task_table(trials: Sequence[Trial], day_zero: date | None) -> pd.DataFrame:
    import pandas as pd

    sizes = [len(trial.observed) for trial in trials]
    quantiles, baseline, naive, observed, days, ahead = (
        np.concatenate([getattr(trial, name) for trial in trials], axis=-1)
        for name in ("quantiles", "baseline", "naive", "observed", "days", "ahead")
    )
    labels = pd.DataFrame(
        [
            (trial.model, trial.turn.key, trial.turn.rows, trial.place, trial.column)
            for trial in trials
        ],
        columns=["model", "round", "rows", "place", "column"],
    )
    spread, too_high, too_low = score_parts(quantiles, observed)
    return (
        labels.loc[labels.index.repeat(sizes)]
        .reset_index(drop=True)
        .assign(
            ahead=ahead,
            day=days,
            date=[date_of(day, day_zero) for day in days.tolist()],
            observed=observed,
            median=quantiles[HUB_LEVELS.index(0.5)],
            coverage_50=covers(quantiles, observed, 0.5),
            coverage_95=covers(quantiles, observed, 0.95),
            wis=interval_score(quantiles, observed),
            spread=spread,
            too_high=too_high,
            too_low=too_low,
            log_wis=interval_score(on_logs(quantiles), on_logs(observed)),
            baseline_wis=interval_score(baseline, observed),
            baseline_log_wis=interval_score(on_logs(baseline), on_logs(observed)),
            naive_wis=interval_score(naive, observed),
        )
    )

"""A task is one count that one round forecast. Here they are made and scored."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.progress import unwatched
from shamble.common.words import date_of
from shamble.data.counts.counts import Counts
from shamble.decide.backtesting.rounds import Round, Seen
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
from shamble.inference.results.fit import Fit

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


def trials_of(
    name: str, turn: Round, seen: Seen, final: Mapping[str, Counts], horizon: int, threads: int
) -> Iterator[Trial]:
    for place, fit in ((place, fit) for place, fit in seen.fits.items() if place in final):
        past, truth = seen.counts[place], final[place]
        shift = round(past.days[-1] - fit.counts.days[-1])
        first, last = np.searchsorted(
            truth.days, [fit.counts.days[0] + shift - 1e-9, past.days[-1] + 1e-9]
        )
        shown = truth._part(slice(first if isinstance(seen.fit, Fit) else last, last + horizon))
        observed = ObservationModel.of_counts(fit.model, shown._shifted(shift))
        if not observed.series:
            continue
        predictive = PosteriorPredictive(fit, fit._solver, DRAWS, fit.seed, threads, unwatched)
        for each in observed.predict(predictive.evaluate(fit.model, observed.requests)[0]):
            column, days = each.series.name, each.series.times + shift
            counts = past.columns.get(column, np.empty(0))
            is_known, is_later = ~np.isnan(counts), days > past.days[-1] + 1e-9
            if is_known.any() and is_later.any():
                known_days, interval = past.days[is_known], past._interval_of(column)
                steps = np.rint((days[is_later] - known_days[-1]) / interval).clip(1).astype(int)
                yield Trial(
                    name,
                    turn,
                    place,
                    column,
                    bands(each.report(predictive.seed), days, np.ones(1), HUB_LEVELS),
                    each.series.counts[is_later, 0],
                    np.searchsorted(truth.days, days[is_later] - 1e-9) - last + 1,
                    baseline_quantiles(counts, steps),
                    naive_quantiles(known_days, counts[is_known], days[is_later]),
                )


def with_their_combination(trials: Sequence[Trial], models: int) -> list[Trial]:
    """Only those that every model made, and the mean of their quantiles."""
    rivals: dict[tuple[Any, ...], list[Trial]] = {}
    for each in trials:
        rivals.setdefault((each.turn, each.place, each.column, *each.days), []).append(each)
    kept = []
    for group in (group for group in rivals.values() if len(group) == models):
        mean = Bands(group[0].days, np.mean([each.quantiles for each in group], axis=0))
        kept += [*group, group[0]._replace(model=COMBINED, bands=mean)]
    return kept


def task_table(trials: Sequence[Trial], day_zero: date | None) -> pd.DataFrame:
    import pandas as pd

    sizes = [len(each.observed) for each in trials]
    quantiles, baseline, naive, observed, days, ahead = (
        np.concatenate([getattr(each, name) for each in trials], axis=-1)
        for name in ("quantiles", "baseline", "naive", "observed", "days", "ahead")
    )
    labels = pd.DataFrame(
        [(each.model, each.turn.key, each.turn.rows, each.place, each.column) for each in trials],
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

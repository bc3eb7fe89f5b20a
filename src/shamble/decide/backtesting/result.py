"""The Backtest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from shamble.common.diagnostics import Diagnostic
from shamble.common.errors import ShambleError
from shamble.common.words import quoted, rounded, suggestion
from shamble.data.counts.counts import Counts
from shamble.decide.backtesting.rounds import RoundKey
from shamble.decide.backtesting.tasks import Trial, task_table
from shamble.inference.counts_by_place import ONLY_PLACE
from shamble.inference.results.fit import Fit

if TYPE_CHECKING:
    import pandas as pd

LABELS = ("round", "rows", "place", "column", "ahead", "date")
MEANS = ["coverage_50", "coverage_95", "wis", "spread", "too_high", "too_low", "log_wis"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest:
    """The result of `shamble.backtest`."""

    counts: Counts
    """As they stand now. Of many places, they are the total's, or else the first's."""
    fits: Mapping[Any, Any]
    """The first model's, by the number of rows fitted or by date. Of many places, the last."""
    _warnings: Sequence[Diagnostic]
    _trials: Sequence[Trial]
    _final: Mapping[str, Counts]
    _recipe: Mapping[str, Any]

    @cached_property
    def tasks(self) -> pd.DataFrame:
        """A row for each count that each model forecast in each round, with its scores."""
        return task_table(self._trials, self.counts.day_zero)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """For each round and column: rows, column, held_out, coverage_50, coverage_95, wis,
        naive_wis and relative_wis, which is below 1 if the model beat the naive forecast."""
        applies = {"round": self._is_by_dates, "model": len(self._models) > 1}
        further = [label for label in applies if applies[label]]
        groups = self.tasks.groupby(["rows", "column", *further], sort=False)
        found = groups[["coverage_50", "coverage_95", "wis", "naive_wis"]].mean()
        found.insert(0, "held_out", groups.size())
        found = found.assign(relative_wis=_ratio(found["wis"], found["naive_wis"])).reset_index()
        return found[[*(name for name in found if name not in further), *further]]

    def summary(self, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Each model's mean scores; or its scores for each "ahead", "place", "round" or "column".

        `relative` and `relative_log` are against a forecast hub's kind of baseline.
        """
        labels = [by] if isinstance(by, str) else [*by]
        for name in labels:
            if name not in LABELS:
                raise ShambleError(
                    f"Scores cannot be by {quoted(name)}. {suggestion(name, LABELS)}"
                )
        groups = self.tasks.groupby(["model", *labels], sort=False)
        means = groups[[*MEANS, "baseline_wis", "baseline_log_wis"]].mean()
        found = means[MEANS].assign(
            relative=_ratio(means["wis"], means["baseline_wis"]),
            relative_log=_ratio(means["log_wis"], means["baseline_log_wis"]),
        )
        found.insert(0, "tasks", groups.size())
        return found

    @property
    def warnings(self) -> list[str]:
        return [*map(str, self._warnings)]

    @property
    def _models(self) -> list[str]:
        return [*dict.fromkeys(trial.model for trial in self._trials)]

    @property
    def _rounds(self) -> list[RoundKey]:
        return [*dict.fromkeys(trial.turn.key for trial in self._trials)]

    @property
    def _is_by_dates(self) -> bool:
        return not isinstance(self._trials[0].turn.key, int)

    @property
    def _is_by_place(self) -> bool:
        return ONLY_PLACE not in self._final

    @property
    def _last_fit(self) -> Fit:
        last = [*self.fits.values()][-1]
        return last if isinstance(last, Fit) else last._first

    def _title(self, place: str) -> str:
        return [*self.fits.values()][-1]._title(place) if self._is_by_place else ""

    def __repr__(self) -> str:
        is_long = self._is_by_dates or self._is_by_place
        table = self.summary().reset_index() if is_long else self.scores
        return str(table.to_string(index=False, float_format=rounded))


def _ratio(scores: pd.Series, others: pd.Series) -> pd.Series:
    return scores / others.where(others > 0)

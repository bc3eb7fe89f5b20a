"""Counts over time, as a model sees them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Diagnostic, note
from shamble.common.errors import ShambleError
from shamble.common.words import counted, date_of
from shamble.data.tables.columns import key
from shamble.data.tables.table import Source

if TYPE_CHECKING:
    import pandas as pd


class Revisions(NamedTuple):
    """Some counts as they once stood, and as they stand now."""

    peers: Floats
    """For each, the time of a row that is now as old as it was then."""
    then: Floats
    now: Floats

    def shifted(self, days: float) -> Revisions:
        return self._replace(peers=self.peers - days)


@dataclass(frozen=True, eq=False)
class Counts:
    days: Floats
    """Rising, and counted from day 0."""
    columns: Mapping[str, Floats]
    """NaN where a count is missing."""
    interval: float
    """The time between the latest rows."""
    day_zero: date | None
    _since: Mapping[str, Floats] = field(repr=False)
    """For each count, when the period that it covers began."""
    _rows: tuple[str, ...] = field(repr=False)
    """Each row as the user would look for it, such as "line 4 (1978-01-24)"."""
    _source: Source = field(repr=False)
    _totals: frozenset[str] = field(default=frozenset(), repr=False)
    """The columns that were running totals, and are now rises."""
    _intervals: Mapping[str, float] = field(default_factory=dict, repr=False)
    """Each column's own latest interval."""
    _warnings: tuple[Diagnostic, ...] = field(default=(), repr=False)
    _is_start_given: bool = field(default=False, repr=False)
    _is_first_given: bool = field(default=False, repr=False)
    _have_fallen: frozenset[str] = field(default=frozenset(), repr=False)
    """The columns that often fell in earlier rows, now left out, and so are no running totals."""
    _revisions: Mapping[str, Revisions] = field(default_factory=dict, repr=False)
    _inputs: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict, repr=False)
    """The days and values of the columns that drive a model, and are not observed."""

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(dict(self.columns), index=pd.Index(self.days, name="day"))

    def _first(self, rows: int) -> Counts:
        return self._part(slice(rows))

    def _part(self, rows: slice) -> Counts:
        return replace(
            self,
            days=self.days[rows],
            columns={name: values[rows] for name, values in self.columns.items()},
            _since={name: values[rows] for name, values in self._since.items()},
            _rows=self._rows[rows],
        )

    def _matching(self, observed: Iterable[str]) -> Counts:
        """Only the observed columns, under the names that the model gives them."""
        headings = {key(name): name for name in self.columns}
        own = {name: name if name in self.columns else headings.get(key(name)) for name in observed}
        return replace(
            self,
            columns={name: self.columns[heading] for name, heading in own.items() if heading},
            _since={name: self._since[heading] for name, heading in own.items() if heading},
            _totals=frozenset(name for name, heading in own.items() if heading in self._totals),
            _intervals={
                name: self._interval_of(heading) for name, heading in own.items() if heading
            },
            _revisions={
                n: self._revisions[h] for n, h in own.items() if h and h in self._revisions
            },
        )

    def _setting_aside(self, inputs: Collection[str], observed: Collection[str]) -> Counts:
        """Inputs may run on past the last count, as a plan does."""
        known = {name: ~np.isnan(values) for name, values in self.columns.items()}
        found = {n: (self.days[known[n]], self.columns[n][known[n]]) for n in inputs if n in known}
        kept = replace(self._matching(observed), _inputs={**self._inputs, **found})
        lasts = [np.flatnonzero(known[name]).max(initial=-1) for name in kept.columns]
        return kept._first(max(lasts, default=-1) + 1 or len(self.days)) if found else kept

    def _interval_of(self, name: str) -> float:
        return self._intervals.get(name, self.interval)

    def _starting(self, start: date | None) -> Counts:
        """With day 0 on a model's own date, unless it was given as they were read."""
        if start is None or start == self.day_zero or (self._is_start_given and self.day_zero):
            return self
        shift = (start - (self.day_zero or start)).days
        if shift > self.days[-1]:
            raise ShambleError(f"The model starts on {start}, after the last count.")
        if early := int((self.days < shift).sum()):
            note(
                "rows-before-start",
                f"Left out {counted(early, 'row')} from before the model's start, {start}.",
            )
        return replace(self._part(slice(early, None))._shifted(shift), day_zero=start)

    def _shifted(self, days: int) -> Counts:
        """With day 0 so many days later."""
        return replace(
            self,
            days=self.days - days,
            day_zero=self.day_zero and self.day_zero + timedelta(days),
            _since={name: since - days for name, since in self._since.items()},
            _revisions={
                name: revisions.shifted(days) for name, revisions in self._revisions.items()
            },
            _inputs={
                name: (times - days, values) for name, (times, values) in self._inputs.items()
            },
        )

    def _on(self, days: Floats) -> Counts:
        """With an empty row on each of these days that has none. They include its own."""
        places = np.searchsorted(days, self.days)
        labels = dict(zip(self.days, self._rows, strict=True))

        def spread(values: Floats, otherwise: Floats) -> Floats:
            otherwise[places] = values
            return otherwise

        return replace(
            self,
            days=days,
            columns={n: spread(v, np.full(len(days), np.nan)) for n, v in self.columns.items()},
            _since={n: spread(v, days - self._interval_of(n)) for n, v in self._since.items()},
            _rows=tuple(
                labels.get(day) or f"no row ({date_of(day, self.day_zero) or f'day {day:g}'})"
                for day in days
            ),
        )

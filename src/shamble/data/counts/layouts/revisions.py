"""Files that keep each revision of a count, with the date as of which it held."""

from collections.abc import Callable
from typing import Any

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.diagnostics import collected_notes
from shamble.common.errors import ShambleError
from shamble.data.counts.counts import Revisions
from shamble.data.counts.layouts.timed_table import TimedTable
from shamble.data.counts.options import TimePoint
from shamble.data.counts.periods import FileCounts, NoRowsError
from shamble.data.counts.series import VALUE_HEADINGS
from shamble.data.tables.columns import Column, key
from shamble.data.tables.sheets import as_text
from shamble.data.tables.values import holds_numbers

# How complete the latest counts are is judged from so many versions, and their latest rows.
VERSIONS_COMPARED, ROWS_COMPARED, DAYS_COMPARED = 20, 3, 14


class Versions:
    """A table's rows by what each is a count of: its time, and labels such as its place."""

    def __init__(self, timed: TimedTable) -> None:
        assert timed.versions
        self.timed, self.dates = timed, timed.versions
        self.cells = _numbered(timed.times.values)
        columns = timed.table.columns
        for column in columns:
            if not holds_numbers(column):
                self.cells = self._split_by(column)
        # Places may go by numbers. Then nothing else tells apart the rows of one version.
        codes = (c for c in columns if holds_numbers(c) and key(c.name) not in VALUE_HEADINGS)
        for column in sorted(codes, key=lambda candidate: len({*candidate.cells}))[
            : len(columns) - 1
        ]:
            if self._distinct(split := self._split_by(column)) > self._distinct(self.cells):
                self.cells = split

    def _split_by(self, column: Column) -> Integers:
        return _numbered(self.cells * len(self.cells) + _numbered([*map(as_text, column.cells)]))

    def _distinct(self, cells: Integers) -> int:
        return len(np.unique(cells * len(cells) + _numbered(self.dates.values)))

    def _rows(self, version: float) -> Integers:
        """Those that held then. Two for one count in one version both stay, to be refused later."""
        dates, latest = self.dates.values, np.full(len(self.cells), -np.inf)
        np.maximum.at(latest, self.cells, np.where(dates <= version, dates, -np.inf))
        return np.flatnonzero(dates == latest[self.cells])

    def as_it_stood(
        self, as_of: TimePoint | None, read: Callable[[TimedTable], FileCounts]
    ) -> FileCounts:
        """With how its latest counts have been revised before."""
        dates = np.unique(self.dates.values)
        if as_of is not None:
            known = dates[np.floor(dates) <= self.dates.locate("--as-of", as_of)]
            if not known.size:
                raise NoRowsError(
                    f"{self.timed.numbers.sheet.name} has nothing as of {as_of}. Its first version "
                    f"is of {self.dates.shown(dates[0])}."
                )
            dates = known
        file = read(self.timed.keep(self._rows(dates[-1]).tolist()))
        if self.dates.is_dated != file.times.is_dated or len(file.times.values) < 2:
            return file
        reach = max(DAYS_COMPARED, ROWS_COMPARED * np.median(np.diff(file.times.values)))
        found: dict[str, list[Floats]] = {n: [] for n, s in file.series.items() if not s.is_total}
        for version in dates[-VERSIONS_COMPARED - 1 : -1]:
            times = self.timed.times.values[rows := self._rows(version)]
            try:
                with collected_notes():
                    earlier = read(self.timed.keep(rows[times > times.max() - reach].tolist()))
            except ShambleError:  # a slip that has since been corrected
                continue
            places = np.searchsorted(file.times.values, earlier.times.values)
            for name in found.keys() & earlier.series.keys():
                peers = earlier.times.values + file.times.values[-1] - earlier.times.values[-1]
                now = file.series[name].values[places]
                found[name].append(np.array([peers, earlier.series[name].values, now]))
        revised = {
            name: file.series[name]._replace(revisions=Revisions(*np.hstack(versions)))
            for name, versions in found.items()
            if versions
        }
        return file._replace(series={**file.series, **revised})


def _numbered(values: Any) -> Integers:
    return np.unique(values, return_inverse=True)[1]

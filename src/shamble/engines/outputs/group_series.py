"""Recorded series with groups, under any name that picks some of them out."""

from collections.abc import Iterator, Mapping

from shamble.common.arrays import Floats
from shamble.model.expressions.names import EACH
from shamble.model.groups.groups import Groups


def by_cell(rows: Floats, groups: Groups) -> Floats:
    """From a record's (cell, time, run). Time stays the first axis, and runs the last."""
    return rows.swapaxes(0, 1) if groups else rows[0]


class GroupSeries(Mapping[str, Floats]):
    def __init__(self, series: Mapping[str, Floats], groups: Groups) -> None:
        self.series, self.groups = dict(series), groups

    def __getitem__(self, name: str) -> Floats:
        if name not in self.series:
            if EACH in name:
                raise KeyError(name)
            base, selection = self.groups.split(name)
            cells = self.series[self.groups.each(base)]
            if len(selection) == len(self.groups.cells):
                return cells[..., self.groups.cell_of(selection), :]
            picked = cells[..., self.groups.cells_in(selection), :] if selection else cells
            self.series[name] = picked.sum(axis=-2)
        return self.series[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.series)

    def __len__(self) -> int:
        return len(self.series)


def with_groups(series: Mapping[str, Floats], groups: Groups) -> Mapping[str, Floats]:
    return GroupSeries(series, groups) if groups else series

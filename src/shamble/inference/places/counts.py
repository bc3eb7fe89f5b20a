"""The counts of many places, read so that one place's faults never stop the rest."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from shamble.common.diagnostics import Diagnostic, by_place, collected_notes, tell
from shamble.common.errors import ShambleError
from shamble.common.words import counted, rounded
from shamble.data.counts.counts import Counts
from shamble.data.counts.layouts.by_place import names_in, read_populations, split_by
from shamble.data.counts.options import PlaceOptions, Reading, TimePoint
from shamble.data.tables.selection import comparable
from shamble.inference.pairing import check_fittable, observed_in, open_for
from shamble.model.model import Model

Found = TypeVar("Found")
# A nation's row may hold a few cases that no region claims. Small counts add up by chance.
NEARLY, FEWEST_IN_A_TOTAL = 0.02, 50


def for_each(
    places: Iterable[str], work: Callable[[str], Found], left_out: dict[str, str]
) -> dict[str, Found]:
    """A place that fails joins those `left_out`, with its reason. Only if all do is it an error."""
    found, notes, first_failure = {}, {}, None
    for place in places:
        with collected_notes() as notes[place]:
            try:
                found[place] = work(place)
            except ShambleError as failure:
                left_out[place], first_failure = str(failure), first_failure or failure
    tell(*by_place(notes))
    if first_failure and not found:
        raise first_failure
    return found


class PlaceCounts(NamedTuple):
    counts: Mapping[str, Counts]
    """All on the same days."""
    first_days: Mapping[str, tuple[int, float]]
    """Each place's own day 0, and the day of its first row."""
    left_out: Mapping[str, str]

    def before(self, day: float) -> "PlaceCounts":
        rows = int(np.searchsorted(next(iter(self.counts.values())).days, day))
        begun = (place for place in self.counts if self.first_days[place][1] < day)
        return self._replace(counts={place: self.counts[place]._first(rows) for place in begun})

    def by_itself(self, place: str) -> Counts:
        """As if its file had no other, but for reaching the same last day."""
        counts, (zero, first) = self.counts[place], self.first_days[place]
        return counts._part(slice(np.searchsorted(counts.days, first), None))._shifted(zero)

    @property
    def total(self) -> str | None:
        """The place that is the sum of the others, if one is."""
        names = dict.fromkeys(name for each in self.counts.values() for name in each.columns)
        blank = np.full(len(next(iter(self.counts.values())).days), np.nan)
        values = np.array(
            [
                np.hstack([each.columns.get(n, blank) for n in names])
                for each in self.counts.values()
            ]
        )
        sizes = np.nansum(values, axis=1)
        whole, parts = values[largest := sizes.argmax()], np.delete(values, largest, axis=0)
        if (sizes > 0).sum() < 3 or sizes[largest] < FEWEST_IN_A_TOTAL:
            return None
        gaps = np.abs(whole - np.nansum(parts, axis=0))
        # A slip in one of the parts, or a gap, must not hide it.
        is_near = (gaps <= NEARLY * np.abs(whole))[whole > 0]
        return [*self.counts][largest] if is_near.mean() > 0.75 else None


class PlaceFiles:
    """Files that are open, from which the counts can be had as they stood on any date."""

    def __init__(self, model: Model, data: Any, reading: Reading, options: PlaceOptions) -> None:
        if isinstance(data, Counts):
            raise ShambleError(
                "by needs the file or the frame, and not counts that are read already."
            )
        assert options.by
        check_fittable(model)
        opened, self.model, self.by = open_for(model, data, reading), model, options.by
        self.tables, self.has_versions = split_by(opened, options.by), opened.has_versions
        facts = None if options.people is None else read_populations(options.people, options.by)
        names = {**names_in(opened, options.by), **(facts.names if facts else {})}
        forms = {place: comparable(place) for place in self.tables}
        self.names = {place: names[each] for place, each in forms.items() if names.get(each)}
        self.people = facts and {p: facts.people[f] for p, f in forms.items() if f in facts.people}

    def read(self, as_of: TimePoint | None = None) -> PlaceCounts:
        left_out: dict[str, str] = {}
        found = for_each(
            self.tables,
            lambda place: observed_in(self.model, self.tables[place].counts(as_of)),
            left_out,
        )
        zero = min((each.day_zero for each in found.values() if each.day_zero), default=None)
        zeros = {
            p: (each.day_zero - zero).days if zero and each.day_zero else 0
            for p, each in found.items()
        }
        found = {place: each._shifted(-zeros[place]) for place, each in found.items()}
        days = np.unique(np.concatenate([each.days for each in found.values()]))
        return PlaceCounts(
            {place: _light(each._on(days)) for place, each in found.items()},
            {place: (zeros[place], each.days[0]) for place, each in found.items()},
            left_out,
        )


def _light(counts: Counts) -> Counts:
    """Each place's fit need not carry the whole file."""
    return replace(counts, _source=counts._source._replace(content=b""))


def without_odd_cells(model: Model, counts: Counts) -> tuple[Counts, list[Diagnostic]]:
    """A few counts that the model could never give are taken as missing, with a warning."""
    columns, warnings = dict(counts.columns), []
    for name, values in counts.columns.items():
        support = model.parts.observations[name].distribution.support
        is_odd = support.excludes(values)
        if 0 < is_odd.sum() < (~np.isnan(values)).sum() / 2:
            columns[name], first = np.where(is_odd, np.nan, values), int(is_odd.argmax())
            warnings.append(
                Diagnostic(
                    "impossible-counts",
                    f"Left out {counted(int(is_odd.sum()), 'count')} of {name}, from "
                    f"{rounded(values[first], 7)} in {counts._rows[first]}, as the model gives "
                    f"only {support.value}.",
                )
            )
    return replace(counts, columns=columns), warnings

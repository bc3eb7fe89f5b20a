"""The counts that a model observes, in one place or many. One's faults never stop the rest."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from shamble.common.diagnostics import by_place, tell
from shamble.common.errors import ShambleError
from shamble.data.counts.counts import Counts
from shamble.data.counts.layouts.by_place import names_in, read_populations, split_by
from shamble.data.counts.options import PlaceOptions, Reading, TimePoint
from shamble.data.counts.reader import OpenFiles
from shamble.data.tables.selection import comparable
from shamble.data.tables.totals import total_among
from shamble.inference.pairing import check_fittable, counts_for, observed_in, open_for
from shamble.inference.recipe import names_of_files
from shamble.model.model import Model
from shamble.runtime.jobs import Outcome, attempt

Found = TypeVar("Found")
ONLY_PLACE = ""


def for_each(
    places: Iterable[str], work: Callable[[str], Found], left_out: dict[str, str]
) -> dict[str, Found]:
    return successes({place: attempt(partial(work, place)) for place in places}, left_out)


def successes(outcomes: Mapping[str, Outcome], left_out: dict[str, str]) -> dict[str, Any]:
    """A place that failed joins those `left_out`, with its reason. If all did, it is an error."""
    tell(*by_place({place: outcome.notes for place, outcome in outcomes.items()}))
    errors = {place: outcome.error for place, outcome in outcomes.items() if outcome.error}
    if errors and len(errors) == len(outcomes):
        raise next(iter(errors.values()))
    left_out |= {place: str(error) for place, error in errors.items()}
    return {place: outcome.value for place, outcome in outcomes.items() if not outcome.error}


class PlaceCounts(NamedTuple):
    counts: Mapping[str, Counts]
    """All on the same days."""
    first_days: Mapping[str, tuple[int, float]]
    """Each place's own day 0, and the day of its first row."""
    left_out: Mapping[str, str]
    names: Mapping[str, str]
    """For places that go by codes."""
    people: Mapping[str, float] | None
    files: list[str]

    @property
    def first(self) -> Counts:
        return next(iter(self.counts.values()))

    def before(self, day: float) -> "PlaceCounts":
        rows = int(np.searchsorted(self.first.days, day))
        begun = (place for place in self.counts if self.first_days[place][1] < day)
        return self._replace(counts={place: self.counts[place]._first(rows) for place in begun})

    def by_itself(self, place: str) -> Counts:
        """As if its file had no other, but for reaching the same last day."""
        counts, (zero, first) = self.counts[place], self.first_days[place]
        return counts._part(slice(np.searchsorted(counts.days, first), None))._shifted(zero)

    @property
    def total(self) -> str | None:
        """The place that is the sum of the others, if one is."""
        names = dict.fromkeys(name for counts in self.counts.values() for name in counts.columns)
        blank = np.full(len(self.first.days), np.nan)
        rows = [
            [blank, *(counts.columns.get(name, blank) for name in names)]
            for counts in self.counts.values()
        ]
        row = total_among(np.array([*map(np.hstack, rows)]))
        return None if row is None else [*self.counts][row]


class CountSource:
    """Files that are open, from which the counts can be had as they stood on any date."""

    def __init__(self, model: Model, data: Any, reading: Reading, options: PlaceOptions) -> None:
        check_fittable(model)
        self.model, self.data, self.reading, self.by = model, data, reading, options.by
        self.tables: dict[str, OpenFiles] = {}
        self.names: dict[str, str] = {}
        self.people: dict[str, float] | None = None
        if isinstance(data, Counts):
            if self.by is not None:
                raise ShambleError(
                    "by needs the file or the frame, and not counts that are read already."
                )
            return
        opened = open_for(model, data, reading)
        if self.by is None:
            self.tables = {ONLY_PLACE: opened}
            return
        self.tables = split_by(opened, self.by)
        forms = {place: comparable(place) for place in self.tables}
        names = names_in(opened, self.by)
        if options.people is not None:
            facts = read_populations(options.people, self.by, reading.dialect)
            names |= facts.names
            self.people = {
                place: facts.people[form] for place, form in forms.items() if form in facts.people
            }
        self.names = {place: names[form] for place, form in forms.items() if names.get(form)}

    @property
    def has_versions(self) -> bool:
        return any(opened.has_versions for opened in self.tables.values())

    def _counts(self, place: str, as_of: TimePoint | None) -> Counts:
        if not self.tables:
            return counts_for(self.model, self.data, self.reading)
        counts = observed_in(self.model, self.tables[place].counts(as_of))
        if self.by is None:
            return counts
        # Each place's fit need not carry the whole file.
        return replace(counts, _source=counts._source._replace(content=b""))

    def read(self, as_of: TimePoint | None = None) -> PlaceCounts:
        left_out: dict[str, str] = {}
        found = for_each(self.tables or [ONLY_PLACE], partial(self._counts, as_of=as_of), left_out)
        earliest = min((own.day_zero for own in found.values() if own.day_zero), default=None)
        first_days = {}
        for place, counts in found.items():
            zero = (counts.day_zero - earliest).days if earliest and counts.day_zero else 0
            found[place] = counts._shifted(-zero)
            first_days[place] = zero, found[place].days[0]
        days = np.unique(np.concatenate([counts.days for counts in found.values()]))
        aligned = {place: counts._on(days) for place, counts in found.items()}
        return PlaceCounts(
            aligned, first_days, left_out, self.names, self.people, names_of_files(self.data)
        )

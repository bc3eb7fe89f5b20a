"""Adding up places or columns, without counting anyone twice or anyone's absence as 0."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Flags, Floats, Integers
from shamble.common.diagnostics import Advice, Sentence, note
from shamble.common.errors import ShambleError
from shamble.common.words import listed, quoted
from shamble.data.tables.columns import Column
from shamble.data.tables.selection import where_not
from shamble.data.tables.sheets import MAX_CELLS, Sheet, as_text
from shamble.data.tables.totals import NAME_OF_A_TOTAL, total_among
from shamble.data.tables.values import holds_numbers

# Smaller series add up to each other by chance; among many subsets, larger ones do too.
FEWEST_IN_A_TOTAL, FEWEST_IN_A_SUBTOTAL = 5, 50
MOST_PARTS_SEARCHED, MOST_PARTS_COMBINED = 300, 14
UNLIKELY = 0.01
"""The chance that some subset would add up to some part by accident."""


class RowGrouping(NamedTuple):
    """One way to tell apart the rows that share a time, such as by region."""

    heading: str
    names: Sequence[str]
    groups: Integers
    """For each row."""

    def table(self, values: Floats, slots: Integers) -> Floats:
        """By group and time."""
        size = slots.max() + 1
        sums = np.bincount(self.groups * size + slots, values, len(self.names) * size)
        return sums.astype(float).reshape(-1, size)


def _groupings(columns: Sequence[Column], slots: Integers) -> list[RowGrouping]:
    """By each column of labels; and last, one that tells all the rows of a time apart."""

    def grouping(heading: str, labels: Sequence[str]) -> RowGrouping:
        places = {label: index for index, label in enumerate(dict.fromkeys(labels))}
        return RowGrouping(heading, [*places], np.array([places[label] for label in labels]))

    def parts_of_times(candidate: RowGrouping) -> int:
        return len(np.unique(candidate.groups * len(slots) + slots))

    labelled = [grouping(c.name, [*map(as_text, c.cells)]) for c in columns if not holds_numbers(c)]
    found = [
        candidate
        for candidate in labelled
        if parts_of_times(candidate) > len(np.unique(slots))
        and len(candidate.names) * slots.max() < MAX_CELLS
    ]
    if apart := [candidate for candidate in found if parts_of_times(candidate) == len(slots)]:
        finest = min(apart, key=lambda candidate: len(candidate.names))
        return [*(candidate for candidate in found if candidate is not finest), finest]
    crossed = zip(
        *(np.array(candidate.names)[candidate.groups] for candidate in found), strict=True
    )
    whole = grouping("", [", ".join(names) for names in crossed]) if found else None
    if whole is not None and parts_of_times(whole) < len(slots):
        cells, repeats = np.unique(whole.groups * len(slots) + slots, return_counts=True)
        rows = np.flatnonzero(whole.groups * len(slots) + slots == cells[repeats.argmax()])
        note(
            "repeated-rows",
            f"{quoted(whole.names[whole.groups[rows[0]]])} has more than one row at a time, as in "
            f"rows {listed((str(columns[0].rows[row]) for row in rows.tolist()), most=4)}. All "
            "are added.",
        )
    if whole is None:
        order = np.argsort(slots, kind="stable")
        ranks = np.empty_like(slots)
        ranks[order] = np.arange(len(slots)) - np.searchsorted(slots[order], slots[order])
        whole = RowGrouping(
            "", [f"row {rank + 1} of each time" for rank in range(ranks.max() + 1)], ranks
        )
    return [*found, whole] if len(whole.names) * slots.max() < MAX_CELLS else found


def refuse_a_total(parts: Floats, names: Sequence[str], heading: str, sheet: Sheet) -> None:
    """`parts` has a row for each name. None may be the sum of others."""
    known = parts[:, ~np.isnan(parts).any(axis=0)]
    if len(names) < 3 or not known.size:
        return
    for whole, members in _sums(known):
        advice = Advice("Leave it out, with {}.", where_not(heading, names[whole]))
        raise ShambleError(
            f"{sheet.name}: {quoted(names[whole])} is the sum of "
            f"{listed((quoted(names[member]) for member in members), most=4)}, so adding it in "
            "would count people twice.",
            advice if heading else "Leave it out.",
        )
    if (largest := total_among(known)) is not None:
        note(
            "near-total",
            f"{quoted(names[largest])} is close to the sum of the others.",
            Advice(
                "If it is their total, people are counted twice: leave it out, as with {}.",
                f"--where {quoted(f'{heading}!={names[largest]}', 200)}",
            ),
        )


def _sums(parts: Floats) -> Iterator[tuple[int, Integers]]:
    sizes = parts.sum(axis=1)
    for whole, is_member, fewest in _candidates(parts):
        members = np.flatnonzero(is_member & (sizes != 0) & (np.arange(len(parts)) != whole))
        if len(members) > 1 and sizes[whole] >= fewest and sizes[whole] > sizes[members].max():
            # In a file of nation, states and counties, the others add up to two nations.
            total = parts[members].sum(axis=0)
            if any(
                np.allclose(total, k * parts[whole], 1e-9)
                for k in (1, 2, 3)[: 1 + len(members) // 6]
            ):
                yield whole, members


def _candidates(parts: Floats) -> Iterator[tuple[int, Flags, int]]:
    """A part, some that it may be the sum of, and how large it must be for that to be no chance."""
    count, sizes = len(parts), parts.sum(axis=1)
    yield int(sizes.argmax()), np.ones(count, bool), FEWEST_IN_A_TOTAL
    if count > MOST_PARTS_SEARCHED:
        return
    wholes = np.flatnonzero(
        ((parts != 0).sum(axis=1) >= 3) & (sizes >= FEWEST_IN_A_SUBTOTAL)
    ).tolist()
    edges, places = np.append(0, np.cumsum(sizes)), np.arange(count)
    for whole in wholes:  # a subtotal stands just before or after its parts
        for edge in (whole, whole + 1):
            for other in np.flatnonzero(
                np.isclose(np.abs(edges - edges[edge]), sizes[whole], 1e-9)
            ):
                first, last = sorted((edge, int(other)))
                yield whole, (first <= places) & (places < last), 0
    log_chance = np.log(count) + count * np.log(2) - np.log1p(np.abs(parts).sum(axis=0)).sum()
    if count <= MOST_PARTS_COMBINED and log_chance < np.log(UNLIKELY):  # or in any of a few subsets
        subsets = (np.arange(2**count)[:, None] >> places) % 2 == 1
        for whole in wholes:
            for subset in subsets[np.isclose(subsets @ sizes, sizes[whole], 1e-9)]:
                yield whole, subset, 0
    products = parts @ parts.T
    if parts.shape[1] > count and np.linalg.matrix_rank(products) < (sizes != 0).sum():
        for whole in wholes:  # or anywhere, if there are times enough to solve for its parts
            smaller = np.flatnonzero(sizes < sizes[whole])
            shares = np.linalg.lstsq(
                products[np.ix_(smaller, smaller)], products[smaller, whole], None
            )[0]
            yield whole, np.isin(places, smaller[shares > 0.5]), 0


def _incomplete_times(
    grouping: RowGrouping, slots: Integers, labels: Sequence[str], gaps: str | None, is_total: bool
) -> Flags:
    """The times at which a sum is unknown because one of its parts has no row."""
    has_row = grouping.table(np.ones(len(slots)), slots) > 0
    is_absent = ~has_row & has_row.any(axis=0)
    # A running total that has begun cannot be 0 again.
    is_unknown = is_absent & (
        gaps == "missing" or (is_total and np.maximum.accumulate(has_row, axis=1))
    )
    is_zero = is_absent & ~is_unknown
    as_zero = Advice("It counts as 0 there, unless you use {}.", "--gaps missing")
    outcomes: list[tuple[Flags, Sentence]] = [
        (is_unknown, "The sum is left unknown."),
        (is_zero & (gaps != "zeros"), as_zero),
    ]
    for found, outcome in outcomes:
        if found.any():
            time, group = np.argwhere(found.T)[0]
            more = f", one of {found.sum():,} absent rows" if found.sum() > 1 else ""
            note(
                "absent-rows",
                f"{quoted(grouping.names[group])} has no row beside {labels[time]}{more}.",
                outcome,
            )
    unknown = np.zeros(len(labels), bool)
    unknown[: has_row.shape[1]] = is_unknown.any(axis=0)
    return unknown


def _refuse_named_totals(columns: list[Column], sheet: Sheet) -> None:
    for column in columns:
        for index, cell in enumerate(column.cells):
            if (
                isinstance(cell, str)
                and NAME_OF_A_TOTAL.fullmatch(cell)
                and len(set(column.cells)) > 1
            ):
                advice = Advice("Leave it out, with {}.", where_not(column.name, cell))
                problem = "is a total, so adding it in would count people twice."
                raise column.error(index, sheet, problem, advice)


class RowSums:
    """The checks on adding up the rows that share a time."""

    def __init__(
        self,
        columns: list[Column],
        slots: Integers,
        labels: Sequence[str],
        sheet: Sheet,
        gaps: str | None,
    ) -> None:
        _refuse_named_totals(columns, sheet)
        self.columns = columns
        self.slots = slots
        self.labels = labels
        self.sheet = sheet
        self.gaps = gaps
        self.known: dict[tuple[bytes, bool], tuple[list[RowGrouping], Flags]] = {}

    def check(self, values: Floats, rows: Integers, is_total: bool) -> Flags:
        """For one series, which has these values in these rows, the times that have no sum."""
        slots, case = self.slots[rows], (rows.tobytes(), is_total)
        if case not in self.known:
            groupings = _groupings([column.keep([*rows]) for column in self.columns], slots)
            unknown = np.zeros(len(self.labels), bool)
            for finest in groupings[-1:]:
                unknown |= _incomplete_times(finest, slots, self.labels, self.gaps, is_total)
            self.known[case] = groupings, unknown
        groupings, unknown = self.known[case]
        for grouping in groupings:
            refuse_a_total(
                grouping.table(values, slots), grouping.names, grouping.heading, self.sheet
            )
        return unknown

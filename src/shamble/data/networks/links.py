"""Edge lists as people download them, and surveys of how many contacts people have."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from shamble.common.arrays import Floats, Integers
from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.files import Input
from shamble.common.words import MISSING_NAMES, counted, listed, quoted, suggestion
from shamble.data.networks.adjacency import read_matrix
from shamble.data.tables.listing import Listing, read_listing

MAX_DEGREE = 1_000_000
ROWS_SAMPLED = 50_000
ENDS = (
    ("source", "target"), ("from", "to"), ("src", "dst"), ("u", "v"), ("i", "j"), ("ego", "alter"),
    ("head", "tail"), ("sender", "receiver"), ("fromnodeid", "tonodeid"), ("person", "contact"),
    ("person", "friend"), ("name", "friend"), ("infector", "infectee"),
)  # fmt: skip
NUMBERED_END = re.compile(
    r"(?:id|node|nodeid|person|name|user|vertex|student|individual)[12ab](?:id)?"
)
DEGREE = re.compile(r"^k$|degree|contacts|friends|neighbou?rs|acquaintances|partners")
WEIGHT = re.compile(
    r"^(n|p|pk)$|count|freq|people|persons|respondents|share|prob|percent|weight|fraction|proportion"
)


class Links(NamedTuple):
    labels: pd.Index
    pairs: NDArray[np.int32]
    """(link, end), as places among the labels."""


def read_links(file: Input, columns: Sequence[str | int], header_lines: int | None) -> Links:
    whole = read_listing(file, fewest_columns=2)
    if not columns and (matrix := read_matrix(whole)):
        return Links(*matrix)
    headings, body = whole.headed()
    named = _named_ends(headings, columns, file.name)
    if header_lines is not None:
        body = whole._replace(cells=whole.cells[whole.cells.index > header_lines])
    elif not named and not _has_header(whole):
        body = whole
    ends = [c - 1 for c in columns if isinstance(c, int)] or named or _likeliest_ends(body)
    if len(set(ends)) != 2 or not all(0 <= end < len(headings) for end in ends):
        raise ShambleError(
            f"{file.name} has {len(headings)} columns. columns must name two of them."
        )
    cells = body.cells[ends].to_numpy().flatten()
    if not len(cells):
        raise ShambleError(f"{file.name} has no people in it.")
    codes, labels, remarks = _people_in(cells, file)
    pairs = np.sort(codes.reshape(-1, 2), axis=1)
    alone, loops = pairs[:, 0] < 0, (pairs[:, 0] == pairs[:, 1]) & (pairs[:, 0] >= 0)
    joined = pairs[~alone & ~loops]
    distinct = np.unique(joined[:, 0] * len(labels) + joined[:, 1])
    if not len(labels):
        raise ShambleError(f"{file.name} has no people in it.")
    lookalikes = len(labels) - len({label.casefold() for label in labels})
    done = {
        **remarks,
        f"Kept apart {counted(lookalikes, 'name')} that match others but for case": lookalikes,
        f"Skipped {counted(whole.comments, 'comment')}": whole.comments,
        "Took the first line as headings": header_lines is None and body is not whole,
        f"Took the people from columns {ends[0] + 1} and {ends[1] + 1}": len(headings) > 2,
        f"Merged {counted(len(joined) - len(distinct), 'repeated pair')}": len(joined)
        - len(distinct),
        f"Dropped {counted(int(loops.sum()), 'self-loop')}": loops.any(),
        f"Took {counted(int(alone.sum()), 'line')} of one name as a lone person": alone.any(),
    }
    size = f"{file.name} has {len(labels):,} people and {counted(len(distinct), 'link')}"
    note(
        "links-read", ". ".join([size, *(what for what, applies in done.items() if applies)]) + "."
    )
    return Links(
        pd.Index(labels), np.column_stack(np.divmod(distinct, len(labels))).astype(np.int32)
    )


def _people_in(cells: NDArray[Any], file: Input) -> tuple[Integers, NDArray[Any], dict[str, Any]]:
    """Each cell's place among the labels, or -1 if it names nobody; and what was assumed."""
    codes, spelt = pd.factorize(cells)
    names = pd.Series(spelt, dtype=object)
    found = [name for name in MISSING_NAMES if (names == name).any()]
    # R quotes a name, and not a missing value.
    quoted_ones = [name for name in found if f'"{name}"'.encode() in file.read()]
    missing = [name for name in found if name not in quoted_ones]
    names[names.isin(["", *missing])] = None
    # A column with an empty cell is saved as decimals, and R writes 100000 as 1e+05.
    is_respelt = np.zeros(len(names), bool)
    if re.search(r"[.,]0|e\+", "\n".join(spelt)):
        is_respelt = names.str.fullmatch(
            r"-?\d+[.,]0+|\d(\.\d+)?e\+(0\d|1[0-4])", na=False
        ).to_numpy(bool)
        is_respelt = is_respelt & names.str.fullmatch(r"-?\d+", na=False).any()
        names[is_respelt] = [
            f"{float(name):.0f}" if "e" in name else re.split("[.,]", name)[0]
            for name in names[is_respelt]
        ]
    places, labels = pd.factorize(names.to_numpy())
    padded = [label.lstrip("0") for label in labels if label[0] == "0" and label[1:].isdigit()]
    remarks = {
        f"Took {listed(map(quoted, missing))} for nobody": missing,
        f"Took {listed(map(quoted, quoted_ones))} for a name, as it is in quotes": quoted_ones,
        f"Read labels such as {spelt[is_respelt.argmax()]} as whole numbers": is_respelt.any(),
        "Kept apart numbers that differ only by leading zeros": padded and {*padded} & {*labels},
    }
    return places[codes], labels, remarks


def _named_ends(headings: list[str], columns: Sequence[str | int], name: str) -> list[int]:
    if wanted := [re.sub(r"[\W_]+", "", c.casefold()) for c in columns if isinstance(c, str)]:
        for heading in wanted:
            if heading not in headings:
                raise ShambleError(
                    f"{name} has no column {quoted(heading)}. {suggestion(heading, headings)}"
                )
        return [*map(headings.index, wanted)]
    for pair in ENDS:
        if set(pair) <= set(headings):
            return [*map(headings.index, pair)]
    numbered = [place for place, heading in enumerate(headings) if NUMBERED_END.fullmatch(heading)]
    return numbered if len(numbered) == 2 else []


def _has_header(listing: Listing) -> bool:
    """Whether the first line has words above a column of figures."""
    has_digits = (
        listing.cells.iloc[:200]
        .apply(lambda column: column.str.fullmatch(r"[-+\d.,:/ ]+|"))
        .to_numpy(bool)
    )
    return len(has_digits) > 1 and bool((~has_digits[0] & has_digits[1:].all(axis=0)).any())


def _likeliest_ends(listing: Listing) -> list[int]:
    """The two columns that have most labels in common."""
    sample = listing.cells.iloc[:: 1 + len(listing.cells) // ROWS_SAMPLED]
    labels = [set(sample[column]) - {""} for column in sample]
    scores = {
        (a, b): len(labels[a] & labels[b]) ** 2 / max(1, len(labels[a] | labels[b]))
        for a, b in combinations(range(len(labels)), 2)
    }
    best, *others = sorted(scores, key=lambda pair: -scores[pair])
    # Columns of roles or weights can overlap by accident, where the two ends do not.
    is_odd = best != (0, 1) and (
        best[1] - best[0] > 1 or (sample[best[0]] == sample[best[1]]).mean() > 0.05
    )
    if others and (is_odd or scores[others[0]] * 1.5 > scores[best]):
        choices = listed((f"[{a + 1}, {b + 1}]" for a, b in (best, others[0])), "or")
        raise ShambleError(
            f"In {listing.name}, it is unclear which columns hold the people. Under [network], "
            f"give columns = {choices}. If it is an adjacency matrix, it must be square."
        )
    return list(best)


def read_degrees(file: Input) -> Floats:
    """The weight of each degree, from one answer a line, or from a table of degrees and counts."""
    listing = read_listing(file, fewest_columns=1)
    headings, body = listing.headed()
    width = len(headings)
    if all(re.fullmatch(r"[-+\d.,eE]*", cell) for cell in listing.cells.iloc[0]):
        headings, body = [], listing
    body.refuse_overflow(headings)
    weights = [
        place
        for place, heading in enumerate(headings)
        if WEIGHT.search(heading) and not DEGREE.search(heading)
    ]
    degrees = (
        [0]
        if width == 1
        else [place for place, heading in enumerate(headings) if DEGREE.search(heading)]
    )
    if len(degrees) != 1 or len(weights) > 1:
        raise ShambleError(
            f'In {file.name}, it is unclear which column holds the degrees. Head it "degree", and '
            'head any column of how many people gave each answer "count".'
        )
    answered = body.cells[degrees[0]].str.casefold().isin(["", "na", "n/a", "-"]).to_numpy() == 0
    if not answered.all():
        note(
            "unanswered-lines",
            f"{file.name}: left out {counted(int((~answered).sum()), 'line')} with no answer.",
        )
    body = body._replace(cells=body.cells[answered])
    values = body.numbers(degrees[0], f"a degree from 0 to {MAX_DEGREE:,}", high=MAX_DEGREE)
    if (values % 1).any():
        raise ShambleError(
            f"{file.name}, line {body.cells.index[np.argmax(values % 1 > 0)]}: a degree is a whole "
            "number."
        )
    counts = body.numbers(weights[0], "a number of people") if weights and width > 1 else None
    return np.bincount(values.astype(int), counts).astype(float)

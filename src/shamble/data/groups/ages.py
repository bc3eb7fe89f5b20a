"""Age bands: reading their labels, and moving people and contacts from one set to another."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from shamble.common.arrays import Floats

Breaks = tuple[float, ...]
"""The first age of each band. The last band has no end."""
# An open band is taken to be this wide, when people must be spread over it.
OPEN_WIDTH = 20.0
OLDEST = 130
BAND = re.compile(
    r"(?:ages?|aged|x|y|a)?[\s_\[(]*(?P<below><|under|less than)?\s*(?P<first>\d{1,3})"
    r"(?:(?:\s*(?:[-–—_.,t]|to|\.\.)\s*(?:\d{1,3}|inf))?[\s\])]*(?:y|years?|yrs?)?"
    r"|[\s_]*(?:\+|\.|plus|and over|or more|or older|and older|and above)(?: years)?)"
)


def breaks_of(labels: Sequence[str]) -> Breaks | None:
    """If they are all ages, such as "5-9", "[5,10)" or "75+". They keep their order."""
    found = [
        BAND.fullmatch(label.casefold().strip().removeprefix(">=").removeprefix("≥"))
        for label in labels
    ]
    firsts = tuple(0.0 if band["below"] else float(band["first"]) for band in found if band)
    is_sound = len({*firsts}) == len(labels) and min(firsts) == 0 and max(firsts) < OLDEST
    return firsts if is_sound else None


def names_of(breaks: Breaks) -> tuple[str, ...]:
    closed = (
        f"{first:g}" if end - first == 1 else f"{first:g}-{end - (end % 1 == 0):g}"
        for first, end in pairwise(breaks)
    )
    return (*closed, f"{breaks[-1]:g}+")


def membership(fine: Breaks, coarse: Breaks) -> Floats:
    """By (coarse, fine): 1 where a fine band starts within a coarse one."""
    return np.eye(len(coarse))[np.searchsorted(coarse, fine, "right") - 1].T


def spread_over(people: Floats, own: Breaks, fine: Breaks) -> Floats:
    """Evenly within each band. The `fine` breaks include its `own`."""
    widths = np.diff(fine, append=max(own[-1] + OPEN_WIDTH, fine[-1] + OPEN_WIDTH / 4))
    within = membership(fine, own)
    return (people / (within @ widths)) @ within * widths


def regrouped_people(people: Floats, own: Breaks, wanted: Breaks) -> Floats:
    fine = tuple(sorted({*own, *wanted}))
    return membership(fine, wanted) @ spread_over(people, own, fine)


def regrouped_contacts(
    contacts: Floats, own: Breaks, wanted: Breaks, people: Floats, peoples: Breaks
) -> Floats:
    """Columns are added, and rows are averaged over people. A column that is split is shared by
    people."""
    fine = tuple(sorted({*own, *wanted, *peoples}))
    sizes = spread_over(people, peoples, fine) + 1e-12 * people.sum()
    given, asked = (membership(fine, breaks) for breaks in (own, wanted))
    shares_of_given, shares_of_asked = (
        within * sizes / (within @ sizes)[:, None] for within in (given, asked)
    )
    return shares_of_asked @ given.T @ contacts @ shares_of_given @ asked.T

"""What the wording of every result is made of."""

import math
from typing import NamedTuple

from shamble.common.words import rounded


class Answer(NamedTuple):
    figure: str
    what: str
    detail: str

    def __str__(self) -> str:
        return f"{self.what[0].upper()}{self.what[1:]}: {self.figure}. {self.detail}"


class Grid(NamedTuple):
    headings: list[str]
    rows: list[list[str]]


def percent(chance: float) -> str:
    """Never "0%" or "100%", which a finite sample cannot show."""
    return "under 1%" if chance <= 0.005 else "over 99%" if chance >= 0.995 else f"{chance:.0%}"


def people(number: float) -> str:
    """To three figures or so, as more would claim too much."""
    if abs(number) >= 10_000 and math.isfinite(number):
        return rounded(float(f"{number:.3g}"))
    return "0" if abs(number) < 5e-4 else rounded(number, 2)

"""The least effort that reaches a goal."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Diagnostic
from shamble.common.errors import ShambleError, positive_number
from shamble.common.words import quoted, rounded

# Steps of 5% of the range, and then halvings to under a two-thousandth of it.
GRID = 21
HALVINGS = 7
# Smaller falls in the chance, or those within its sampling error, are not worth a warning.
NOTABLE_FALL = 0.02

SearchRange = str | tuple[str, float, float]


class SearchCurve(NamedTuple):
    """The chance of the goal, by rising effort."""

    name: str
    values: Floats
    chances: Floats

    @property
    def best(self) -> float:
        return float(self.values[self.chances.argmax()])


@dataclass(frozen=True)
class Search:
    name: str
    low: float
    high: float
    confidence: float

    def run(
        self, chance_at: Callable[[float], float], runs: int
    ) -> tuple[float | None, SearchCurve, list[Diagnostic]]:
        """The least value found, the curve of chance against effort, and any warnings."""
        grid = np.linspace(self.low, self.high, GRID).tolist()
        curve = SearchCurve(self.name, np.array(grid), np.array([*map(chance_at, grid)]))
        tried = dict(zip(grid, curve.chances, strict=True))
        warnings = []
        if (fall := (np.maximum.accumulate(curve.chances) - curve.chances).max()) > max(
            NOTABLE_FALL, 2.5 / runs**0.5
        ):
            warnings.append(
                Diagnostic(
                    "not-monotone",
                    f"The curve is not monotone: as {self.name} rises, the chance falls by as "
                    f"much as {100 * fall:.0f} points. More is not always better.",
                )
            )
        if curve.chances.max() < self.confidence:
            warnings.append(
                Diagnostic(
                    "out-of-reach",
                    f"The goal is out of reach: with {self.name} from {self.low:g} to "
                    f"{self.high:g}, the best chance is {curve.chances.max():.1%}, at "
                    f"{rounded(curve.best)}, and {self.confidence:.1%} was asked for.",
                )
            )
            return None, curve, warnings
        first = int(np.argmax(curve.chances >= self.confidence))
        short, enough = grid[max(first - 1, 0)], grid[first]
        for _ in range(HALVINGS if first else 0):
            middle = (short + enough) / 2
            tried[middle] = chance = chance_at(middle)
            short, enough = (short, middle) if chance >= self.confidence else (middle, enough)
        return enough, SearchCurve(self.name, *np.array(sorted(tried.items())).T), warnings


def read_search(find: SearchRange, confidence: float) -> Search:
    try:
        name, *ends = find.replace("=", ":", 1).split(":") if isinstance(find, str) else find
        low, high = map(float, ends)
    except (TypeError, ValueError):
        raise ShambleError(f"--find takes NAME=LOW:HIGH, not {quoted(find)}.") from None
    if not -math.inf < low < high < math.inf:
        raise ShambleError(f"--find needs a finite LOW below its HIGH, not {low:g}:{high:g}.")
    if positive_number("confidence", confidence) > 1:
        raise ShambleError(f"confidence is a share, such as 0.9, not {confidence:g}.")
    return Search(str(name).strip(), low, high, confidence)

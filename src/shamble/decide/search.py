"""The least effort that reaches a goal."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shamble.common.errors import ShambleError, positive_number
from shamble.common.words import quoted, rounded

GRID = 21
HALVINGS = 7
NOTABLE_FALL = 0.02

SearchRange = str | tuple[str, float, float]


@dataclass(frozen=True)
class Search:
    name: str
    low: float
    high: float
    confidence: float

    def run(
        self, chance_at: Callable[[float], float], runs: int
    ) -> tuple[float | None, pd.Series, list[str]]:
        """The least value found, the curve of chance against effort, and any warnings."""
        grid = np.linspace(self.low, self.high, GRID).tolist()
        curve = pd.Series([*map(chance_at, grid)], pd.Index(grid, name=self.name), name="chance")
        warnings = []
        if (fall := (curve.cummax() - curve).max()) > max(NOTABLE_FALL, 2.5 / runs**0.5):
            warnings.append(
                f"The curve is not monotone: as {self.name} rises, the chance falls by as much as "
                f"{100 * fall:.0f} points. More is not always better."
            )
        if curve.max() < self.confidence:
            warnings.append(
                f"The goal is out of reach: with {self.name} from {self.low:g} to {self.high:g}, "
                f"the best chance is {curve.max():.1%}, at {rounded(curve.idxmax())}, and "
                f"{self.confidence:.1%} was asked for."
            )
            return None, curve, warnings
        first = int(np.argmax(curve.values >= self.confidence))
        short, enough = grid[max(first - 1, 0)], grid[first]
        for _ in range(HALVINGS if first else 0):
            middle = (short + enough) / 2
            curve[middle] = chance = chance_at(middle)
            short, enough = (short, middle) if chance >= self.confidence else (middle, enough)
        return enough, curve.sort_index(), warnings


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

"""Counts over time, as a model sees them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import TYPE_CHECKING, NamedTuple

from shamble.common.arrays import Floats
from shamble.data.tables.columns import key

if TYPE_CHECKING:
    import pandas as pd


class Source(NamedTuple):
    name: str
    content: bytes = b""
    sha256: str = ""


@dataclass(frozen=True, eq=False)
class Counts:
    days: Floats
    """Rising, and counted from day 0."""
    columns: Mapping[str, Floats]
    """NaN where a count is missing."""
    interval: float
    """The time between reports."""
    day_zero: date | None
    _since: Mapping[str, Floats] = field(repr=False)
    """For each count, when the period that it covers began."""
    _rows: tuple[str, ...] = field(repr=False)
    """Each row as the user would look for it, such as "line 4 (1978-01-24)"."""
    _cumulative: bool = field(repr=False)
    _source: Source = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(dict(self.columns), index=pd.Index(self.days, name="day"))

    def _first(self, rows: int) -> Counts:
        return replace(
            self,
            days=self.days[:rows],
            columns={name: values[:rows] for name, values in self.columns.items()},
            _since={name: values[:rows] for name, values in self._since.items()},
            _rows=self._rows[:rows],
        )

    def _matching(self, observed: Iterable[str]) -> Counts:
        """Only the observed columns, under the names that the model gives them."""
        headings = {key(name): name for name in self.columns}
        own = {name: name if name in self.columns else headings.get(key(name)) for name in observed}
        return replace(
            self,
            columns={name: self.columns[heading] for name, heading in own.items() if heading},
            _since={name: self._since[heading] for name, heading in own.items() if heading},
        )

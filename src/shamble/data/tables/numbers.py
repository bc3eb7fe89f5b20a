"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5 or 1'234.5."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

MISSING = frozenset(
    {"", ".", "..", "...", "…", "-", "--", "–", "—", ":", "*", "?", "x", "na", "n/a", "n.a.", "n.a"}
    | {"nan", "null", "none", "missing", "unknown", "#n/a", "<na>", "n.d.", "nd", "k.a.", "\\n"}
)
# The typographic minus, and the full-width forms of East Asian text
RESPELT = {ord("−"): ord("-"), **{0xFF00 + code: 0x20 + code for code in range(1, 0x5F)}}
MARKS = (".", ",")
FOOTNOTE_MARKS = "*†‡% "


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), f"[{thousands} '’]"
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    if decimal == ".":  # India groups by twos above the first thousand: 12,34,567
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"
    return re.compile(rf"[-+]?(?:(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?")


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Readings(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma."""

    point: float | None
    comma: float | None

    @property
    def ambiguous(self) -> bool:
        return None not in self and self.point != self.comma

    def given(self, mark: str) -> float | None:
        return self.point if mark == "." else self.comma


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.casefold() in MISSING


def is_number(cell: object) -> bool:
    return readings(cell) != (None, None)


@lru_cache(maxsize=2**16)
def readings(cell: object) -> Readings:
    if isinstance(cell, float):
        return Readings(cell, cell) if math.isfinite(cell) else Readings(None, None)
    if not isinstance(cell, str) or len(cell) > 60:
        return Readings(None, None)
    text = cell.translate(RESPELT).rstrip(FOOTNOTE_MARKS)
    return Readings(*(_read(text, mark) for mark in MARKS))


def _read(text: str, mark: str) -> float | None:
    if not PATTERNS[mark].fullmatch(text):
        return None
    digits = "".join(c for c in text if c.isalnum() or c in f"+-{mark}").replace(mark, ".")
    value = float(digits)
    return value if math.isfinite(value) else None


def marks_shown(cells: Iterable[object]) -> set[str]:
    """The decimal marks that some cell proves, by making sense with only that one."""
    shown = set()
    for cell in cells:
        point, comma = readings(cell)
        if (point is None) != (comma is None):
            shown.add("." if comma is None else ",")
    return shown

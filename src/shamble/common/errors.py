"""The one exception that bad input raises, and checks on plain arguments."""

import math
from importlib import import_module
from numbers import Integral, Real
from typing import Any

from shamble.common.diagnostics import Diagnostic, Location, Sentence


class ShambleError(ValueError):
    """Something in the input is wrong. The message says what, where, and how to mend it."""

    def __init__(
        self, *sentences: Sentence, code: str = "refused", location: Location | None = None
    ) -> None:
        self.diagnostic = Diagnostic(code, *sentences, severity="error", location=location)
        super().__init__(str(self.diagnostic))


def whole_number(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ShambleError(f"{name} must be a whole number from {low:,} to {high:,}, not {value}.")
    return int(value)


def positive_number(name: str, value: object, *, or_zero: bool = False) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < number < math.inf or (or_zero and number == 0)):
        least = "0 or more" if or_zero else "above 0"
        raise ShambleError(f"{name} must be a number {least}, not {value}.")
    return number


def optional(module: str, extra: str, purpose: str) -> Any:
    """Import a package that only an extra installs."""
    try:
        return import_module(module)
    except ImportError:
        raise ShambleError(
            f'{purpose} needs the "{extra}" extra. In the checkout, run: pip install ".[{extra}]"'
        ) from None

"""A series that drives a model, such as mobility, from a file of its own."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Advice, tell
from shamble.common.errors import ShambleError
from shamble.common.files import Input
from shamble.common.options import declared
from shamble.common.words import quoted, suggestion
from shamble.data.counts.options import Reading
from shamble.data.counts.reader import read_observed
from shamble.data.tables.table import named_in_a_model

# The command line's names for options whose own are different.
SPELLINGS = {"from": "first", "to": "last"}
OPPOSITES = {"month_first": "day_first", "period_ends": "period_starts"}


def read_input(
    file: Input, name: str, column: str | None, keys: Mapping[str, Any], day_zero: date | None
) -> tuple[Floats, Floats]:
    """The times of its known values, in the model's days, and those values."""
    with named_in_a_model(f"The input {quoted(name)} cannot be read."):
        reading = _reading(keys | ({"columns": {name: column}} if column else {}))  # type: ignore[operator]
        counts = read_observed(file, {name: False}, reading)

    tell(*counts._warnings)
    if counts.day_zero and not day_zero:
        raise ShambleError(
            f"The input {quoted(name)} has dates, but the model has no calendar to place them in.",
            Advice("Say which date is day 0, as in {}.", "--start 2020-02-10"),
        )
    shift = (counts.day_zero - day_zero).days if counts.day_zero and day_zero else 0
    is_known = ~np.isnan(counts.columns[name])
    if not is_known.any():
        raise ShambleError(f"The input {quoted(name)} has no values in {file.name}.")
    return counts.days[is_known] + shift, counts.columns[name][is_known]


def _reading(keys: Mapping[str, Any]) -> Reading:
    options: dict[str, Any] = {}
    for written, value in keys.items():
        key = written.replace("-", "_")
        key, value = (OPPOSITES[key], not value) if key in OPPOSITES else (key, value)
        if (key := SPELLINGS.get(key, key)) not in declared(Reading):
            choices = [*declared(Reading), "between", "column"]
            raise ShambleError(f"It has no key {quoted(written)}. {suggestion(key, choices)}")
        options[key] = value
    return Reading(**options)

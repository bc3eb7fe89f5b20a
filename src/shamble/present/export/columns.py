"""Columns as CSV, and those of a simulation, for which nothing about fitting need be loaded."""

import csv
import io
from datetime import date
from typing import Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.words import date_of
from shamble.engines.simulation.result import Simulation

Columns = list[tuple[str, Any]]
"""Each heading with its values. A heading may repeat."""


def day_columns(days: Floats, day_zero: date | None) -> dict[str, Any]:
    if day_zero is None:
        return {"day": days}
    dates = (date_of(day, day_zero) for day in days.tolist())
    return {"day": days, "date": [moment and moment.isoformat() for moment in dates]}


def run_columns(runs: Simulation) -> Columns:
    count, length = len(runs.runs), len(runs.days)
    is_a_file_of_counts = runs.is_observed and count == 1
    days = day_columns(runs.days, runs.day_zero)
    return [
        *([] if is_a_file_of_counts else [("run", runs.runs.repeat(length))]),
        *((name, np.tile(values, count)) for name, values in days.items()),
        *((name, values.ravel()) for name, values in runs.series.items()),
        *((name, values.repeat(length)) for name, values in runs.draws.items()),
    ]


def as_csv(table: Columns) -> str:
    headings, columns = zip(*table, strict=True)
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(as_spreadsheet_text, headings))
    writer.writerows(zip(*(map(_cell, column.tolist()) for column in columns), strict=True))
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, str | date):
        return as_spreadsheet_text(str(value))
    return "" if value is None or value != value else f"{value:.12g}"


def as_spreadsheet_text(cell: str) -> str:
    """A cell that a spreadsheet would run as a formula is marked as text."""
    return f"'{cell}" if cell.lstrip()[:1] in "=+-@" else cell

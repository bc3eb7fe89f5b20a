"""A forecast of counts in the hubverse's format, as FluSight and other forecast hubs take it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.words import date_of, listed, quoted, rounded
from shamble.data.tables.columns import key
from shamble.data.tables.selection import NOT
from shamble.decide.bands import HUB_LEVELS
from shamble.decide.place_forecasts import ForecastByPlace
from shamble.decide.result import Forecast
from shamble.present.export.columns import as_csv
from shamble.present.text import wording

HEADINGS = (
    *("reference_date", "location", "horizon", "target", "target_end_date"),
    *("output_type", "output_type_id", "value"),
)


def as_hub_file(result: Forecast | ForecastByPlace, target: str) -> str:
    """With no `target`, that is the name of what is counted."""
    outlooks = {_location(result): result} if isinstance(result, Forecast) else result
    rows = [row for place, outlook in outlooks.items() for row in _rows(place, outlook, target)]
    return as_csv([*zip(HEADINGS, np.array(rows, object).T, strict=True)])


def _location(outlook: Forecast) -> str:
    """As --where chose it."""
    where = outlook.fit._recipe.get("options", {}).get("where", {})
    picked = {key(name): value for name, value in where.items() if not name.endswith(NOT)}
    chosen = [picked["location"]] if "location" in picked else [*picked.values()]
    if outlook.fit._place or (len(chosen) == 1 and not isinstance(chosen[0], list)):
        return outlook.fit._place or str(chosen[0])
    note(
        "hub-location",
        'The hub file\'s location is "all". To name it, use --by, or pick it with --where.',
    )
    return "all"


def _rows(place: str, outlook: Forecast, target: str) -> Iterator[tuple[Any, ...]]:
    counts = outlook.fit.counts
    name, *others = wording.headline_counts(outlook)
    if not (zero := counts.day_zero):
        raise ShambleError("A hub file needs dates, and these counts have none. Give --start DATE.")
    if others:
        raise ShambleError(
            f"A hub file has one target, but this fit counts {listed([name, *others])}. Fit only "
            "one."
        )
    interval = counts._interval_of(name)
    horizons = (outlook._days[-1] - outlook.today) // interval
    ends = outlook.today + interval * np.arange(1, horizons + 1)
    if not ends.size or interval % 1 or not np.isin(ends, outlook._days).all():
        raise ShambleError(
            f"A hub file has a forecast for each interval of {rounded(interval)} days. That must "
            "be a whole number, with --days at least as long, and any --every a divisor of it."
        )
    rows = np.searchsorted(outlook._days, ends)
    values = outlook._count_quantiles.at(HUB_LEVELS)[name].values[:, rows]
    if not np.isfinite(values).all():
        note(
            "hub-place-left-out",
            f"The hub file leaves out {quoted(place)}, as some of its counts could not be drawn.",
        )
        return
    reference, target = date_of(ends[0], zero), target or name
    for horizon, (end, column) in enumerate(zip(ends, np.rint(values.clip(0)).T, strict=True)):
        for level, value in zip(HUB_LEVELS, column, strict=True):
            yield reference, place, horizon, target, date_of(end, zero), "quantile", level, value

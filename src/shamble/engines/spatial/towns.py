"""Towns to report on, and the day on which an outbreak reaches each."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from pathlib import Path

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError, whole_number
from shamble.engines.mechanics.schedule import own_values
from shamble.engines.status import RunFailed
from shamble.model.checking.roles import carriers
from shamble.model.groups.by_residence import USUAL_RADIUS
from shamble.model.model import Model
from shamble.model.sources.named_files import is_path

Towns = int | str | Path | Sequence[str]

REACHED = "reached"
USUAL_TOWNS, MOST_TOWNS = 20, 300


def with_towns(model: Model, towns: Towns) -> Model:
    """Grouped by so many of the largest towns on its map, or by those named or in a file."""
    if not model.parts.map:
        raise ShambleError(f"{model.name} has no [map] with towns. Add one, as --with map does.")
    if any(grouping.name == "town" for grouping in model.parts.groups.by_axis.values()):
        raise ShambleError(f"{model.name} has towns of its own, in [groups.town]. Change those.")
    given: object = towns
    if isinstance(towns, Integral):
        given = dict(_largest(model, whole_number("towns", int(towns), 1, MOST_TOWNS)))
    elif isinstance(towns, str) and not is_path("towns", towns):
        given = [towns]
    elif not isinstance(towns, str | Path):
        given = [*towns]  # type: ignore[misc]
    return model.with_overlay({"groups": {"town": {"towns": given}}})


def _largest(model: Model, count: int) -> Iterator[tuple[str, list[float]]]:
    from shamble.engines.spatial.geography import Geography

    try:
        population = Geography(model, own_values(model)).population
    except RunFailed as failure:
        raise failure.as_error(model.name) from None
    if not (found := population.largest_towns(count, USUAL_RADIUS["towns"])):
        raise ShambleError("No known town is on this map. Give a file of name, lon and lat.")
    return ((name, [*centre]) for name, centre in found.items())


def days_reached(model: Model, series: Mapping[str, Floats], days: Floats) -> dict[str, Floats]:
    """In each run, the first row with a case or a carrier in each place, or NaN."""
    groups, found = model.parts.groups, {}
    signs = ["cases", *carriers(model.parts)]
    places = [place for axis in groups.of_places for place in groups.selections([axis])]
    for place in places:
        own = (series.get(groups.joined(name, place)) for name in signs)
        is_there = np.any([counts > 0 for counts in own if counts is not None], axis=0)
        first = np.where(is_there.any(axis=1), days[is_there.argmax(axis=1)], np.nan)
        found[groups.joined(REACHED, place)] = first
    return found

"""When an outbreak reaches each place on a map, over all runs."""

import math
from typing import NamedTuple

import numpy as np

from shamble.common.errors import ShambleError
from shamble.common.words import when
from shamble.engines.simulation.result import Simulation
from shamble.engines.spatial.towns import REACHED
from shamble.present.text.pieces import Grid


class PlaceReached(NamedTuple):
    place: str
    share_of_runs: float
    median: float
    """This and the range are over the runs that reach it, and NaN if none does."""
    low: float
    high: float


def arrivals(runs: Simulation) -> list[PlaceReached]:
    """The earliest first. The range holds 95% of the runs."""
    if not runs.reached:
        advice = "Leave out --observe." if runs.is_observed else "Name some, as with --towns 20."
        raise ShambleError(f"These runs do not say when places were reached. {advice}")
    groups, found = runs.groups, []
    outcomes = [values[:, -1] for values in runs.series.values()] or [runs.runs.astype(float)]
    finished = max(1, int(np.isfinite(outcomes).any(axis=0).sum()))
    named = (at for axis in groups.of_places for at in groups.counted([axis]))
    for name in (groups.joined(REACHED, at) for at in named):
        if (days := runs.reached.get(name)) is not None:
            known = np.sort(days[np.isfinite(days)])
            tail, spread = int(0.025 * len(known)), [math.nan] * 3
            if len(known):
                spread = [*map(float, (np.median(known), known[tail], known[-1 - tail]))]
            found.append(PlaceReached(name[len(REACHED) + 1 : -1], len(known) / finished, *spread))
    return sorted(found, key=lambda row: row.median if row.share_of_runs else math.inf)


def arrival_grid(runs: Simulation) -> Grid:
    never, rows = f"not by day {runs.days[-1]:g}", []
    for place, share, median, low, high in arrivals(runs):
        usual = when(median, runs.day_zero) if share else never
        spread = [f"{low:g} to {high:g}" if share else "", f"{share:.0%}"]
        rows.append([place, usual, *spread] if len(runs.runs) > 1 else [place, usual])
    headings = ["median", "95% range", "runs that reach it"] if len(runs.runs) > 1 else ["reached"]
    return Grid(["place", *headings], rows)

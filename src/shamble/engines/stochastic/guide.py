"""Leading runs to exact counts, and keeping the ratio of chances that makes up for it.

The rates are tilted as in Golightly and Wilkinson, "Bayesian inference for Markov jump processes
with informative observations" (2015).
"""

import math
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Flags, Floats, Integers, Keys
from shamble.compile.jit import inline, subroutine
from shamble.engines.engine import Guidance

# An event that the guide has made rarer weighs more, so none is made much rarer.
LEAST_TILT = 0.25


class GuideTables(NamedTuple):
    """A `Guidance` for a kernel, with a column for each of the engine's reactions."""

    effects: Floats
    pivots: Integers
    is_determined: Flags
    """For each target, whether it counts its pivot alone."""
    is_complete: bool
    """Whether every reaction is such a pivot, so that the state at the end is known."""
    needed: Floats
    """What is still needed, as the runs go on."""
    log_ratios: Floats
    rates: Floats
    tilts: Floats
    is_drawn: Flags
    system: Floats
    """Room for a linear system with a row for each target."""


def _tables(effects: Floats, pivots: Integers, needed: Floats, runs: int) -> GuideTables:
    targets, reactions = effects.shape
    is_determined = np.count_nonzero(effects, axis=1) == 1
    room = *np.zeros((2, reactions)), np.zeros(reactions, bool), np.zeros((targets, targets + 1))
    return GuideTables._make(
        [effects, pivots, is_determined, targets == reactions, needed, np.zeros(runs), *room]
    )


NO_GUIDE = _tables(np.zeros((0, 0)), np.zeros(0, np.int64), np.zeros((0, 0)), 0)


def new_guide(guidance: Guidance | None, tags: Keys, runs: int) -> GuideTables:
    if guidance is None or not np.isin(guidance.reactions, tags).all():
        return NO_GUIDE._replace(log_ratios=np.zeros(runs))
    columns = (guidance.reactions[:, None] == tags).argmax(axis=1)
    effects = np.zeros((len(guidance.pivots), len(tags)))
    effects[:, columns] = guidance.effects
    return _tables(effects, columns[guidance.pivots], np.array(guidance.needed, order="C"), runs)


@inline
def is_guided(guide: GuideTables, run: int) -> bool:
    return len(guide.pivots) > 0 and not np.isnan(guide.needed[0, run])


@inline
def count_events(guide: GuideTables, run: int, reaction: int, events: float) -> None:
    for target in range(len(guide.pivots)):
        guide.needed[target, run] -= events * guide.effects[target, reaction]


@inline
def pace_known_events(guide: GuideTables, run: int, time_left: float, fall: float) -> None:
    """The tilts of a complete guide, whose total rate is to `fall` by so much. If each event took
    an equal part of that, their times would be independent, with an exponential density."""
    events = 0.0
    for target in range(len(guide.pivots)):
        events += max(guide.needed[target, run], 0.0)
    half = fall * time_left / (2 * max(events, 1.0))
    # Near enough to 2 half / (1 - exp(-2 half)), with no division by zero.
    pace = (half + math.sqrt(half * half + 3 / (3 + half * half))) / time_left
    for target in range(len(guide.pivots)):
        pivot, needed = guide.pivots[target], guide.needed[target, run]
        rate = guide.rates[pivot]
        guide.tilts[pivot] = max(needed * pace / rate, LEAST_TILT) if needed > 0 and rate else 0.0


@subroutine
def find_tilts(guide: GuideTables, run: int, time_left: float) -> None:
    """The factors on `rates` that would make up each shortfall with the least change, if events
    were Gaussian and the rates stayed as they are."""
    effects, system, targets = guide.effects, guide.system, len(guide.pivots)
    for target in range(targets):
        for other in range(targets + 1):
            system[target, other] = 1e-12 * (target == other)
        system[target, targets] = guide.needed[target, run] / time_left
        for reaction in range(len(guide.rates)):
            flow = effects[target, reaction] * guide.rates[reaction]
            if flow:
                system[target, targets] -= flow
                for other in range(targets):
                    system[target, other] += flow * effects[other, reaction]
    _gauss_jordan(system)
    for reaction in range(len(guide.rates)):
        tilt = 1.0
        for target in range(targets):
            tilt += effects[target, reaction] * system[target, targets]
        guide.tilts[reaction] = tilt if tilt > LEAST_TILT and guide.rates[reaction] else LEAST_TILT
    for target in range(targets):
        if guide.is_determined[target] and not guide.needed[target, run] > 0:
            guide.tilts[guide.pivots[target]] = 0.0


@inline
def _gauss_jordan(system: Floats) -> None:
    """A covariance needs no pivoting. The last column is solved."""
    size = len(system)
    for row in range(size):
        inverse = 1 / system[row, row] if system[row, row] > 1e-11 else 0.0
        for column in range(row, size + 1):
            system[row, column] *= inverse
        for other in range(size):
            factor = system[other, row] * (other != row)
            for column in range(row, size + 1):
                system[other, column] -= factor * system[row, column]

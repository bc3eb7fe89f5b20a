"""Guiding a step towards exact counts. Each target's pivot is drawn again, given all the rest.

In a stretch's last step, only one number can meet the target, so that is the number taken.
"""

import math

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.jit import inline, subroutine
from shamble.compile.rng import RngState, binomial, poisson
from shamble.engines.mixed.lanes import Lanes
from shamble.engines.stochastic.guide import LEAST_TILT, GuideTables, count_events
from shamble.engines.stochastic.step import StepWorkspace


@subroutine
def steer(
    lanes: Lanes,
    work: StepWorkspace,
    guide: GuideTables,
    lane: int,
    run: int,
    events: Floats,
    length: float,
    time_left: float,
    rng: RngState,
) -> None:
    """The `events` are the lane's, as `draw_events` left them. The time left includes this step."""
    changes, exits, is_drawn = work.plan.changes, len(work.plan.source_of), guide.is_drawn
    for reaction in range(len(guide.rates)):
        guide.rates[reaction] = work.rates[changes.rates[reaction], lane] * changes.shares[reaction]
        is_drawn[reaction] = True
    for pivot in guide.pivots:
        if pivot < exits:
            lanes.state[changes.slots[pivot, 0], lane] += events[pivot]
        events[pivot], is_drawn[pivot] = 0.0, False
    for reaction in range(len(guide.rates)):
        count_events(guide, run, reaction, events[reaction])
    for target in range(len(guide.pivots)):
        pivot, wanted = guide.pivots[target], guide.needed[target, run]
        for reaction in range(len(guide.rates)):
            if reaction != pivot:
                flow = guide.effects[target, reaction] * guide.rates[reaction]
                wanted -= flow * (time_left - length)
        people, chance = np.inf, max(guide.rates[pivot], 0.0) * length
        if pivot < exits:
            people = lanes.state[changes.slots[pivot, 0], lane]
            chance = _chance_given_the_rest(work, guide, pivot, people, events, length)
        share, is_determined = length / time_left, guide.is_determined[target]
        count, log_ratio = _propose(rng, people, chance, wanted, share, is_determined)
        events[pivot], is_drawn[pivot] = count, True
        guide.needed[target, run] -= count
        guide.log_ratios[run] += log_ratio
        if pivot < exits:
            lanes.state[changes.slots[pivot, 0], lane] -= count


@inline
def _chance_given_the_rest(
    work: StepWorkspace,
    guide: GuideTables,
    pivot: int,
    people: float,
    events: Floats,
    length: float,
) -> float:
    """Of this exit, for one of the people who have taken none of those that are drawn."""
    source_of, outflow, undrawn, everyone = work.plan.source_of, 0.0, 0.0, people
    for reaction in range(len(source_of)):
        if source_of[reaction] == source_of[pivot]:
            outflow += guide.rates[reaction]
            undrawn += guide.rates[reaction] * (not guide.is_drawn[reaction])
            everyone += events[reaction]
    if not guide.rates[pivot] > 0:
        return 0.0
    hazard = outflow * length / everyone
    leaves = -math.expm1(-hazard) / outflow
    return guide.rates[pivot] * leaves / (math.exp(-hazard) + undrawn * leaves)


@inline
def _propose(
    rng: RngState, people: float, chance: float, wanted: float, share: float, is_determined: bool
) -> tuple[float, float]:
    """A count, and the log ratio of its chances. With endless people, the chance is a mean."""
    if not (people > 0 and chance > 0):
        return 0.0, 0.0
    if share == 1:
        count, proposed = np.rint(wanted), 0.0
    elif is_determined:
        count = binomial(rng, np.rint(wanted), share)
        proposed = _log_chance(count, max(np.rint(wanted), 0.0), share)
    else:
        mean = chance if people == np.inf else people * chance
        tilted = chance * min(max(wanted * share / mean, LEAST_TILT), 1 / LEAST_TILT)
        if people < np.inf:
            tilted = min(tilted, (1 + chance) / 2)
        count = poisson(rng, tilted) if people == np.inf else binomial(rng, people, tilted)
        proposed = _log_chance(count, people, tilted)
    if not 0 <= count <= people:
        return 0.0, -np.inf
    return count, _log_chance(count, people, chance) - proposed


@subroutine
def _log_chance(count: float, people: float, chance: float) -> float:
    some = count * math.log(chance) - math.lgamma(count + 1) if count else 0.0
    if people == np.inf:
        return some - chance
    ways = math.lgamma(people + 1) - math.lgamma(people - count + 1) if count else 0.0
    rest = (people - count) * math.log1p(-min(chance, 1.0)) if count < people else 0.0
    return ways + some + rest

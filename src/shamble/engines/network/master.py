"""The approximate master equations, for any flows between two kinds of people and dead ends.

The state holds, for each kind, the share of people with m neighbours of the first kind and n of the
second. What a neighbour is exposed to is taken as the average over such neighbours.
This generalises Hébert-Dufresne, Marceau, Noël, Allard and Dubé, "The Social Zombie".
"""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.jit import inline, kernel, subroutine
from shamble.compile.memory import FIRST_LANE
from shamble.engines.individual.rates import Rates, update_values
from shamble.engines.individual.rules import COUNTER, SOURCE, TARGET
from shamble.engines.mechanics.time_switches import just_after, just_before
from shamble.engines.ode.rows import TINY
from shamble.engines.ode.tsitouras import ERROR, A
from shamble.engines.status import OK, PAUSED, Status

SOURCE_KIND, TARGET_KIND, ACTOR_KIND = range(5, 8)
DEAD = ALONE = 2
NOW, STEP, FLUX, STEPS = range(4)
TABLEAU = np.array([[*row, *[0.0] * (7 - len(row))] for row in ((), *A, ERROR)])
# The next step aims a little under the tolerance, and is from a tenth to four times as long.
SAFETY, MIN_FACTOR, MAX_FACTOR = 0.85, 0.1, 4.0
NEGLIGIBLE_FLUX = 1e-12
"""Once a falling share of the people changes in a day, and less than this, it is over."""


class MasterSystem(NamedTuple):
    rules: Integers
    """The table of rules, then the kinds of its people: 0, 1, or DEAD or ALONE."""
    who_rewires: int
    """Or -1."""
    refuges: Floats
    """1 for each place in the tally that rewiring leads to."""
    kinds: Integers
    """The places of the two kinds in the tally."""
    neighbours: Floats
    """(kind, cell): m and n."""
    moved: Integers
    """(kind, cell): the cell with one more neighbour of that kind, or the spare last cell."""


class MasterWorkspace(NamedTuple):
    state: Floats
    """Each kind's cells, then the tally."""
    trial: Floats
    derivatives: Floats
    moments: Floats
    """[kind, a, b]: the sum over that kind of its a neighbours × its b ones; 2 stands for 1."""
    own: Floats
    """[kind, target, a]: one's own hazard for each neighbour of kind a; 2 stands for alone."""
    theirs: Floats
    """[kind, neighbour's kind, target, 0 or 1]: a neighbour's hazard, and its rise per ally."""
    tallied: int
    clock: Floats


@kernel
def advance(
    system: MasterSystem,
    rates: Rates,
    work: MasterWorkspace,
    stop: float,
    rtol: float,
    steps: int,
    may_rest: bool,
) -> int:
    """Adaptive steps of Tsitouras's pair, up to `stop` or for so many steps."""
    clock, state = work.clock, work.state
    _derivative(system, rates, work, state, work.derivatives[0], just_after(clock[NOW]))
    is_resting = False
    for _ in range(steps):
        if clock[NOW] >= stop or is_resting:
            clock[NOW] = stop
            return OK
        step = min(clock[STEP], stop - clock[NOW], 0.5 if rates.uses_time else np.inf)
        flux = clock[FLUX]
        for stage in range(1, 7):
            _add_stages(work.trial, state, work.derivatives, stage, step, 1.0)
            time = min(clock[NOW] + step * TABLEAU[stage].sum(), just_before(stop))
            _derivative(system, rates, work, work.trial, work.derivatives[stage], time)
        _add_stages(work.derivatives[7], state, work.derivatives, 7, step, 0.0)
        error = _error(work, rtol)
        clock[STEPS] += 1
        if error <= 1:
            is_dying = clock[FLUX] <= flux < NEGLIGIBLE_FLUX
            is_resting = is_dying and may_rest and not rates.uses_time
            clock[NOW] = stop if step == stop - clock[NOW] else clock[NOW] + step
            for at in range(len(state)):
                state[at], work.derivatives[0, at] = work.trial[at], work.derivatives[6, at]
        else:
            clock[FLUX] = flux
        if error > 1 or step == clock[STEP]:
            clock[STEP] = step * min(MAX_FACTOR, max(MIN_FACTOR, SAFETY * (error + 1e-10) ** -0.2))
        if clock[STEP] < 1e-14 * max(clock[NOW], 1e-6):
            return Status.NOT_FINITE.value
    return PAUSED


@inline
def _add_stages(
    into: Floats, state: Floats, derivatives: Floats, stage: int, step: float, kept: float
) -> None:
    for at in range(len(state)):
        into[at] = kept * state[at]
    for earlier in range(stage):
        weight = step * TABLEAU[stage, earlier]
        for at in range(len(state)):
            into[at] += weight * derivatives[earlier, at]


@inline
def _error(work: MasterWorkspace, rtol: float) -> float:
    """Each kind's cells are judged together, so that a small seed is followed as closely as any."""
    cells, worst = work.derivatives.shape[1] - work.tallied, 0.0
    for kind in range(2):
        error, size = 0.0, TINY
        for at in range(kind * cells // 2, (kind + 1) * cells // 2):
            error += abs(work.derivatives[7, at])
            size += abs(work.trial[at])
        worst = max(worst, error / (rtol * size)) if error < np.inf else 1e10
    return worst


@subroutine
def _derivative(
    system: MasterSystem,
    rates: Rates,
    work: MasterWorkspace,
    state: Floats,
    derivative: Floats,
    time: float,
) -> None:
    cells = system.neighbours.shape[1]
    update_values(rates, time)
    for at in range(len(derivative)):
        derivative[at] = 0.0
    _take_moments(system, state, work.moments)
    _find_hazards(system, rates.values, work, derivative[2 * cells :])
    gain = 0.0
    if system.who_rewires >= 0:
        gain = _add_rewiring(system, rates.values[-2, FIRST_LANE], work, state[2 * cells :])
    for kind in range(2):
        own, other = kind * cells, (1 - kind) * cells
        joins = gain * system.refuges[system.kinds[kind]]
        shares, into = state[own : own + cells], derivative[own : own + cells]
        _flow(system, work, kind, shares, into, derivative[other : other + cells], joins)


@inline
def _take_moments(system: MasterSystem, state: Floats, moments: Floats) -> None:
    cells = system.neighbours.shape[1]
    for kind in range(2):
        all_ = ms = ns = mm = mn = nn = 0.0
        for cell in range(cells - 1):
            share = state[kind * cells + cell]
            m, n = system.neighbours[0, cell], system.neighbours[1, cell]
            all_, ms, ns = all_ + share, ms + m * share, ns + n * share
            mm, mn, nn = mm + m * m * share, mn + m * n * share, nn + n * n * share
        found = moments[kind]
        found[0, 0], found[0, 1], found[1, 0], found[1, 1] = mm, mn, mn, nn
        found[2, 0], found[2, 1], found[2, 2] = ms, ns, all_


@inline
def _seen_from(
    system: MasterSystem, moments: Floats, kind: int, viewer: int, counted: int
) -> float:
    """The mean number of `counted` neighbours, among people of `kind` who adjoin a `viewer`."""
    links, least = moments[kind, 2, viewer], 1.0 if viewer == counted else 0.0
    mean = moments[kind, viewer, counted] / links if links > 1e-300 else least
    return min(max(mean, least), system.neighbours[0, -2])


@inline
def _find_hazards(
    system: MasterSystem, coefficients: Floats, work: MasterWorkspace, tally_derivative: Floats
) -> None:
    moments, helping = work.moments, coefficients[-1, FIRST_LANE]
    work.own[:] = 0.0
    work.theirs[:] = 0.0
    work.clock[FLUX] = 0.0
    for rule in range(len(system.rules)):
        row = system.rules[rule]
        kind, target, actor = row[SOURCE_KIND], row[TARGET_KIND], row[ACTOR_KIND]
        helped = bare = coefficients[rule, FIRST_LANE]
        if actor != ALONE:
            helped = bare * (1 + helping * _seen_from(system, moments, actor, kind, actor))
        work.own[kind, target, actor] += helped
        for viewer in range(2):
            hazard = work.theirs[viewer, kind, target]
            exposure = 1.0 if actor == ALONE else _seen_from(system, moments, kind, viewer, actor)
            hazard[0] += helped * exposure
            if actor == viewer:  # the viewer's own part is known exactly
                hazard[0] += bare - helped
                hazard[1] += bare * helping
        flux = helped * moments[kind, 2, actor]
        tally_derivative[row[SOURCE]] -= flux
        tally_derivative[row[TARGET]] += flux
        if row[COUNTER] >= 0:
            tally_derivative[row[COUNTER]] += flux
        work.clock[FLUX] += abs(flux)


@inline
def _add_rewiring(system: MasterSystem, rate: float, work: MasterWorkspace, tally: Floats) -> float:
    """Return the rate at which each person in a refuge gains a neighbour."""
    who, threat, room = system.who_rewires, 1 - system.who_rewires, 0.0
    for place in range(len(tally)):
        room += system.refuges[place] * tally[place]
    if room <= 0:
        return 0.0
    to_own = system.refuges[system.kinds[who]] * tally[system.kinds[who]] / room
    to_threat = system.refuges[system.kinds[threat]] * tally[system.kinds[threat]] / room
    work.theirs[who, threat, who, 0] += rate * to_own
    work.theirs[who, threat, DEAD, 0] += rate * (1 - to_own - to_threat)
    work.theirs[threat, who, DEAD, 0] += rate
    work.clock[FLUX] += abs(rate * work.moments[who, 2, threat])
    return rate * work.moments[who, 2, threat] / room


@inline
def _flow(
    system: MasterSystem,
    work: MasterWorkspace,
    kind: int,
    shares: Floats,
    derivative: Floats,
    other_derivative: Floats,
    joins: float,
) -> None:
    """Each cell trades with the two that have one more neighbour, and those with each other."""
    own, theirs, spare = work.own[kind], work.theirs[kind], len(shares) - 1
    for cell in range(spare):
        m, n, share = system.neighbours[0, cell], system.neighbours[1, cell], shares[cell]
        turning = share * (own[1 - kind, 0] * m + own[1 - kind, 1] * n + own[1 - kind, ALONE])
        dying = own[DEAD, 0] * m + own[DEAD, 1] * n + own[DEAD, ALONE]
        derivative[cell] -= turning + share * dying
        other_derivative[cell] += turning
        first, second = system.moved[0, cell], system.moved[1, cell]
        if first == spare:
            continue
        firsts, seconds = (m + 1) * shares[first], (n + 1) * shares[second]
        allies_first, allies_second = (m + 1, m) if kind == 0 else (n, n + 1)
        lost_first = firsts * (theirs[0, DEAD, 0] + theirs[0, DEAD, 1] * allies_first)
        lost_second = seconds * (theirs[1, DEAD, 0] + theirs[1, DEAD, 1] * allies_second)
        across = firsts * (theirs[0, 1, 0] + theirs[0, 1, 1] * allies_first)
        across -= seconds * (theirs[1, 0, 0] + theirs[1, 0, 1] * allies_second)
        derivative[cell] += lost_first + lost_second - joins * share
        derivative[first] -= lost_first + across
        derivative[second] += across - lost_second
        derivative[second if system.who_rewires == 1 else first] += joins * share

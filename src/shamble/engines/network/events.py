"""An outbreak on a network, event by event.

Thinning: each list fires at its size times an upper bound on one entry's rate, and a proposal is
kept in proportion to the true rate. For `stepped`, changes wait for the end of their step.
"""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Flags, Floats, Integers
from shamble.compile.jit import call, inline, kernel, subroutine
from shamble.compile.memory import FIRST_LANE
from shamble.compile.rng import RngState, exponential, uniform
from shamble.engines.individual.rates import ANY_CELL, Rates, in_cell, infectiousness, update_values
from shamble.engines.individual.rules import ACTOR, COUNTER, NOBODY, SOURCE, STAGES, TARGET
from shamble.engines.mechanics.rate_checks import ROUNDED_ZERO, rates_status
from shamble.engines.mechanics.recording import record_before
from shamble.engines.mechanics.schedule import MINUS_TOL, PLUS_TOL
from shamble.engines.network.graphs import Graph, Indices
from shamble.engines.network.lists import (
    BUCKETS,
    FIRST,
    SECOND,
    Lists,
    People,
    cell_of,
    change,
    drop,
    drop_stale,
    enlist_link,
    enlist_person,
    is_fresh,
    kind_of,
)
from shamble.engines.network.rewiring import rewire
from shamble.engines.status import OK, PAUSED, Status

FULL = -2
"""In place of a status: the lists or the graph need more space."""
REWIRING = -2
# A window is halved until it expects few proposals beyond this multiple of the present rate's.
BOUND_SLACK, FEW_PROPOSALS = 1.5, 8
NOW, RESIDUAL_HAZARD, HORIZON, STEP_END = range(4)
PROPOSALS, RECORDED, ENLISTED, WAITING, MOST_DEGREE, SPACE_USED, FULLEST = range(7)


class RuleTables(NamedTuple):
    rules: Integers
    """By rule, with the columns from SOURCE to STAGES. A rewiring's TARGET is REWIRING."""
    of_list: Integers
    """Each list's rules, padded with -1."""
    buckets: Integers
    """Each list's bucket, or -1 if help does not apply."""
    refuges: Flags
    dt: float
    """0 for exact."""


class EventWorkspace(NamedTuple):
    bounds: Floats
    """(list, rule): the running total of the bounds on one entry's rates."""
    waiting: Indices
    """The people who change at the end of this step."""
    pending: Indices
    """For each person, 1 + the rule that awaits them, or 0."""
    clock: Floats
    cursor: Integers
    rng: RngState


@kernel
def place_at_random(people: People, wanted: Integers, rng: RngState) -> None:
    """Move random people from the first compartment, until each other has the number wanted."""
    for kind in range(1, len(wanted)):
        first, missing = kind * people.cells, 0.0
        for cell in range(people.cells):
            missing += max(0.0, wanted[kind, cell] - people.tally[first + cell])
        while missing > 0:
            person = int(uniform(rng) * len(people.packed_state))
            cell = cell_of(people, person)
            if people.packed_state[person] == 0 and people.tally[first + cell] < wanted[kind, cell]:
                people.packed_state[person], missing = kind, missing - 1
                people.tally[first + cell] += 1
                people.tally[cell] -= 1


@kernel
def first_wait(rng: RngState) -> float:
    return exponential(rng)


@kernel
def advance(
    tables: RuleTables,
    rates: Rates,
    graph: Graph,
    people: People,
    lists: Lists,
    work: EventWorkspace,
    stop: float,
    times: Floats,
    record: Floats,
    proposals: int,
) -> int:
    """Go on to `stop`, or until the cursor shows this many proposals."""
    clock, cursor, safe_changes = work.clock, work.cursor, 0
    next_output = _record(0.0, people, work, times, record)
    while cursor[PROPOSALS] < proposals:
        if safe_changes == 0:
            safe_changes = _check_space(graph, people, lists, work)
            if safe_changes == 0:
                return FULL
        if cursor[ENLISTED] < len(people.packed_state):
            safe_changes -= _enlist_next(graph, people, lists, work)
            continue
        if clock[NOW] >= clock[STEP_END]:
            next_output = _record(clock[NOW] * MINUS_TOL, people, work, times, record)
            _end_step_for_one(tables, graph, people, lists, work)
            safe_changes -= 1
            continue
        if clock[NOW] >= stop:
            _record(np.inf, people, work, times, record)
            return OK
        if clock[NOW] >= clock[HORIZON]:
            status = _open_window(tables, rates, lists, work)
            if status != OK:
                return status
        total_rate = _total_rate(lists, work)
        until = min(stop, clock[HORIZON], clock[STEP_END])
        cursor[PROPOSALS] += 1
        if clock[RESIDUAL_HAZARD] >= total_rate * (until - clock[NOW]):
            clock[RESIDUAL_HAZARD] -= total_rate * (until - clock[NOW])
            clock[NOW] = clock[STEP_END] if clock[STEP_END] <= until * PLUS_TOL else until
            continue
        clock[NOW] += clock[RESIDUAL_HAZARD] / total_rate
        clock[RESIDUAL_HAZARD] = exponential(work.rng)
        if clock[NOW] > next_output:
            next_output = _record(clock[NOW], people, work, times, record)
        outcome = _propose(tables, rates, graph, people, lists, work, total_rate)
        if outcome < 0:
            return Status.NEGATIVE_RATE.value
        safe_changes -= min(outcome, safe_changes)
    return PAUSED


@inline
def _total_rate(lists: Lists, work: EventWorkspace) -> float:
    total_rate = 0.0
    for which in range(len(lists.size)):
        total_rate += lists.size[which] * work.bounds[which, -1]
    return total_rate


@inline
def _propose(
    tables: RuleTables,
    rates: Rates,
    graph: Graph,
    people: People,
    lists: Lists,
    work: EventWorkspace,
    total_rate: float,
) -> int:
    """Return how many of the safe changes this used up, or -1 for a negative rate."""
    mark, which = uniform(work.rng) * total_rate, 0
    while which < len(lists.size) - 1 and mark >= lists.size[which] * work.bounds[which, -1]:
        mark -= lists.size[which] * work.bounds[which, -1]
        which += 1
    place = mark / work.bounds[which, -1]
    if not place < lists.size[which]:  # only rounding can lead here
        return 0
    at = lists.start[which] + int(place)
    if not is_fresh(lists, people, at):
        drop(lists, which, at)
        return 0
    mark, slot = (place - int(place)) * work.bounds[which, -1], 0
    while slot < work.bounds.shape[1] - 1 and mark >= work.bounds[which, slot]:
        slot += 1
    rule = tables.of_list[which, slot]
    if rule < 0:
        return 0
    person, actor = lists.entries[at, FIRST], lists.entries[at, SECOND]
    source = tables.rules[rule, SOURCE]
    is_mutual = source == tables.rules[rule, ACTOR]
    if kind_of(people, person) != source or (is_mutual and uniform(work.rng) < 0.5):
        person, actor = actor, person
    if rates.uses_time or tables.buckets[which] >= 0 or people.cells > 1:
        if rates.uses_time:
            update_values(rates, work.clock[NOW])
        allies = people.allies[actor] if tables.buckets[which] >= 0 else 0
        own, actors = cell_of(people, person), cell_of(people, actor)
        rate = _rate(tables, rates, rates.values, rule, allies, own, actors)
        if not rate > ROUNDED_ZERO:
            return -1
        if mark - (work.bounds[which, slot - 1] if slot else 0.0) >= rate:
            return 0
    if tables.rules[rule, TARGET] == REWIRING:
        drop(lists, which, at)
        _rewire(tables, graph, people, lists, work, person, actor)
        return len(people.packed_state)
    if tables.dt > 0:
        _await_end_of_step(tables, work, person, rule)
        return 0
    if tables.rules[rule, STAGES] == 1:
        drop(lists, which, at)
    _apply_transition(tables, graph, people, lists, person, rule)
    return 1


@inline
def _rate(
    tables: RuleTables, rates: Rates, values: Floats, rule: int, allies: int, own: int, actors: int
) -> float:
    """For the cells of the person and of the actor. The last coefficient is the help that each ally
    gives."""
    rate = in_cell(rates, values, rule, own) * tables.rules[rule, STAGES]
    if tables.rules[rule, ACTOR] == NOBODY or tables.rules[rule, TARGET] == REWIRING:
        return rate
    directions = 2 if tables.rules[rule, SOURCE] == tables.rules[rule, ACTOR] else 1
    helped = 1 + values[-1, FIRST_LANE] * allies
    return directions * rate * infectiousness(rates, values, actors) * helped


@inline
def _apply_transition(
    tables: RuleTables, graph: Graph, people: People, lists: Lists, person: int, rule: int
) -> None:
    if people.stages[person] + 1 < tables.rules[rule, STAGES]:
        people.stages[person] += 1
        return
    people.stages[person] = 0
    change(lists, graph, people, person, tables.rules[rule, TARGET])
    if tables.rules[rule, COUNTER] >= 0:
        people.tally[tables.rules[rule, COUNTER] * people.cells + cell_of(people, person)] += 1


@subroutine
def _rewire(
    tables: RuleTables,
    graph: Graph,
    people: People,
    lists: Lists,
    work: EventWorkspace,
    person: int,
    threat: int,
) -> None:
    refuge, work.cursor[SPACE_USED] = rewire(
        graph, people, lists, tables.refuges, work.rng, person, threat, work.cursor[SPACE_USED]
    )
    if graph.degree[refuge] > work.cursor[MOST_DEGREE]:
        work.cursor[MOST_DEGREE] = graph.degree[refuge]
        work.clock[HORIZON] = work.clock[NOW]


@inline
def _await_end_of_step(tables: RuleTables, work: EventWorkspace, person: int, rule: int) -> None:
    if not work.pending[person]:
        work.pending[person] = 1 + rule
        work.waiting[work.cursor[WAITING]] = person
        work.cursor[WAITING] += 1
        work.clock[STEP_END] = (np.floor(work.clock[NOW] / tables.dt) + 1) * tables.dt


@subroutine
def _end_step_for_one(
    tables: RuleTables, graph: Graph, people: People, lists: Lists, work: EventWorkspace
) -> None:
    work.cursor[WAITING] -= 1
    person = work.waiting[work.cursor[WAITING]]
    rule, work.pending[person] = work.pending[person] - 1, 0
    if kind_of(people, person) == tables.rules[rule, SOURCE]:  # unless an intervention came first
        _apply_transition(tables, graph, people, lists, person, rule)
    if work.cursor[WAITING] == 0:
        work.clock[STEP_END] = np.inf


@inline
def _enlist_next(graph: Graph, people: People, lists: Lists, work: EventWorkspace) -> int:
    """A link is listed from its end in the later compartment, so most people can be skipped."""
    person = work.cursor[ENLISTED]
    if lists.of_person[0] < 0 and lists.of_pair[0, 0] < 0 and not len(people.allies):
        while person < len(people.packed_state) - 1 and kind_of(people, person) == 0:
            person += 1
    work.cursor[ENLISTED] = person + 1
    enlist_person(lists, people, person)
    kind, allies = kind_of(people, person), 0
    for at in range(graph.start[person], graph.start[person] + graph.degree[person]):
        other = graph.neighbours[at]
        theirs = kind_of(people, other)
        allies += theirs == kind
        if theirs < kind or (theirs == kind and other < person):
            enlist_link(lists, graph, people, person, other)
    if len(people.allies):
        people.allies[person] = allies
    return 1


@subroutine
def _check_space(graph: Graph, people: People, lists: Lists, work: EventWorkspace) -> int:
    """How many changes surely fit. Tidying reorders a list, so it must not depend on the space."""
    needed, safe = 2 * work.cursor[MOST_DEGREE] + 4, 64
    for which in range(len(lists.size)):
        if lists.size[which] > work.cursor[FULLEST]:
            drop_stale(lists, people, which)
        safe = min(safe, (lists.space[which] - lists.size[which]) // needed)
    if work.cursor[SPACE_USED] >= 0 and len(graph.neighbours) - work.cursor[SPACE_USED] < needed:
        return 0
    return safe


@subroutine
def _open_window(tables: RuleTables, rates: Rates, lists: Lists, work: EventWorkspace) -> int:
    """Bound the rates from now to a horizon, near enough that few proposals are wasted."""
    now, length = work.clock[NOW], 1.0 if rates.uses_time else np.inf
    update_values(rates, now)
    if rates_status(rates.values) != OK:
        return rates_status(rates.values)
    _set_bounds(tables, rates, rates.values, work)
    usual = _total_rate(lists, work)
    while rates.uses_time:
        rates.window[1, FIRST_LANE] = now + length
        call(rates.find_bounds, rates.memory, FIRST_LANE)
        _set_bounds(tables, rates, rates.upper_bounds, work)
        if (_total_rate(lists, work) - BOUND_SLACK * usual) * length < FEW_PROPOSALS:
            break
        if length < 1e-12 * max(now, 1.0):
            return Status.NOT_FINITE.value
        length /= 2
    work.clock[HORIZON] = now + length
    return OK


@inline
def _set_bounds(tables: RuleTables, rates: Rates, values: Floats, work: EventWorkspace) -> None:
    for which in range(len(tables.of_list)):
        bucket, total = tables.buckets[which], 0.0
        allies = 0 if bucket < 0 else 2 << bucket
        if bucket == BUCKETS - 1:
            allies = work.cursor[MOST_DEGREE]
        for slot in range(tables.of_list.shape[1]):
            rule = tables.of_list[which, slot]
            if rule >= 0:
                rate = _rate(tables, rates, values, rule, allies, ANY_CELL, ANY_CELL)
                total += 0.0 if rate < 0 else rate
            work.bounds[which, slot] = total


@inline
def _record(
    before: float, people: People, work: EventWorkspace, times: Floats, record: Floats
) -> float:
    """Return the time of the next output."""
    cursor = work.cursor
    cursor[RECORDED], later = record_before(before, people.tally, times, record, cursor[RECORDED])
    return later

"""One step of tau-leaping (Euler-multinomial), on all lanes at once.

Each person leaves a slot at most once, by competing risks. A reaction that takes nobody, or several
people at once, happens a Poisson number of times, as far as there are people left.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers, Keys
from shamble.compile.jit import call, inline, subroutine, view
from shamble.compile.memory import FIRST_LANE
from shamble.compile.rng import LARGEST_COUNT, tags_for
from shamble.compile.vector_rng import DrawWorkspace, VectorSampler, draw
from shamble.engines.mechanics.rate_checks import ROUNDED_ZERO, rate_status
from shamble.engines.mixed.lanes import Lanes
from shamble.engines.mixed.reactions import Reactions
from shamble.engines.status import OK, Status
from shamble.engines.stochastic.stoichiometry import Stoichiometry, stoichiometry

# An odd number with no pattern, that moves each lane's seed on.
NEXT_STEP = np.uint64(0xD1B54A32D192ED03)


class StepPlan(NamedTuple):
    """The reactions in the order of their draws. An exit is one that takes a single person.

    First come the exits that share a source with later ones, in rounds that each have at most one
    from a source. Then come the sources' last exits, and then all other reactions.
    """

    changes: Stoichiometry
    rounds: Integers
    """Where each begins, and then where the last exits do."""
    source_of: Integers
    """For each exit, its place among the `sources`."""
    sources: Integers
    source_tags: Keys
    noise_tags: Keys


@lru_cache(maxsize=32)
def step_plan(system: Reactions) -> StepPlan:
    table, cells = stoichiometry(system), np.arange(system.groups.size)
    losses = table.amounts.clip(max=0).sum(axis=1)
    exits = np.flatnonzero(losses == -1)
    sources, source_of, counts = np.unique(
        table.slots[exits, :1].ravel(), return_inverse=True, return_counts=True
    )
    by_source = np.argsort(source_of, kind="stable")
    ranks = np.empty(len(exits), np.int64)
    ranks[by_source] = np.arange(len(exits)) - (counts.cumsum() - counts).repeat(counts)
    ranks[ranks == counts[source_of] - 1] = last_rank = counts.max(initial=1) - 1
    by_rank = np.argsort(ranks, kind="stable")
    order = np.append(exits[by_rank], np.flatnonzero(losses != -1))
    noise_tags = [tags_for(f"noise of {flow}", cells[:1])[0] for flow in system.parts.noise]
    return StepPlan(
        Stoichiometry._make(column[order] for column in table),
        np.searchsorted(ranks[by_rank], np.arange(last_rank + 1)),
        source_of[by_rank],
        sources,
        np.concatenate([tags_for(slot, cells) for slot in system.slots])[sources],
        np.array(noise_tags, np.uint64),
    )


class StepWorkspace(NamedTuple):
    """Its flat arrays have a row for each item, which is as long as the lanes in use."""

    plan: StepPlan
    find_rates: int
    find_noise_sizes: int
    rates: Floats
    noise: Floats
    """For each noisy flow, its size; and then the factor on its rate."""
    departures: VectorSampler
    binomial: VectorSampler
    poisson: VectorSampler
    gamma: VectorSampler
    draws: DrawWorkspace
    lane_seeds: Keys
    seeds: Keys
    sizes: Floats
    chances: Floats
    outflow: Floats
    """For each source, the rate of those exits that have yet to be drawn."""
    leaving: Floats
    """For each source, the people who leave in this step and have yet to be given an exit."""
    events: Floats
    """For each reaction."""


@view
def row_of(flat: Floats, item: int, used: int) -> Floats:
    return flat[item * used : (item + 1) * used]


@subroutine
def draw_events(lanes: Lanes, work: StepWorkspace, lengths: Floats, status: Integers) -> None:
    """It takes people from their sources. A lane whose length is 0 stays as it is."""
    if len(work.noise):
        _draw_noise(lanes, work, lengths)
    call(work.find_rates, lanes.memory, FIRST_LANE)
    _check_rates(work.rates, lengths, status)
    _draw_departures(lanes, work, lengths)
    plan, used = work.plan, len(lengths)
    for number in range(len(plan.rounds) - 1):
        _multinomial_round(work, plan.rounds[number], plan.rounds[number + 1], used)
    for reaction in range(plan.rounds[-1], len(plan.source_of)):
        events = row_of(work.events, reaction, used)
        leaving = row_of(work.leaving, plan.source_of[reaction], used)
        for lane in range(used):
            events[lane] = leaving[lane]
    if len(plan.changes.rates) > len(plan.source_of):
        _draw_poisson(lanes, work, lengths)
    for lane in range(used):
        work.lane_seeds[lane] += NEXT_STEP * np.uint64(lengths[lane] > 0)


@inline
def _seed(work: StepWorkspace, item: int, tag: np.uint64, used: int) -> None:
    seeds = work.seeds[item * used : (item + 1) * used]
    for lane in range(used):
        seeds[lane] = work.lane_seeds[lane] + tag


@inline
def _draw_noise(lanes: Lanes, work: StepWorkspace, lengths: Floats) -> None:
    used, flows = len(lengths), len(work.noise)
    call(work.find_noise_sizes, lanes.memory, FIRST_LANE)
    for flow in range(flows):
        shapes, sizes = row_of(work.sizes, flow, used), work.noise[flow]
        for lane in range(used):
            shapes[lane] = lengths[lane] / sizes[lane] ** 2
        _seed(work, flow, work.plan.noise_tags[flow], used)
    draw(work.gamma, work.draws, work.sizes, work.chances, work.seeds, work.events[: flows * used])
    for flow in range(flows):
        factors, drawn = work.noise[flow], row_of(work.events, flow, used)
        for lane in range(used):
            factors[lane] = drawn[lane] if factors[lane] >= 0 else np.nan


@inline
def _check_rates(rates: Floats, lengths: Floats, status: Integers) -> None:
    for row in range(len(rates)):
        own, sound = rates[row], 0
        for lane in range(len(lengths)):
            sound += (own[lane] > ROUNDED_ZERO) & (own[lane] < np.inf)
        for lane in range(len(lengths) if sound < len(lengths) else 0):
            if lengths[lane] > 0 and rate_status(own[lane]) != OK:
                status[lane], lengths[lane] = rate_status(own[lane]), 0.0


@inline
def _draw_departures(lanes: Lanes, work: StepWorkspace, lengths: Floats) -> None:
    plan, used = work.plan, len(lengths)
    outflows = work.outflow[: len(plan.sources) * used]
    for place in range(len(outflows)):
        outflows[place] = 0.0
    for reaction in range(len(plan.source_of)):
        outflow = row_of(outflows, plan.source_of[reaction], used)
        rates, share = work.rates[plan.changes.rates[reaction]], plan.changes.shares[reaction]
        for lane in range(used):
            outflow[lane] += rates[lane] * share
    for source in range(len(plan.sources)):
        people, outflow = lanes.state[plan.sources[source]], row_of(outflows, source, used)
        sizes, hazards = row_of(work.sizes, source, used), row_of(work.chances, source, used)
        for lane in range(used):
            sizes[lane], hazards[lane] = people[lane], outflow[lane] * lengths[lane] / people[lane]
        _seed(work, source, plan.source_tags[source], used)
    departures = work.leaving[: len(outflows)]
    draw(work.departures, work.draws, work.sizes, work.chances, work.seeds, departures)
    for source in range(len(plan.sources)):
        people, leaving = lanes.state[plan.sources[source]], row_of(departures, source, used)
        for lane in range(used):
            people[lane] -= leaving[lane]


@inline
def _multinomial_round(work: StepWorkspace, first: int, end: int, used: int) -> None:
    """A conditional binomial for each source."""
    plan = work.plan
    for reaction in range(first, end):
        item, source = reaction - first, plan.source_of[reaction]
        outflow, leaving = row_of(work.outflow, source, used), row_of(work.leaving, source, used)
        sizes, chances = row_of(work.sizes, item, used), row_of(work.chances, item, used)
        rates, share = work.rates[plan.changes.rates[reaction]], plan.changes.shares[reaction]
        for lane in range(used):
            rate = rates[lane] * share
            chances[lane] = 1.0 if outflow[lane] <= rate * (1 + 1e-9) else rate / outflow[lane]
            outflow[lane] -= rate
        for lane in range(used):
            sizes[lane] = leaving[lane]
        _seed(work, item, plan.changes.tags[reaction], used)
    drawn = work.events[first * used : end * used]
    draw(work.binomial, work.draws, work.sizes, work.chances, work.seeds, drawn)
    for reaction in range(first, end):
        leaving = row_of(work.leaving, plan.source_of[reaction], used)
        events = row_of(work.events, reaction, used)
        for lane in range(used):
            leaving[lane] -= events[lane]


@inline
def _draw_poisson(lanes: Lanes, work: StepWorkspace, lengths: Floats) -> None:
    changes, used = work.plan.changes, len(lengths)
    first, end = len(work.plan.source_of), len(changes.rates)
    for reaction in range(first, end):
        means = row_of(work.sizes, reaction - first, used)
        rates = work.rates[changes.rates[reaction]]
        share = changes.shares[reaction]
        for lane in range(used):
            means[lane] = rates[lane] * share * lengths[lane]
        _seed(work, reaction - first, changes.tags[reaction], used)
    drawn = work.events[first * used : end * used]
    draw(work.poisson, work.draws, work.sizes, work.chances, work.seeds, drawn)
    for reaction in range(first, end):
        events, slots = row_of(work.events, reaction, used), changes.slots[reaction]
        amounts, losses = changes.amounts[reaction], 0
        while losses < len(amounts) and amounts[losses] < 0:
            people, taken = lanes.state[slots[losses]], -amounts[losses]
            for lane in range(used):
                events[lane] = min(events[lane], np.floor(people[lane] / taken))
            losses += 1
        for column in range(losses):
            _add(lanes.state[slots[column]], events, amounts[column])


@inline
def _add(people: Floats, events: Floats, amount: float) -> None:
    for lane in range(len(events)):
        people[lane] += events[lane] * amount


@subroutine
def add_arrivals(lanes: Lanes, work: StepWorkspace, status: Integers) -> None:
    changes, used = work.plan.changes, len(status)
    for reaction in range(len(changes.rates)):
        for column in range(changes.slots.shape[1]):
            amount = changes.amounts[reaction, column]
            if amount > 0:
                people = lanes.state[changes.slots[reaction, column]]
                _add(people, row_of(work.events, reaction, used), amount)
    for slot in range(len(lanes.state)):
        people, sound = lanes.state[slot], 0
        for lane in range(used):
            sound += people[lane] < LARGEST_COUNT
        for lane in range(used if sound < used else 0):
            if status[lane] == OK and not people[lane] < LARGEST_COUNT:
                status[lane] = Status.EVENT_LIMIT.value

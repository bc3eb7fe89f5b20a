"""The first half of a step: each person lives through it, and proposes contacts."""

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.jit import inline, kernel, prefetch_row, subroutine, unsigned
from shamble.compile.memory import FIRST_LANE
from shamble.compile.rng import RngState, uniform
from shamble.engines.individual.rates import Rates, update_values
from shamble.engines.individual.rules import NOBODY
from shamble.engines.spatial.agents import CONTACTS, LOOK_AHEAD, Agents, ThreadScratch
from shamble.engines.spatial.contacts import sample_contacts
from shamble.engines.spatial.events import advance_chunk
from shamble.engines.spatial.proposal_table import ProposalTable
from shamble.engines.spatial.rate_tables import CEILING, FLOOR, RateTables, Records
from shamble.engines.spatial.tree import Tree
from shamble.engines.spatial.venues import Venues, sample_members


@kernel
def propose(
    tables: RateTables,
    tree: Tree,
    proposal_tables: tuple[ProposalTable, ...],
    venues: Venues,
    agents: Agents,
    scratch: ThreadScratch,
    end: float,
    part: int,
    parts: int,
) -> None:
    for chunk in range(part, len(agents.rng), parts):
        agents.counts[chunk, CONTACTS] = 0
        if agents.chunk_soonest[chunk, 0] <= end:
            advance_chunk(tables, agents, scratch, chunk, end)
            contacts = agents.contacts[chunk, : agents.counts[chunk, CONTACTS]]
            rng = agents.rng[chunk]
            _find_others(tables, tree, proposal_tables, venues, scratch, rng, contacts)
            if len(tables.contact_bounds):
                _thin_by_cells(tables, agents, scratch.rates, rng, contacts)


@inline
def _find_others(
    tables: RateTables,
    tree: Tree,
    proposal_tables: tuple[ProposalTable, ...],
    venues: Venues,
    scratch: ThreadScratch,
    rng: RngState,
    contacts: Records,
) -> None:
    places, people, found = scratch.lists[0], scratch.lists[1], scratch.lists[2].view(np.int32)
    left = len(contacts)
    for sampler in range(len(proposal_tables) + len(venues.venue_of)):
        if left == 0:
            return
        count = 0
        for place in range(len(contacts)):
            places[unsigned(count)], people[unsigned(count)] = place, contacts[place].initiator
            count += tables.rules[contacts[place].rule].sampler == sampler
        if sampler < len(proposal_tables):
            proposals = proposal_tables[sampler]
            sample_contacts(tree, proposals, scratch.sampling, rng, people[:count], found)
        else:
            sample_members(venues, sampler - len(proposal_tables), rng, people[:count], found)
        for index in range(count):
            contacts[places[index]].other = found[index]
        left -= count


@subroutine
def _thin_by_cells(
    tables: RateTables, agents: Agents, rates: Rates, rng: RngState, contacts: Records
) -> None:
    """Contacts were proposed at the rate for the likeliest group, and are kept at that of whom they
    reach."""
    floors, ceilings = tables.limits[FLOOR], tables.limits[CEILING]
    for place in range(len(contacts)):
        prefetch_row(agents.cells, contacts[min(place + LOOK_AHEAD, len(contacts) - 1)].other)
        contact = contacts[place]
        own, other = int(agents.cells[contact.initiator]), int(agents.cells[contact.other])
        level = uniform(rng) * tables.contact_bounds[contact.rule * tables.cells + own]
        is_kept = level < _rate_between(tables, rates, floors, contact.rule, own, other)
        if is_kept != (level < _rate_between(tables, rates, ceilings, contact.rule, own, other)):
            update_values(rates, contact.time)
            values = rates.values[:, FIRST_LANE]
            is_kept = level < _rate_between(tables, rates, values, contact.rule, own, other)
        contact.other = contact.other if is_kept else NOBODY


@inline
def _rate_between(
    tables: RateTables, rates: Rates, values: Floats, which: int, own: int, other: int
) -> float:
    """Of a contact that someone in one cell makes with someone in another."""
    rule, cells = tables.rules[which], tables.cells
    changed, actor = (own, other) if rule.is_reverse else (other, own)
    rate = values[which * cells + changed] * values[rule.weight * cells + own] * rule.scale
    return float(rate * values[rates.infectiousness * cells + actor])

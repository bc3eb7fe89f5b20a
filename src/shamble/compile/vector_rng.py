"""Many binomial, Poisson or gamma draws at once, each exact and from its own seed.

A first pass in vector code settles most of them. The rest are packed together and tried again, so
that no lane waits for its neighbours.
"""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers, Keys
from shamble.compile import draw_formulas as formulas
from shamble.compile.codegen import MachineCode
from shamble.compile.draw_formulas import CHANCE, COUNT, LEFT, MEAN, SEED, SIZE, UNSETTLED
from shamble.compile.formulas import compiled_once
from shamble.compile.jit import call, inline, subroutine
from shamble.compile.memory import FIRST_LANE, LANES_IN_USE, VECTOR, MemoryLayout, aligned_zeros
from shamble.compile.rng import STRIDE, binomial, poisson

# The first pass takes this many at a time, and skips any method that none of them needs.
AT_ONCE = 128
# Not a power of two, whose rows would collide in the cache.
ROOM = 3 * AT_ONCE + VECTOR
# The chance of needing more of either is far below 1e-16.
MOST_COUNTING_PASSES, MOST_TRIES = 100 // formulas.TERMS_IN_A_PASS, 200
NEXT_TRY = np.uint64(formulas.UNIFORMS_IN_A_TRY * int(STRIDE) % 2**64)
LANES_ROW = len(formulas.ROWS)


class VectorSampler(NamedTuple):
    """The addresses of one distribution's routines, which `draw_formulas` describes."""

    find_mean: int
    start_counting: int
    count_on: int
    first_try: int
    full_try: int


class DrawWorkspace(NamedTuple):
    fresh: Floats
    """Memory for the first pass."""
    waiting: Floats
    """And for those that it left unsettled."""
    places: Integers
    """Where each of those came from."""
    fresh_seeds: Keys
    waiting_seeds: Keys
    """Each memory's row SEED, as whole numbers."""


@compiled_once
def _code(distribution: str) -> MachineCode:
    layout = MemoryLayout({"rows": formulas.ROWS}, lanes=ROOM)
    assert layout.rows[LANES_IN_USE] == LANES_ROW
    return MachineCode(formulas.routines(distribution), layout)


def vector_sampler(distribution: str | None) -> VectorSampler:
    """With None, one that must not be used, which saves compiling it."""
    addresses = _code(distribution).addresses if distribution else {}
    return VectorSampler._make(addresses.get(name, 0) for name in VectorSampler._fields)


def new_draw_workspace() -> DrawWorkspace:
    fresh, waiting = (aligned_zeros(LANES_ROW + 1, ROOM) for _ in range(2))
    seeds = (each[SEED].view(np.uint64) for each in (fresh, waiting))
    return DrawWorkspace(fresh, waiting, np.zeros(ROOM, np.int64), *seeds)


@subroutine
def draw(
    sampler: VectorSampler,
    work: DrawWorkspace,
    sizes: Floats,
    chances: Floats,
    seeds: Keys,
    into: Floats,
) -> None:
    """The size is a binomial's number of people, a Poisson mean or a gamma's shape."""
    fresh, waiting = work.fresh, 0
    for first in range(0, len(into), AT_ONCE):
        count = min(AT_ONCE, len(into) - first)
        _copy(sizes[first:], fresh[SIZE], count)
        _copy(chances[first:], fresh[CHANCE], count)
        _copy(seeds[first:], work.fresh_seeds, count)
        is_unsettled = _first_pass(sampler, fresh, count)
        _copy(fresh[COUNT], into[first:], count)
        if is_unsettled:
            waiting = _set_aside(work, first, count, waiting)
        if waiting > ROOM - VECTOR - AT_ONCE or first + count == len(into):
            _settle(sampler, work, waiting, into)
            waiting = 0


@inline
def _copy(source: Floats | Keys, target: Floats | Keys, count: int) -> None:
    for place in range(count):
        target[place] = source[place]


@inline
def _count_above(values: Floats, count: int, bound: float) -> int:
    found = 0
    for place in range(count):
        found += values[place] > bound
    return found


@inline
def _first_pass(sampler: VectorSampler, memory: Floats, count: int) -> bool:
    """Return whether any may be left UNSETTLED."""
    memory[LANES_ROW, 0] = count
    call(sampler.find_mean, memory, FIRST_LANE)
    large = _count_above(memory[MEAN], count, formulas.SMALL_MEAN)
    if _count_above(memory[MEAN], count, 0.0) > large:
        call(sampler.start_counting, memory, FIRST_LANE)
        for _ in range(MOST_COUNTING_PASSES):
            if not _count_above(memory[LEFT], count, 0.0):
                break
            call(sampler.count_on, memory, FIRST_LANE)
    if large:
        call(sampler.first_try, memory, FIRST_LANE)
    return large > 0


@inline
def _set_aside(work: DrawWorkspace, first: int, count: int, waiting: int) -> int:
    """With no branch on chance, which the processor could not predict."""
    fresh, places, before = work.fresh, work.places, waiting
    for place in range(count):
        places[np.uint64(waiting)] = first + place
        waiting += fresh[COUNT, place] == UNSETTLED
    for number in range(before, waiting):
        each = np.uint64(number)
        lane = np.uint64(places[each] - first)
        work.waiting[SIZE, each], work.waiting[CHANCE, each] = (
            fresh[SIZE, lane],
            fresh[CHANCE, lane],
        )
        work.waiting_seeds[each] = work.fresh_seeds[lane]
    return waiting


@inline
def _settle(sampler: VectorSampler, work: DrawWorkspace, waiting: int, into: Floats) -> None:
    memory, places, seeds = work.waiting, work.places, work.waiting_seeds
    for _ in range(MOST_TRIES):
        if not waiting:
            return
        memory[LANES_ROW, 0], kept = waiting, np.uint64(0)
        call(sampler.full_try, memory, FIRST_LANE)
        for each in range(waiting):
            found = memory[COUNT, each]
            if found < UNSETTLED:
                size, rng = memory[SIZE, each], seeds[each : each + 1]
                is_poisson = found == formulas.HUGE_POISSON
                found = (
                    poisson(rng, size) if is_poisson else binomial(rng, size, memory[CHANCE, each])
                )
            into[np.uint64(places[each])] = found
            memory[SIZE, kept], memory[CHANCE, kept] = memory[SIZE, each], memory[CHANCE, each]
            seeds[kept], places[kept] = seeds[each] + NEXT_TRY, places[each]
            kept += np.uint64(found == UNSETTLED)
        waiting = int(np.int64(kept))

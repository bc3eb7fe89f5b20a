"""Many binomial, Poisson or gamma draws at once, each exact and from its own seed.

A first pass in vector code finishes most of them. The rest are packed together and tried again, so
that no lane waits for its neighbours.
"""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers, Keys
from shamble.compile import draw_formulas as formulas
from shamble.compile.codegen import MachineCode
from shamble.compile.draw_formulas import CHANCE, COUNT, LEFT, MEAN, PENDING, SEED, SIZE
from shamble.compile.formulas import compiled_once
from shamble.compile.jit import call, inline, subroutine
from shamble.compile.memory import FIRST_LANE, LANES_IN_USE, VECTOR, MemoryLayout, aligned_zeros
from shamble.compile.rng import STRIDE, binomial, poisson

# The first pass takes this many at a time, and skips any method that none of them needs.
BLOCK = 128
# Not a power of two, whose rows would collide in the cache.
CAPACITY = 3 * BLOCK + VECTOR
# The chance of needing more of either is far below 1e-16.
MOST_INVERSION_PASSES, MOST_TRIALS = 100 // formulas.TERMS_IN_A_PASS, 200
NEXT_TRIAL = np.uint64(formulas.UNIFORMS_PER_TRIAL * int(STRIDE) % 2**64)
LANES_ROW = len(formulas.ROWS)


class VectorSampler(NamedTuple):
    """The addresses of one distribution's routines, which `draw_formulas` describes."""

    find_mean: int
    start_inversion: int
    continue_inversion: int
    squeeze_test: int
    full_test: int


class DrawWorkspace(NamedTuple):
    fresh: Floats
    """Memory for the first pass."""
    waiting: Floats
    """And for those that it left pending."""
    places: Integers
    """Where each of those came from."""
    fresh_seeds: Keys
    waiting_seeds: Keys
    """Each memory's row SEED, as whole numbers."""


@compiled_once
def _code(distribution: str) -> MachineCode:
    layout = MemoryLayout({"rows": formulas.ROWS}, lanes=CAPACITY)
    assert layout.rows[LANES_IN_USE] == LANES_ROW
    return MachineCode(formulas.routines(distribution), layout)


def vector_sampler(distribution: str | None) -> VectorSampler:
    """With None, one that must not be used, which saves compiling it."""
    addresses = _code(distribution).addresses if distribution else {}
    return VectorSampler._make(addresses.get(name, 0) for name in VectorSampler._fields)


def new_draw_workspace() -> DrawWorkspace:
    fresh, waiting = (aligned_zeros(LANES_ROW + 1, CAPACITY) for _ in range(2))
    seeds = (memory[SEED].view(np.uint64) for memory in (fresh, waiting))
    return DrawWorkspace(fresh, waiting, np.zeros(CAPACITY, np.int64), *seeds)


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
    for first in range(0, len(into), BLOCK):
        count = min(BLOCK, len(into) - first)
        _copy(sizes[first:], fresh[SIZE], count)
        _copy(chances[first:], fresh[CHANCE], count)
        _copy(seeds[first:], work.fresh_seeds, count)
        has_pending = _first_pass(sampler, fresh, count)
        _copy(fresh[COUNT], into[first:], count)
        if has_pending:
            waiting = _queue_rejected(work, first, count, waiting)
        if waiting > CAPACITY - VECTOR - BLOCK or first + count == len(into):
            _retry(sampler, work, waiting, into)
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
    """Return whether any may be left PENDING."""
    memory[LANES_ROW, 0] = count
    call(sampler.find_mean, memory, FIRST_LANE)
    large = _count_above(memory[MEAN], count, formulas.SMALL_MEAN)
    if _count_above(memory[MEAN], count, 0.0) > large:
        call(sampler.start_inversion, memory, FIRST_LANE)
        for _ in range(MOST_INVERSION_PASSES):
            if not _count_above(memory[LEFT], count, 0.0):
                break
            call(sampler.continue_inversion, memory, FIRST_LANE)
    if large:
        call(sampler.squeeze_test, memory, FIRST_LANE)
    return large > 0


@inline
def _queue_rejected(work: DrawWorkspace, first: int, count: int, waiting: int) -> int:
    """With no branch on chance, which the processor could not predict."""
    fresh, places, before = work.fresh, work.places, waiting
    for place in range(count):
        places[np.uint64(waiting)] = first + place
        waiting += fresh[COUNT, place] == PENDING
    for number in range(before, waiting):
        slot = np.uint64(number)
        lane = np.uint64(places[slot] - first)
        work.waiting[SIZE, slot] = fresh[SIZE, lane]
        work.waiting[CHANCE, slot] = fresh[CHANCE, lane]
        work.waiting_seeds[slot] = work.fresh_seeds[lane]
    return waiting


@inline
def _retry(sampler: VectorSampler, work: DrawWorkspace, waiting: int, into: Floats) -> None:
    memory, places, seeds = work.waiting, work.places, work.waiting_seeds
    for _ in range(MOST_TRIALS):
        if not waiting:
            return
        memory[LANES_ROW, 0], kept = waiting, np.uint64(0)
        call(sampler.full_test, memory, FIRST_LANE)
        for lane in range(waiting):
            found = memory[COUNT, lane]
            if found < PENDING:
                size, rng = memory[SIZE, lane], seeds[lane : lane + 1]
                if found == formulas.HUGE_POISSON:
                    found = poisson(rng, size)
                else:
                    found = binomial(rng, size, memory[CHANCE, lane])
            into[np.uint64(places[lane])] = found
            memory[SIZE, kept], memory[CHANCE, kept] = memory[SIZE, lane], memory[CHANCE, lane]
            seeds[kept], places[kept] = seeds[lane] + NEXT_TRIAL, places[lane]
            kept += np.uint64(found == PENDING)
        waiting = int(np.int64(kept))

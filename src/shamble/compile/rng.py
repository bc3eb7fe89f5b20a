"""Random numbers inside kernels.

A run's `rng` is one 64-bit counter, which SplitMix64 scrambles at each step. The counter starts
from the run's own key, so no run depends on any other, or on the thread that makes it.
"""

import hashlib
import math
from typing import Any

import numpy as np

from shamble.common.arrays import Floats, Integers, Keys
from shamble.compile.jit import apart, inline, kernel, subroutine

RngState = Keys

# The constants of SplitMix64.
STRIDE = np.uint64(0x9E3779B97F4A7C15)
MIX = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))
SHIFTS = (np.uint64(30), np.uint64(27), np.uint64(31))
# Below this mean, inversion is quicker than rejection, whose bounds also need it.
SMALL_MEAN = 10.0
# Beyond this, a double cannot hold every whole number.
LARGEST_COUNT = 2.0**53
# From here, the terms of Stirling's series that `_deviance` omits come to under 1e-10.
STIRLING_FROM = 30


@inline
def scramble(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> SHIFTS[0])) * MIX[0]
    bits = (bits ^ (bits >> SHIFTS[1])) * MIX[1]
    return bits ^ (bits >> SHIFTS[2])


@inline
def reseed(rng: RngState, key: np.uint64) -> None:
    """Keys may be consecutive numbers."""
    rng[0] = scramble(key * STRIDE)


@kernel
def _seed(rng: RngState) -> None:
    reseed(rng, rng[0])


def new_rng(key: int) -> RngState:
    _seed(rng := np.array([key], np.uint64))
    return rng


@inline
def bits(rng: RngState) -> int:
    """63 random bits."""
    rng[0] += STRIDE
    return int(np.int64(scramble(rng[0]) >> np.uint64(1)))


@inline
def uniform(rng: RngState) -> float:
    """Strictly between 0 and 1."""
    rng[0] += STRIDE
    return (float(np.int64(scramble(rng[0]) >> np.uint64(12))) + 0.5) * 2.0**-52


@apart
def fill_bits(rng: RngState, words: Keys) -> None:
    """64 random bits in each, made several at a time."""
    first = rng[0]
    for index in range(len(words)):
        words[index] = scramble(first + np.uint64(index + 1) * STRIDE)
    rng[0] = first + np.uint64(len(words)) * STRIDE


def _ziggurat(layers: int = 256, tail: float = 7.69711747013105) -> Floats:
    """The widths of layers of equal area that cover exp(-x), from the bottom up.

    The start of the tail is Marsaglia and Tsang's, for 256 layers.
    """
    area, widths = (tail + 1) * math.exp(-tail), [tail + 1, tail]
    for _ in range(layers - 2):
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


WIDTHS = _ziggurat()


@inline
def exponential(rng: RngState) -> float:
    rng[0] += STRIDE
    return exponential_from(scramble(rng[0]), rng)


@inline
def exponential_from(bits: np.uint64, rng: RngState) -> float:
    """By Marsaglia and Tsang, "The ziggurat method for generating random variables"."""
    layer = bits & np.uint64(255)
    value = (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52 * WIDTHS[layer]
    if value < WIDTHS[layer + np.uint64(1)]:
        return value
    return _wedge_or_tail(rng, np.int64(layer), value)


@subroutine
def _wedge_or_tail(rng: RngState, layer: np.int64, value: float) -> float:
    if layer == 0:
        return WIDTHS[1] - math.log(uniform(rng))
    low, high = math.exp(-WIDTHS[layer]), math.exp(-WIDTHS[layer + 1])
    is_under = low + uniform(rng) * (high - low) < math.exp(-value)
    return value if is_under else -math.log(uniform(rng))


@subroutine
def poisson(rng: RngState, mean: float) -> float:
    """By Hörmann, "The transformed rejection method for generating Poisson random variables"."""
    if not 0 < mean < LARGEST_COUNT:
        return max(mean, 0.0)
    if mean < SMALL_MEAN:
        count, chance, left = 0.0, math.exp(-mean), uniform(rng)
        while left > chance > 0:
            left -= chance
            count += 1
            chance *= mean / count
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:  # accepts at least three times in four
        u, v = uniform(rng) - 0.5, uniform(rng)
        edge = 0.5 - abs(u)
        count = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        height = math.log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b))
        if count >= 0 and height <= -_deviance(count, mean):
            return count


@subroutine
def binomial(rng: RngState, people: float, chance: float) -> float:
    """By Hörmann, "The generation of binomial random variates"."""
    if not (people > 0 and chance > 0):
        return 0.0
    if chance >= 1:
        return people
    p = min(chance, 1 - chance)
    count = (
        _binomial_by_inversion(rng, people, p)
        if people * p < SMALL_MEAN
        else _binomial_by_rejection(rng, people, p)
    )
    return count if p == chance else people - count


@inline
def _binomial_by_inversion(rng: RngState, people: float, p: float) -> float:
    left = uniform(rng)
    if left < 1 - people * p:  # certainly nobody, with no need for the exponential
        return 0.0
    count, chance, odds = 0.0, math.exp(people * math.log1p(-p)), p / (1 - p)
    while left > chance > 0 and count < people:
        left -= chance
        chance *= odds * (people - count) / (count + 1)
        count += 1
    return count


@inline
def _binomial_by_rejection(rng: RngState, people: float, p: float) -> float:
    mean, sd = people * p, math.sqrt(people * p * (1 - p))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    mode = np.floor((people + 1) * p)
    while True:  # accepts at least two times in three
        u, v = uniform(rng) - 0.5, uniform(rng)
        edge = 0.5 - abs(u)
        count = np.floor((2 * a / edge + b) * u + mean + 0.5)
        if not 0 <= count <= people:
            continue
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return count
        # A binomial count is one of two Poisson counts, given their sum.
        at_mode = _deviance(mode, mean) + _deviance(people - mode, people - mean)
        at_count = _deviance(count, mean) + _deviance(people - count, people - mean)
        if math.log(v * (2.83 + 5.1 / b) * sd / (a / edge**2 + b)) <= at_mode - at_count:
            return count


@subroutine
def _deviance(count: float, mean: float) -> float:
    """Minus the log of the Poisson chance of a count, accurate even when both are huge."""
    if count < STIRLING_FROM:
        return mean - count * math.log(mean) + math.lgamma(count + 1)
    stirling = 0.5 * math.log(2 * math.pi * count) + (1 / 12 - 1 / (360 * count**2)) / count
    return count * math.log1p((count - mean) / mean) - (count - mean) + stirling


@subroutine
def hypergeometric(rng: RngState, marked: float, unmarked: float, drawn: float) -> float:
    """How many are marked among `drawn` people, taken without replacement.

    Everyone tosses a coin. If too many get heads, choose among those; if too few, take them all and
    choose the rest among the others. The shortfall shrinks to about its square root each time.
    """
    found = 0.0
    while 0 < drawn < marked + unmarked:
        chance = drawn / (marked + unmarked)
        some, others = binomial(rng, marked, chance), binomial(rng, unmarked, chance)
        if some + others > drawn:
            marked, unmarked = some, others
        else:
            found, drawn = found + some, drawn - some - others
            marked, unmarked = marked - some, unmarked - others
    return found + (marked if drawn > 0 else 0.0)


@subroutine
def round_together(amounts: Floats, state: RngState) -> None:
    """To whole numbers whose total is the rounded total, so that one case shared among many groups
    is not lost."""
    total, is_whole, positives = 0.0, True, 0
    for amount in amounts:
        total += max(amount, 0.0)
        is_whole = is_whole and amount == np.floor(amount)
        positives += amount > 0
    if positives <= 1 or is_whole or not total < np.inf:
        for place in range(len(amounts)):
            amounts[place] = np.floor(amounts[place] + 0.5)
        return
    # Systematic sampling: round the running total, with one random offset.
    rounded, offset = np.floor(total + 0.5), uniform(state)
    cumulative, assigned = 0.0, 0.0
    for place in range(len(amounts)):
        cumulative += max(amounts[place], 0.0)
        reached = rounded
        if cumulative != total:
            reached = min(rounded, np.floor(cumulative / total * rounded + offset))
        amounts[place], assigned = reached - assigned, reached


def tags_for(name: str, numbers: Integers) -> Keys:
    """A key for each of some numbered things, that depends on nothing else."""
    salt = int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest())
    return scrambled(numbers.astype(np.uint64) * STRIDE + np.uint64(salt))


def scrambled(keys: Keys) -> Keys:
    """Outside a kernel."""
    in_python: Any = getattr(scramble, "py_func", scramble)  # with no JIT, it is that already
    return in_python(keys)


def uniforms_for(keys: Keys) -> Floats:
    return ((scrambled(keys) >> np.uint64(12)) + 0.5) * 2.0**-52

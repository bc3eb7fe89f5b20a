"""The arithmetic of random draws, with no branches, so that it runs on all lanes at once.

Small counts are found by inversion, counting up from 0. Large ones are by Hörmann, "The generation
of binomial random variates" and "The transformed rejection method for generating Poisson random
variables". Gamma variates are by Marsaglia and Tsang, "A simple method for generating gamma
variables".

Each distribution has up to five routines. `find_mean` sorts the draws by method, and finishes those
that are certain. `start_inversion` and `continue_inversion` do the small ones, while any of a
uniform is LEFT. `squeeze_test` accepts most large ones quickly, and `full_test` decides the rest.
"""

import numpy as np

from shamble.compile.codegen import Routine
from shamble.compile.formulas import Formulas
from shamble.compile.rng import STRIDE
from shamble.compile.vector_math import atanh, stirling_error
from shamble.model.expressions.expression import Name, Number, call

ROWS = tuple("size chance seed mean count left term rise fall number tally".split())
SIZE, CHANCE, SEED, MEAN, COUNT, LEFT = range(6)
# In place of a count. A huge one is left to the scalar samplers, which guard against rounding.
PENDING, HUGE_POISSON, HUGE_BINOMIAL = -1.0, -2.0, -3.0
# Here, rounding in the full test's logarithm of a chance reaches about 1e-7.
HUGE = 1e9
# Measured: up to here, inversion is quicker than rejection. Stirling's series needs 10 or so.
SMALL_MEAN = 24.0
# These trade wasted terms against calls.
FIRST_TERMS, TERMS_IN_A_PASS = 4, 8
# As many as a gamma variate uses.
UNIFORMS_PER_TRIAL = 4
# Beyond this shape, a gamma variate is within a millionth of its mean.
LARGEST_SHAPE = 1e12
# Below this, four terms of the series for 1 - exp(-h) are good to 1 part in 1e14.
SMALL_HAZARD = 0.001


def _formulas() -> Formulas:
    """It knows the uniforms u1 to u4, and the constants above."""
    offsets = (np.arange(1, UNIFORMS_PER_TRIAL + 1, dtype=np.uint64) * STRIDE).view(float)
    uniforms = {
        f"u{number}": call("uniform", Name("seed"), Number(offset))
        for number, offset in enumerate(offsets.tolist(), start=1)
    }
    constants = {"PENDING": PENDING, "HUGE": HUGE, "SMALL": SMALL_MEAN}
    return Formulas(uniforms | {name: Number(value) for name, value in constants.items()})


def _inversion(f: Formulas, terms: int, result: str) -> Routine:
    """Each chance is the last times (rise - fall × number) / (number + 1). To save dividing, that
    last factor multiplies what is left of the uniform."""
    for _ in range(terms):
        f.let(left="left - term", term="term * rise", rise="rise - fall", number="number + 1")
        f.let(tally="tally + 1 if left > 0 else tally", left="left * number")
    f.let(count=f"count if mean > SMALL else {result}")
    return f.routine("count", "left", "term", "rise", "fall", "number", "tally")


def _start_inversion(f: Formulas, result: str) -> Routine:
    f.let(left="u1 if 0 < mean <= SMALL else 0", number="0", tally="0")
    f.let(term="term if left > 0 else 0", rise="rise if left > 0 else 0")
    f.let(fall="fall if left > 0 else 0")
    return _inversion(f, FIRST_TERMS, result)


def _binomial() -> dict[str, Routine]:
    def folded() -> Formulas:
        return _formulas().let(p="min(chance, 1 - chance)", q="1 - p")

    def proposed() -> Formulas:
        f = folded().let(sd="sqrt(size * p * q)", b="1.15 + 2.53 * sd")
        f.let(a="-0.0873 + 0.0248 * b + 0.01 * p", u="u1 - 0.5", edge="0.5 - abs(u)")
        f.let(k="floor((2 * a / edge + b) * u + size * p + 0.5)")
        f.let(in_squeeze="edge >= 0.07 and u2 * b <= 0.92 * b - 4.2")
        return f.let(result="size - k if chance > 0.5 else k")

    sorting = folded().let(mean="size * p if chance > 0 else 0", count="size if chance >= 1 else 0")
    small = folded().let(both="1 / ((2 - p) * q)", fall="p * (2 - p) * both", rise="size * fall")
    small.apply(atanh, half_log="p * q * both").let(term="exp(-2 * size * half_log)")
    tallied = "size - min(tally, size) if chance > 0.5 else min(tally, size)"
    first = proposed().let(quick="result if in_squeeze and size < HUGE else PENDING")

    # m is the mode. With Stirling's formula, the ratio of two chances needs three logarithms.
    f = proposed().let(m="floor((size + 1) * p)", k1="k + 1", m1="m + 1")
    f.let(k2="size - k + 1", m2="size - m + 1", all="1 / (k1 * k2 * m1 * m2)")
    f.let(ik1="all * k2 * m1 * m2", ik2="all * k1 * m1 * m2")
    f.let(im1="all * m2 * k1 * k2", im2="all * m1 * k1 * k2", odds="p / q")
    f.apply(stirling_error, sk1="ik1", sk2="ik2", sm1="im1", sm2="im2")
    f.let(
        log_ratio="(k - m) * log(odds * m2 * im1) + (k + 0.5) * log(m1 * ik1)"
        " + (size - k + 0.5) * log(m2 * ik2) + sm1 + sm2 - sk1 - sk2",
        height="u2 * (2.83 * b + 5.1) * sd * edge^2 / ((a + b * edge^2) * b)",
        full="result if 0 <= k <= size and (in_squeeze or log(height) <= log_ratio) else PENDING",
    )
    return {
        "find_mean": sorting.routine("mean", "count"),
        "start_inversion": _start_inversion(small, tallied),
        "continue_inversion": _inversion(_formulas(), TERMS_IN_A_PASS, tallied),
        "squeeze_test": first.let(count="quick if mean > SMALL else count").routine("count"),
        "full_test": f.let(count=f"full if size < HUGE else {HUGE_BINOMIAL}").routine("count"),
    }


def _departures() -> dict[str, Routine]:
    """A binomial whose chance is given as a hazard. A series keeps small ones accurate."""
    f = _formulas().let(
        h="chance", series="h * (1 - h * (0.5 - h * (1 - h * 0.25) * 0.16666666666666666))"
    )
    f.let(chance=f"series if h < {SMALL_HAZARD} else 1 - exp(-h)")
    hazards, routines = f.routine("chance"), _binomial()
    passes = [*hazards.passes, *routines["find_mean"].passes]
    return routines | {"find_mean": hazards._replace(passes=passes)}


def _poisson() -> dict[str, Routine]:
    def proposed() -> Formulas:
        f = _formulas().let(b="0.931 + 2.53 * sqrt(size)", a="-0.059 + 0.02483 * b")
        f.let(u="u1 - 0.5", edge="0.5 - abs(u)", k="floor((2 * a / edge + b) * u + size + 0.43)")
        return f.let(in_squeeze="edge >= 0.07 and u2 * (b - 2) <= 0.9277 * (b - 2) - 3.6224")

    small = _formulas().let(term="exp(-size)", rise="size", fall="0")
    first = proposed().let(quick="k if in_squeeze and size < HUGE else PENDING")
    f = proposed().let(inverse="1 / (k + 1)").apply(stirling_error, error="inverse")
    f.let(
        log_chance="(k + 0.5) * log(size * inverse) + (k + 1 - size) - error",
        hat="(1.1239 * (b - 3.4) + 1.1328) * edge^2 / ((a + b * edge^2) * (b - 3.4))",
        height="u2 * hat * sqrt(2 * pi * size)",
        full="k if k >= 0 and (in_squeeze or log(height) <= log_chance) else PENDING",
    )
    return {
        "find_mean": _formulas().let(mean="size", count="0").routine("mean", "count"),
        "start_inversion": _start_inversion(small, "tally"),
        "continue_inversion": _inversion(_formulas(), TERMS_IN_A_PASS, "tally"),
        "squeeze_test": first.let(count="quick if mean > SMALL else count").routine("count"),
        "full_test": f.let(count=f"full if size < HUGE else {HUGE_POISSON}").routine("count"),
    }


def _gamma() -> dict[str, Routine]:
    """Scaled to have a mean of 1. A shape below 1 is raised by 1, and the draw shrunk to suit."""
    sorting = _formulas().let(mean=f"2 * SMALL if 0 < size < {LARGEST_SHAPE} else 0", count="1")
    f = _formulas().let(d="(size + 1 if size < 1 else size) - 0.3333333333333333")
    f.let(square="-2 * log(u1)", wave="cos(2 * pi * u2)", inverse="1 / size")
    f.let(v="(1 + wave * sqrt(square / (9 * d)))^3")
    f.let(is_accepted="log(u3) < 0.5 * square * wave^2 + d * (1 - v + log(v))")
    f.let(shrinkage="exp(log(u4) * inverse) if size < 1 else 1")
    f.let(full="d * v * shrinkage * inverse if is_accepted else PENDING")
    return {
        "find_mean": sorting.routine("mean", "count"),
        "squeeze_test": f.let(count="full if mean > SMALL else count").routine("count"),
        "full_test": f.let(count="full").routine("count"),
    }


def routines(distribution: str) -> dict[str, Routine]:
    made = {"binomial": _binomial, "departures": _departures, "poisson": _poisson, "gamma": _gamma}
    return made[distribution]()

"""The vector draws against SciPy's distributions."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from shamble.compile.vector_rng import draw, new_draw_workspace, vector_sampler

DRAWS = 400_000
# Of a test that fails by chance.
CHANCE = 1e-4


@njit(_nrt=False)
def _draw(sampler, work, sizes, chances, seeds, into):
    draw(sampler, work, sizes, chances, seeds, into)


def drawn(distribution, size, chance=0.0, count=DRAWS, seeds=None):
    seeds = (
        np.random.default_rng(1).integers(2**64, size=count, dtype=np.uint64)
        if seeds is None
        else seeds
    )
    sizes, chances = (np.full(len(seeds), each, float) for each in (size, chance))
    into = np.empty(len(seeds))
    _draw(vector_sampler(distribution), new_draw_workspace(), sizes, chances, seeds, into)
    return into


def assert_follows(values, law):
    """In bins that reach far into both tails."""
    tails = 10.0 ** np.arange(-4, -1.5, 0.5)
    edges = np.unique(law.ppf([*tails, *np.linspace(0.02, 0.98, 150), *1 - tails]))
    edges = edges[law.sf(edges) > 2e-5]
    wanted = len(values) * np.diff(law.cdf(edges), prepend=0, append=1)
    found = np.bincount(np.searchsorted(edges, values), minlength=len(wanted))
    assert stats.chisquare(found, wanted).pvalue > CHANCE


@pytest.mark.parametrize(
    ("people", "chance"),
    [
        *((1, 0.3), (2, 0.5), (7, 0.9), (48, 0.5), (49, 0.5), (60, 0.41), (100, 0.75), (30, 0.999)),
        *((1000, 0.0239), (1000, 0.0241), (1e4, 0.3), (5e6, 1e-9), (5e6, 1e-5), (9e8, 0.6)),
        *((9e8, 3e-8), (2e9, 0.2), (1e13, 1e-12), (1e13, 1e-11), (1e12, 1 - 1e-9)),
    ],
)
def test_binomial(people, chance):
    assert_follows(drawn("binomial", people, chance), stats.binom(int(people), chance))


@pytest.mark.parametrize(("people", "hazard"), [(1e15, 1e-14), (1e6, 9e-4), (90, 0.4), (50, 6)])
def test_departures(people, hazard):
    assert_follows(
        drawn("departures", people, hazard), stats.binom(int(people), -np.expm1(-hazard))
    )


@pytest.mark.parametrize("mean", [1e-3, 0.7, 5, 24, 24.01, 40, 1234.5, 9e8, 2e9])
def test_poisson(mean):
    assert_follows(drawn("poisson", mean), stats.poisson(mean))


@pytest.mark.parametrize("shape", [0.02, 0.355, 0.999, 1, 2.5, 300, 1e11])
def test_gamma(shape):
    assert_follows(drawn("gamma", shape), stats.gamma(shape, scale=1 / shape))


def test_what_is_certain():
    people, chances = (
        [0, 5, 5, 1e12, 5, 0, 900, 900],
        [0.3, 0, 1, 1, np.nan, np.nan, -1e-12, 1.0001],
    )
    assert drawn("binomial", people, chances, 8).tolist() == [0, 0, 5, 1e12, 0, 0, 0, 900]
    assert drawn("departures", [7, 7, 0], [np.inf, 0, np.nan], 3).tolist() == [7, 0, 0]
    assert drawn("poisson", [0, -1e-12, np.nan, 1e300], count=4).tolist() == [0, 0, 0, 1e300]
    assert drawn("gamma", [np.inf, np.nan, 0], count=3).tolist() == [1, 1, 1]


@pytest.mark.parametrize("distribution", ["binomial", "departures", "poisson", "gamma"])
def test_a_draw_does_not_depend_on_its_neighbours(distribution):
    random = np.random.default_rng(2)
    sizes, chances = np.floor(10 ** random.uniform(-0.3, 4, 3000)), random.uniform(0, 1.1, 3000)
    seeds = random.integers(2**64, size=3000, dtype=np.uint64)
    together = drawn(distribution, sizes, chances, seeds=seeds)
    alone = [
        drawn(distribution, sizes[i], chances[i], seeds=seeds[i : i + 1])[0] for i in range(3000)
    ]
    assert together.tolist() == alone

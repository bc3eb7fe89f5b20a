"""The kernels' samplers against SciPy's distributions."""

import numba
import numpy as np
import pytest
from scipy import stats

from shamble.compile import rng

DRAWS = 200_000


def sample(sampler, *arguments, draws=DRAWS):
    @numba.njit
    def fill(state, found, arguments):
        rng.reseed(state, np.uint64(1))
        for index in range(len(found)):
            found[index] = sampler(state, *arguments)
        return found

    return fill(np.zeros(1, np.uint64), np.empty(draws), tuple(map(float, arguments)))


def assert_follows(values, law):
    edges = np.unique(law.ppf([1e-4, 1e-3, *np.linspace(0.01, 0.99, 50), 0.999, 0.9999]))
    edges = edges[law.cdf(edges) < 1]
    seen = np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)
    assert stats.chisquare(seen, len(values) * np.diff([0, *law.cdf(edges), 1])).pvalue > 1e-4


def test_exponential():
    assert_follows(sample(rng.exponential, draws=5_000_000), stats.expon())


@pytest.mark.parametrize("mean", [0.05, 9.9, 10, 47.3, 1e9])
def test_poisson(mean):
    assert_follows(sample(rng.poisson, mean), stats.poisson(mean))


@pytest.mark.parametrize(
    ("people", "chance"), [(5, 0.3), (20, 0.5), (400, 0.93), (10**9, 1e-9), (10**9, 0.2)]
)
def test_binomial(people, chance):
    assert_follows(sample(rng.binomial, people, chance), stats.binom(people, chance))


@pytest.mark.parametrize(("marked", "others", "drawn"), [(3, 4, 5), (300, 900, 200)])
def test_hypergeometric(marked, others, drawn):
    law = stats.hypergeom(marked + others, marked, drawn)
    assert_follows(sample(rng.hypergeometric, marked, others, drawn), law)

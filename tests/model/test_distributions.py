import numpy as np
import pytest
from scipy import stats

from shamble.model.probability.observations import DISTRIBUTIONS, Support
from tests.support import model

PRIORS = {
    "uniform(2, 5)": stats.uniform(2, 3),
    "loguniform(0.1, 10)": stats.loguniform(0.1, 10),
    "normal(2, sd=3)": stats.norm(2, 3),
    "halfnormal(2)": stats.halfnorm(scale=2),
    "lognormal(1, 0.5)": stats.lognorm(0.5, scale=np.e),
    "exponential(5)": stats.expon(scale=0.2),
    "gamma(3, 2)": stats.gamma(3, scale=0.5),
    "beta(2, 5)": stats.beta(2, 5),
    "normal(2, 1, lower=0, upper=3)": stats.truncnorm(-2, 1, 2, 1),
    "normal(0, 1, lower=12)": stats.truncnorm(12, np.inf),
    "exponential(2, lower=30)": stats.expon(30, 0.5),
    "loguniform(1, 100, upper=10)": stats.loguniform(1, 10),
}
OBSERVATIONS = [
    ("normal", (5, 2), stats.norm(5, 2)),
    ("lognormal", (1, 0.5), stats.lognorm(0.5, scale=np.e)),
    ("poisson", (4.5,), stats.poisson(4.5)),
    ("poisson", (0,), stats.poisson(0)),
    ("negbin", (6, 2), stats.nbinom(2, 2 / 8)),
    ("negbin", (6, 1e15), stats.poisson(6)),
    ("negbin", (6, np.inf), stats.poisson(6)),
    ("binomial", (10, 0.3), stats.binom(10, 0.3)),
    ("binomial", (7, 1), stats.binom(7, 1)),
    ("betabinomial", (10, 0.3, 5), stats.betabinom(10, 1.5, 3.5)),
    ("betabinomial", (10, 0.3, np.inf), stats.binom(10, 0.3)),
    ("betabinomial", (10, 0, 5), stats.binom(10, 0)),
]


@pytest.mark.parametrize(("text", "peer"), PRIORS.items())
def test_priors_match_scipy(text, peer):
    prior = model({"X": 1}, parameters={"x": 1}, priors={"x": text}).parts.priors["x"]
    shares = np.array([0.001, 0.2, 0.5, 0.9, 0.999])
    values = peer.ppf(shares)
    assert prior.quantile(shares) == pytest.approx(values)
    assert prior.cdf(values) == pytest.approx(shares)
    values = np.append(values, -100)
    assert prior.log_density(values) == pytest.approx(peer.logpdf(values))


@pytest.mark.parametrize(("family", "arguments", "peer"), OBSERVATIONS)
def test_noise_matches_scipy(family, arguments, peer):
    noise, seen = DISTRIBUTIONS[family], np.array([0.0, 1, 3, 7, 12])
    seen = seen[~noise.support.excludes(seen)]
    arguments = [np.array(float(each)) for each in arguments]
    density = peer.logpmf if noise.support is Support.COUNTS else peer.logpdf
    assert noise.score(seen, *arguments) == pytest.approx(
        density(seen), rel=1e-5 if family == "betabinomial" else 1e-6, abs=1e-9
    )
    assert noise.at_most(seen, *arguments) == pytest.approx(peer.cdf(seen), abs=1e-4)
    drawn = noise.draw(np.random.default_rng(1), np.full(40_000, arguments[0]), *arguments[1:])
    assert abs(drawn.mean() - peer.mean()) <= 4.5 * peer.std() / 200
    assert drawn.std() == pytest.approx(peer.std(), rel=0.04)


@pytest.mark.parametrize(
    ("family", "arguments"), [("normal", (1, -1)), ("poisson", (-1,)), ("binomial", (5, 2))]
)
def test_impossible_arguments_give_no_chance(family, arguments):
    assert DISTRIBUTIONS[family].score(np.array([0.0]), *map(np.float64, arguments)) == -np.inf


@pytest.mark.parametrize("k", [3, 300, 30_000])
def test_a_beta_binomials_tails_among_many(k):
    seen, peer = (
        np.array([0.0, 5, 300, 550, 600, 700, 2000]),
        stats.betabinom(2000, 0.3 * k, 0.7 * k),
    )
    found = DISTRIBUTIONS["betabinomial"].at_most(seen, *map(np.float64, (2000, 0.3, k)))
    assert found == pytest.approx(peer.cdf(seen), abs=2e-3)


def test_every_distribution_with_noise_has_a_twin():
    noisy = {family for family, noise in DISTRIBUTIONS.items() if noise.formula}
    assert noisy == {family for family, _, _ in OBSERVATIONS}

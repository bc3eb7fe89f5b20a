"""Priors that use fitted parameters."""

import numpy as np
import pytest
from scipy import stats

import shamble
from shamble.inference.likelihood.transforms import ParameterTransform
from tests.support import assert_posterior, model, refused

CHILDREN = {
    "normal(a, 2 * a)": lambda a: stats.norm(a, 2 * a),
    "normal(a, 1, lower=0)": lambda a: stats.truncnorm(-a, np.inf, a),
    "lognormal(log(a), 0.5)": lambda a: stats.lognorm(0.5, scale=a),
    "uniform(0, a)": lambda a: stats.uniform(0, a),
    "gamma(a, 2)": lambda a: stats.gamma(a, scale=0.5),
    "beta(a, 3)": lambda a: stats.beta(a, 3),
    "halfnormal(a)": lambda a: stats.halfnorm(scale=a),
    "exponential(1, lower=a)": lambda a: stats.expon(a),
}


def family(child, **tables):
    return model(
        {"X": 1}, parameters={"x": 0, "a": 0}, priors={"x": child, "a": "uniform(1, 3)"}, **tables
    )


@pytest.mark.parametrize(("text", "peer"), CHILDREN.items())
def test_a_prior_is_conditional_on_its_parents(text, peer):
    runs = shamble.simulate(family(text), 0, runs=2000, from_priors=True, seed=1)
    assert stats.kstest(peer(runs["a"].values).cdf(runs["x"].values), "uniform").pvalue > 1e-4
    transform = ParameterTransform(family(text).parts.priors)
    a, x = draws = transform.draw(np.random.default_rng(1), 50)
    assert transform.log_prior(draws) == pytest.approx(peer(a).logpdf(x) - np.log(2))
    assert transform.to_draws(transform.to_points(draws))[0] == pytest.approx(draws)


@pytest.mark.parametrize("method", ["smc", "mh", "abc-smc"])
def test_a_parent_learns_through_its_child(method):
    chosen = family("normal(a, 1)", observe={"y": "normal(x, 1)"}).with_overlay(
        {"priors": {"a": "normal(0, 2)"}}
    )
    fit = shamble.fit(chosen, {"day": [1], "y": [3]}, method=method, seed=1)
    wanted = {"a": {"mean": 2, "sd": (4 / 3) ** 0.5}, "x": {"mean": 2.5, "sd": (5 / 6) ** 0.5}}
    assert_posterior(fit, wanted)
    if fit.log_evidence is not None:
        assert fit.log_evidence == pytest.approx(stats.norm(0, 6**0.5).logpdf(3), abs=0.05)


def test_a_circle_is_refused():
    with refused("defined in a circle"):
        family("normal(a, 1)").with_overlay({"priors": {"a": "normal(x, 1)"}})

"""Simulation-based calibration: a truth drawn from the prior ranks uniformly in its posterior.

From Talts, Betancourt, Simpson, Vehtari and Gelman, "Validating Bayesian inference algorithms with
simulation-based calibration" (2018).
"""

import numpy as np
import pytest
from scipy import stats

import shamble
from tests.support import model

OUTBREAK = model(
    {"S": 495, "I": 5},
    {"infect": "S -> I : beta * S * I / 500", "recover": "I -> : gamma * I"},
    parameters={"beta": 1, "gamma": 0.3},
    priors={"beta": "lognormal(0, 0.4)", "gamma": "uniform(0.1, 0.6)"},
    observe={"cases": "negbin(new(infect), 10)"},
)


def calibration(fitted_model, rounds, **options):
    """The smallest p-value against uniform ranks, for a bias and for a wrong spread."""
    worlds = shamble.simulate(OUTBREAK, 8, runs=rounds, observe=True, from_priors=True, seed=1)
    ranks = []
    for run in range(rounds):
        world = worlds.isel(run=run, drop=True)
        posterior = shamble.fit(fitted_model, world[["cases"]], seed=run, **options).posterior
        ranks.append([float((posterior[name] < world[name]).mean()) for name in OUTBREAK.priors])
    ranks = np.array(ranks).T
    return min(stats.kstest(each, "uniform").pvalue for each in (*ranks, *np.abs(2 * ranks - 1)))


@pytest.mark.parametrize(
    ("rounds", "options"), [(200, {"particles": 400}), (16, {"method": "mh", "particles": 160})]
)
def test_methods_are_calibrated(rounds, options):
    assert calibration(OUTBREAK, rounds, **options) > 0.001


def test_an_overconfident_fit_is_caught():
    overconfident = OUTBREAK.with_overlay({"observe": {"cases": "poisson(new(infect))"}})
    assert calibration(overconfident, 100, particles=400) < 0.001

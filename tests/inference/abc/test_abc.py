import itertools
from types import SimpleNamespace

import numpy as np
import pytest

import shamble
from shamble.inference import budget
from tests.support import CASES, assert_posterior, expected, model, refused

SCHEDULE = [30, 10, 5, 1, 0.5]
ANY = {"mu": "normal(0, 1)"}


def sizr(**options):
    return shamble.fit(
        CASES / "sizr/model.toml", CASES / "sizr/observed.csv", **{"seed": 1} | options
    )


def noisy(parameters, random):
    return random.normal(parameters["mu"], 1, 4)


def test_rejection():
    fit, wanted = sizr(method="abc-rejection"), expected("sizr", "rejection_keeping_0.005")
    assert_posterior(fit, wanted["posterior"])
    assert fit.tolerance == pytest.approx(wanted["tolerance"], rel=0.07)
    assert "nothing about delta, zeta" in fit.warnings[0]


@pytest.mark.parametrize(
    ("method", "tolerances"), [("abc-pmc", SCHEDULE), ("abc-smc", [0.5]), ("abc-rejection", [0.5])]
)
def test_at_a_tolerance(method, tolerances):
    fit, wanted = sizr(method=method, tolerances=tolerances), expected("sizr", "tolerance_0.5")
    assert_posterior(fit, wanted["posterior"])
    assert fit._diagnostics["share_of_prior_accepted"] == pytest.approx(
        wanted["share_of_prior_accepted"], rel=0.15
    )


def test_the_cost_of_fifty_particles():
    pmc, smc = (
        np.mean(
            [sizr(method=m, tolerances=t, particles=50, seed=seed).simulations for seed in range(8)]
        )
        for m, t in (("abc-pmc", SCHEDULE), ("abc-smc", [0.5]))
    )
    assert 3100 < pmc < 4000  # the report took 3,272 and 3,768
    assert smc < pmc / 2


@pytest.mark.parametrize("method", ["abc-smc", "abc-rejection", "synthetic"])
def test_a_function_gives_the_conjugate_posterior(method):
    options = {
        "abc-smc": {"tolerances": [0.005]},
        "abc-rejection": {"keep": 0.02},
        "synthetic": {"particles": 3000},
    }[method]
    fit = shamble.fit(
        noisy, [0.2, 1.9, 0.6, 1.3], priors=ANY, method=method, summaries="mean", seed=1, **options
    )
    assert_posterior(fit, {"mu": {"mean": 0.8, "sd": 0.2**0.5}})
    with refused("no model"):
        shamble.forecast(fit)


def test_synthetic_likelihood_on_a_model_with_a_known_posterior():
    level = model(
        {"X": "mu"},
        parameters={"mu": 50},
        priors={"mu": "normal(50, 3)"},
        observe={"x": "normal(X, 4)"},
    )
    fit = shamble.fit(level, {"day": [1, 2, 3], "x": [55, 58, 52]}, method="synthetic", seed=1)
    precision = 1 / 9 + 3 / 16
    assert_posterior(fit, {"mu": {"mean": (50 / 9 + 165 / 16) / precision, "sd": precision**-0.5}})


@pytest.mark.parametrize("method", ["abc-pmc", "abc-smc", "abc-rejection"])
def test_a_budget_of_simulations(method):
    fit = sizr(
        method=method,
        tolerances=[30, 1e-9] if method == "abc-pmc" else [1e-9],
        simulations=9000,
        particles=200,
    )
    assert fit.simulations == 9000
    assert "budget of 9,000 simulations" in fit.warnings[0]
    assert fit.tolerance > 1e-9


def test_a_budget_of_time_ends_a_generation(monkeypatch):
    ticks = itertools.count(1)  # a second for each run
    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    fit = shamble.fit(
        noisy,
        [0] * 4,
        priors=ANY,
        method="abc-pmc",
        tolerances=[50, 0],
        particles=50,
        seconds=5000,
        seed=1,
    )
    assert "5000 seconds" in fit.warnings[0]
    assert (fit.tolerance, next(ticks)) == (50, 5003)


def test_an_unreachable_tolerance():
    fit = shamble.fit(
        noisy, [0] * 4, priors=ANY, method="abc-pmc", tolerances=[5, 0], particles=50, seed=1
    )
    assert "only 0 of" in fit.warnings[0]
    assert fit.tolerance == 5


def test_nan_distances():
    with refused("NaN"):
        shamble.fit(lambda p, random: [np.nan], [1], priors=ANY)
    fit = shamble.fit(
        lambda p, random: [p["mu"] if p["mu"] > 0 else np.nan],
        [0],
        priors=ANY,
        tolerances=[0.1],
        seed=1,
    )
    assert fit.posterior["mu"].min() > 0


def test_a_singular_kernel():
    fit = shamble.fit(
        lambda p, random: [p["mu"]],
        [1],
        priors={"mu": "uniform(0, 2)"},
        method="abc-pmc",
        tolerances=10.0 ** -np.arange(0, 60, 2),
        particles=20,
        seed=1,
    )
    assert "singular" in fit.warnings[0]
    assert fit.posterior["mu"].mean() == pytest.approx(1)


def test_collapsed_weights():
    fit = shamble.fit(
        lambda p, random: [random.normal(p["mu"], 0.01)],
        [0],
        priors=dict.fromkeys(["mu", *"abcde"], "loguniform(1e-200, 1)"),
        method="abc-pmc",
        tolerances=[50, 40],
        particles=500,
        seed=1,
    )
    assert "collapsed" in fit.warnings[0]
    assert fit.tolerance == 50


def test_ctrl_c_keeps_the_last_generation():
    def impatient(done, doing):
        if doing.startswith("tolerance 1:"):
            raise KeyboardInterrupt

    fit = sizr(method="abc-pmc", tolerances=SCHEDULE, particles=100, progress=impatient)
    assert "interrupted" in fit.warnings[0]
    assert fit.tolerance == 5


def test_a_users_own_distance_and_summaries():
    fit = sizr(
        method="abc-rejection",
        simulations=4000,
        keep=0.01,
        summaries=lambda counts: counts["zombies"][-1],
        distance=lambda made, seen: abs(made[0] - seen[0]),
    )
    seen, made = (
        fit.counts.columns["zombies"][-1],
        shamble.forecast(fit, 0).states["Z"].values[:, -1],
    )
    assert np.abs(made - seen).max() <= fit.tolerance + 1e-6


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"method": "smc"}, "abc-smc"),
        ({"method": "pmmh"}, "--engine exact"),
        ({"method": "mh", "engine": "exact"}, "pmmh"),
        ({"method": "abc-pmc"}, "--tolerances"),
        ({"method": "abc-pmc", "tolerances": [1, 2]}, "must fall"),
        ({"keep": 0.1}, "abc-rejection"),
        ({"summaries": "peek"}, '"peak"'),
        ({"distance": "manhattan"}, "absolute"),
    ],
)
def test_refusals_name_the_way_out(options, phrase):
    with refused(phrase):
        sizr(**options)

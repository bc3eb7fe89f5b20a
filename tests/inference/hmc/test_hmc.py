"""hmc on paths and hierarchies, against closed forms and smc."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import shamble
from tests.support import assert_posterior, model, refused

ROWS = 60


def random_walk(noise):
    """A level that is seen with normal noise, so that all but its sd can be integrated out."""
    return model(
        {"X": 0},
        parameters={"level": 0, "sd": 1},
        drift={"level": {"every": 1, "sd": "sd", "scale": "plain"}},
        priors={"sd": "halfnormal(1)"},
        observe={"seen": f"normal(level, {noise})"},
    )


@pytest.mark.parametrize(
    ("noise", "variances"),
    [
        ("0.02", [0.02**2] * ROWS),
        ("5", [25] * ROWS),
        ("0.02 if t < 8.5 else 5", [0.02**2] * 8 + [25] * (ROWS - 8)),
    ],
    ids=["levels", "funnel", "both"],
)
def test_a_random_walk_matches_quadrature(noise, variances):
    steps = np.minimum.outer(np.arange(ROWS), np.arange(ROWS))
    seen = np.random.default_rng(1).multivariate_normal(
        np.zeros(ROWS), 0.09 * steps + np.diag(variances)
    )
    sds = np.arange(0.001, 4, 0.002)
    heights = np.array(
        [
            stats.multivariate_normal.logpdf(seen, cov=sd**2 * steps + np.diag(variances))
            for sd in sds
        ]
    )
    weights = np.exp(heights) * stats.halfnorm.pdf(sds) * 0.002
    mean = np.average(sds, weights=weights)
    fit = shamble.fit(
        random_walk(noise), pd.DataFrame({"day": range(1, ROWS + 1), "seen": seen}), seed=1
    )
    assert fit.method == "hmc"
    assert_posterior(
        fit, {"sd": {"mean": mean, "sd": np.average((sds - mean) ** 2, weights=weights) ** 0.5}}
    )
    assert fit.log_evidence == pytest.approx(np.log(weights.sum()), abs=0.1)
    assert fit._diagnostics["divergences"] < 10


def test_a_hierarchy_of_parameters_matches_quadrature():
    """Rubin's eight schools, whose funnel is the textbook's."""
    effects, errors = (
        np.array([28, 8, -3, 7, -1, 1, 18, 12]),
        np.array([15, 10, 16, 11, 9, 11, 10, 18]),
    )
    schools = model(
        {"X": 0},
        parameters={"mu": 0, "tau": 1} | {f"s{n}": 0 for n in range(8)},
        priors={"mu": "normal(0, 5)", "tau": "halfnormal(10)"}
        | {f"s{n}": "normal(mu, tau)" for n in range(8)},
        observe={f"y{n}": f"normal(s{n}, {error})" for n, error in enumerate(errors)},
    )
    fit = shamble.fit(
        schools,
        {"day": [1]} | {f"y{n}": [each] for n, each in enumerate(effects)},
        method="hmc",
        seed=1,
    )
    taus = np.arange(0.025, 60, 0.05)
    weights = np.array(
        [
            stats.multivariate_normal.pdf(effects, cov=25 + np.diag(errors**2 + tau**2))
            for tau in taus
        ]
    )
    weights *= stats.halfnorm.pdf(taus, scale=10) * 0.05
    mean = np.average(taus, weights=weights)
    assert_posterior(
        fit, {"tau": {"mean": mean, "sd": np.average((taus - mean) ** 2, weights=weights) ** 0.5}}
    )
    assert fit.log_evidence == pytest.approx(np.log(weights.sum()), abs=0.1)


def test_an_outbreak_with_drift_delays_and_weekdays_agrees_with_smc():
    chosen = (
        shamble.load("seir")
        .with_parameters(sigma=0.5, gamma=0.25, population=1e5)
        .with_overlay(
            {
                "parameters": {"wobble": 0.2, "I0": 20},
                "priors": {"wobble": "halfnormal(0.3)"},
                "drift": {"beta": {"every": 7, "sd": "wobble"}},
                "delays": {"wait": "gamma(3, 1)"},
                "observe": {
                    "cases": "negbin(weekday(0.2) * new(infect, wait), 1 / overdispersion)",
                    "infected": False,
                },
            }
        )
    )
    counts = shamble.simulate(chosen, 35, observe=True, seed=1).isel(run=0)
    by_hmc, by_smc = (
        shamble.fit(chosen, counts[["cases"]], seed=1, method=each) for each in (None, "smc")
    )
    assert_posterior(
        by_hmc, by_smc.summary().loc[["beta", "wobble", "overdispersion"]].to_dict("index")
    )
    assert by_hmc.log_evidence == pytest.approx(by_smc.log_evidence, abs=0.2)


def test_a_second_mode_is_not_passed_over_in_silence():
    mirror = model(
        {"X": 0},
        parameters={"a": 1},
        priors={"a": "normal(0, 3)"},
        observe={"y": "normal(a^2, 0.1)"},
    )
    fit = shamble.fit(mirror, {"day": [1], "y": [4]}, method="hmc", seed=1)
    assert fit.verdict == "doubtful"
    assert "cannot cross" in fit.warnings[0]


def test_a_budget_gives_what_there_is():
    counts = pd.DataFrame({"day": range(1, 21), "seen": np.sin(np.arange(20))})
    whole = shamble.fit(random_walk("1"), counts, seed=1)
    fit = shamble.fit(random_walk("1"), counts, seed=1, simulations=int(0.8 * whole.simulations))
    assert fit.simulations < whole.simulations
    assert "stopped early" in " ".join(fit.warnings)
    with refused("before it had any result"):
        shamble.fit(random_walk("1"), counts, seed=1, simulations=100)


def test_too_many_unknowns_are_refused_at_once():
    with refused("at most 2,000 unknowns", "every"):
        shamble.fit(random_walk("1"), pd.DataFrame({"day": range(1, 2100), "seen": 0.0}))

import numpy as np
import pytest
from scipy import special, stats

import shamble
from tests.support import CASES, assert_posterior, expected, model


@pytest.mark.parametrize("prior", ["normal(0, 3)", "uniform(-500, 500)"])
def test_ten_correlated_parameters(prior):
    """A polynomial's coefficients have a Gaussian posterior, with correlations beyond 0.99."""
    names, days, noise = [f"p{i}" for i in range(10)], np.arange(1.0, 41), 1e-3
    curve = " + ".join(f"{name} * (t / 20 - 1)**{i}" for i, name in enumerate(names))
    polynomial = model(
        {"X": 1},
        parameters=dict.fromkeys(names, 1),
        priors=dict.fromkeys(names, prior),
        observe={"y": f"normal({curve}, {noise})"},
    )
    seen = shamble.simulate(polynomial, 40, observe=True, seed=1)
    y, design, flat = (
        seen["y"].values[0],
        np.vander(days / 20 - 1, 10, increasing=True),
        "uniform" in prior,
    )
    covariance = np.linalg.inv(design.T @ design / noise**2 + (0 if flat else np.eye(10) / 9))
    mean = covariance @ design.T @ y / noise**2
    log_prior = -10 * np.log(1000) if flat else stats.norm.logpdf(mean, 0, 3).sum()
    log_volume = np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
    evidence = stats.norm.logpdf(y, design @ mean, noise).sum() + log_prior + log_volume

    fit = shamble.fit(polynomial, seen, seed=1)
    assert_posterior(
        fit,
        {
            n: {"mean": m, "sd": v**0.5}
            for n, m, v in zip(names, mean, np.diag(covariance), strict=True)
        },
    )
    assert fit.log_evidence == pytest.approx(evidence, abs=0.1)
    assert fit.warnings == ()


def test_ten_rates_along_a_chain():
    rates = {
        f"{way}{i}": rate + 0.05 * i for way, rate in (("k", 0.4), ("b", 0.1)) for i in range(5)
    }
    flows = {f"on{i}": f"X{i} -> X{i + 1} : k{i} * X{i}" for i in range(5)}
    flows |= {f"back{i}": f"X{i + 1} -> X{i} : b{i} * X{i + 1}" for i in range(5)}
    chain = model(
        {f"X{i}": 1000 * (i == 0) for i in range(6)},
        flows,
        parameters=rates,
        priors=dict.fromkeys(rates, "loguniform(0.02, 2)"),
        observe={f"x{i}": f"normal(X{i}, 5)" for i in (0, 2, 3, 5)},
    )
    assert_recovers(chain, days=20)


def assert_recovers(truth, days):
    seen = shamble.simulate(truth, days, observe=True, seed=1)
    one, other = (shamble.fit(truth, seen, seed=seed) for seed in (1, 2))
    assert_posterior(one, other.summary().T.to_dict())
    assert one.log_evidence == pytest.approx(other.log_evidence, abs=0.1)
    for name, row in one.summary().iterrows():
        assert abs(row["mean"] - truth.parameters[name]) < 4 * row["sd"]
    assert not any("converged" in warning for warning in one.warnings)


def test_predators_and_prey_with_unknown_noise():
    """A flat line with large noise is a broad false mode, and each wrong period is another."""
    cycles = model(
        {"X": 30, "Y": 10},
        {
            "born": "-> X : a * X",
            "eaten": "X -> : b * X * Y",
            "fed": "-> Y : d * X * Y",
            "die": "Y -> : c * Y",
        },
        parameters={"a": 1.1, "b": 0.04, "c": 0.9, "d": 0.02, "sigma": 5},
        priors=dict.fromkeys("ac", "uniform(0, 3)")
        | dict.fromkeys("bd", "uniform(0, 0.2)")
        | {"sigma": "loguniform(0.1, 100)"},
        observe={"prey": "normal(X, sigma)"},
    )
    assert_recovers(cycles, days=60)


def test_modes_get_their_true_weights():
    """Counted once a day, an oscillator at w looks like one at 2π - w or 2π + w."""
    spring = model(
        {"X": 1, "V": 0},
        {"x": "-> X : V", "v": "V -> : w^2 * X"},
        parameters={"w": 1.3},
        priors={"w": "exponential(0.3, upper=9)"},
        observe={"x": "normal(X, 0.5)"},
    )
    seen = shamble.simulate(spring, 30, observe=True, seed=1)
    grid = np.linspace(0, 9, 90_001)
    logs = stats.norm.logpdf(seen["x"].values, np.cos(np.outer(grid, seen["day"])), 0.5).sum(axis=1)
    logs += stats.truncexpon.logpdf(grid, 2.7, scale=1 / 0.3)
    fit = shamble.fit(spring, seen, seed=1)
    edges = [0, np.pi, 2 * np.pi, 9]
    wanted = np.histogram(grid, edges, weights=special.softmax(logs))[0]
    assert np.histogram(fit.posterior["w"], edges)[0] / 8000 == pytest.approx(wanted, abs=0.025)
    assert fit.log_evidence == pytest.approx(special.logsumexp(logs) + np.log(1e-4), abs=0.05)


def test_a_prior_full_of_stiff_draws():
    wide = shamble.load(CASES / "wakefield/pairs.toml").with_overlay(
        {"priors": {"beta": "uniform(0, 1e-4)"}}
    )
    fit = shamble.fit(wide, CASES / "wakefield/sd500.csv", seed=1)
    narrow = expected("wakefield", "sd500.csv", "pairs.toml", "log_evidence")
    assert fit.log_evidence == pytest.approx(narrow - np.log(1e4), abs=0.3)

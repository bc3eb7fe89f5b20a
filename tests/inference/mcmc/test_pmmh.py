import numpy as np
import pytest
from scipy import stats

import shamble
from shamble.decide.closest_runs import accepted_runs
from tests.support import CASES, assert_posterior, expected, model, refused

DORMITORY = CASES / "dormitory/model.toml", CASES / "dormitory/sick.csv"
DYING = model(
    {"X": 40},
    {"die": "X -> : rate * X"},
    parameters={"rate": 0.2},
    priors={"rate": "uniform(0, 1)"},
    observe={"x": "exact(X)"},
    engine="exact",
)


@pytest.mark.parametrize("seed", [1, 2])
def test_dormitory(seed):
    fit = shamble.fit(*DORMITORY, seed=seed)
    assert (fit.method, fit.warnings) == ("pmmh", ())
    assert_posterior(fit, expected("dormitory", "posterior"))
    assert fit.log_evidence == pytest.approx(expected("dormitory", "log_evidence"), abs=0.1)


def test_eyam():
    fit = shamble.fit(CASES / "eyam/model.toml", CASES / "eyam/counts.csv", seed=1)
    assert_posterior(fit, expected("eyam", "posterior"), sds=0.3)


@pytest.mark.parametrize("engine", ["exact", "stepped"])
def test_new_events_with_a_missing_row(engine):
    arriving = model(
        {"X": 0},
        {"arrive": "-> X : rate"},
        parameters={"rate": 1},
        priors={"rate": "gamma(2, 1)"},
        observe={"n": "binomial(new(arrive), 0.5)"},
    )
    fit = shamble.fit(arriving, {"day": [1, 2, 4, 5], "n": [2, 0, 3, 1]}, engine=engine, seed=1)
    assert_posterior(fit, {"rate": {"mean": 8 / 3, "sd": 8**0.5 / 3}})


def test_a_forecast_carries_on_from_the_data():
    fit = shamble.fit(DYING, {"day": [1, 2, 3], "x": [30, 29, 20]}, seed=1)
    outlook = shamble.forecast(fit, 2, chance="X <= 12")
    assert (outlook.states["X"].sel(day=[1, 2, 3]) == [30, 29, 20]).all()
    wanted = stats.binom(20, np.exp(-2 * fit.posterior["rate"].values)).cdf(12).mean()
    assert outlook.chances["X <= 12"][5] == pytest.approx(wanted, abs=0.035)


def test_accepted_runs_can_be_made_again(tmp_path):
    data = {"day": [1, 2], "x": [30, 25]}
    shamble.fit(DYING, data, method="abc-smc", tolerances=[0], particles=100, seed=1).save(
        tmp_path / "fit.nc"
    )
    _, runs = accepted_runs(shamble.load_fit(tmp_path / "fit.nc"), 100)["x"]
    assert (data["x"] == runs.T).all()


def test_an_impossible_row_is_named():
    with refused("cannot produce x = 35"):
        shamble.fit(DYING, {"day": [1, 2], "x": [30, 35]}, seed=1)


@pytest.mark.parametrize(
    "options", [{"particles": 160}, {"method": "abc-smc", "particles": 100, "simulations": 5000}]
)
def test_a_seed_gives_one_answer_on_any_threads(options):
    one, three = (shamble.fit(*DORMITORY, seed=1, threads=n, **options) for n in (1, 3))
    assert one.posterior.equals(three.posterior)


def test_chains_take_over_when_importance_sampling_does_not_pay(monkeypatch):
    monkeypatch.setattr("shamble.inference.mcmc.pseudo_marginal.LEAST_EFFECTIVE_SHARE", 1)
    monkeypatch.setattr("shamble.inference.mcmc.pseudo_marginal.ROUNDS_OF_GRACE", 1)
    fit = shamble.fit(*DORMITORY, seed=1)
    assert fit._diagnostics["steps"]
    assert_posterior(fit, expected("dormitory", "posterior"))


def test_a_hopeless_filter_gives_up_and_names_the_row(monkeypatch):
    monkeypatch.setattr("shamble.inference.mcmc.pmmh._Filters.most_particles", 200)
    tight = DYING.with_overlay({"compartments": {"X": 4000}, "observe": {"x": "normal(X, 1)"}})
    data = {"day": [1, 2, 3, 4], "x": [3270, 2680, 1900, 1555]}
    fit = shamble.fit(tight, data, engine="stepped", dt=1, seed=1)
    assert fit.verdict != "fits"
    assert "too noisy" in (said := " ".join(fit.warnings)) and "x = 1,900" in said.replace(
        "1900", "1,900"
    )


def test_keys_from_an_earlier_stepped_engine_are_not_replayed(tmp_path, monkeypatch):
    options = {"method": "abc-rejection", "simulations": 4000, "engine": "stepped", "seed": 1}
    fit = shamble.fit(DYING, {"day": [1, 2], "x": [30, 25]}, **options)
    monkeypatch.setattr("shamble.inference.results.fit.REVISION", 1)
    fit.save(tmp_path / "fit.nc")
    opened = shamble.load_fit(tmp_path / "fit.nc")
    assert opened._keys is None and opened.posterior.equals(fit.posterior)
    assert np.abs(accepted_runs(opened, 20)["x"][1].T - [30, 25]).mean() < 1

import numpy as np
import pytest
from scipy import stats

import shamble
from shamble.inference.abc.regression import Ridge
from shamble.inference.methods import named
from tests import calibration
from tests.inference.abc.small_map import UNKNOWNS, fit_to_made_up_counts
from tests.support import CASES, expected, refused

SCHOOL = CASES / "school/model.toml", CASES / "school/in_bed.csv"
PRIORS = {"mean": "normal(0, 2)"}


def sample(parameters, random):
    return random.normal(parameters["mean"], 1, 20)


def test_the_school_comes_near_its_exact_posterior():
    fit = shamble.fit(*SCHOOL, method="abc-smc", summaries="learnt", simulations=100_000, seed=1)
    assert fit.simulations == 100_000
    for name, wanted in expected("school", "posterior").items():
        found = fit.summary().loc[name]
        assert abs(found["mean"] - wanted["mean"]) < 0.25 * wanted["sd"], name
        assert found["sd"] == pytest.approx(wanted["sd"], rel=0.25), name


def test_a_few_hundred_runs_are_calibrated():
    random, scores, spreads = np.random.default_rng(1), [], []
    for seed in range(40):
        data = sample({"mean": (truth := random.normal(0, 2))}, random)
        found = shamble.fit(sample, data, priors=PRIORS, simulations=400, seed=seed).summary()
        scores.append((found.loc["mean", "mean"] - truth) / found.loc["mean", "sd"])
        spreads.append(found.loc["mean", "sd"])
    assert 0.001 < stats.chi2.cdf(np.square(scores).sum(), len(scores)) < 0.999
    assert np.median(spreads) == pytest.approx(20.25**-0.5, rel=0.2)


def test_a_map_is_fitted_and_forecast_from_500_runs(tmp_path):
    truth, fit = fit_to_made_up_counts(1, 500)
    assert (fit.method, fit.simulations, fit.verdict) == ("abc-smc", 500, "fits")
    for name in UNKNOWNS:
        found = fit.summary().loc[name]
        assert abs(found["mean"] - truth[name]) < 3 * found["sd"]
    fit.save(tmp_path / "fit.nc")
    outlook = shamble.forecast(shamble.load_fit(tmp_path / "fit.nc"), 4, seed=1)
    infected = 3000 - 15 - outlook.states["S"].sel(day=40).median()
    assert infected == pytest.approx(fit.counts.columns["cases"].sum(), rel=0.1)


def test_its_check_catches_a_regression_that_flatters_itself(monkeypatch):
    plain = Ridge.__init__

    def flattering(self, regressors, targets, leaves_out=False):
        plain(self, regressors, targets, leaves_out)
        self.misses *= 0.3 if leaves_out else 1

    monkeypatch.setattr(Ridge, "__init__", flattering)
    fit = shamble.fit(sample, np.linspace(-1, 2, 20), priors=PRIORS, simulations=12_000, seed=1)
    assert fit.verdict == "doubtful" and "held the truth only" in fit.warnings[0]


def test_counts_that_no_run_is_like_do_not_fit():
    fit = shamble.fit(sample, np.linspace(-30, 30, 20), priors=PRIORS, simulations=500, seed=1)
    assert fit.verdict == "misses"


def test_misses_are_those_of_fits_without_each_run(monkeypatch):
    monkeypatch.setattr("shamble.inference.abc.regression.PENALTIES", np.array([1e-12]))
    random = np.random.default_rng(1)
    regressors, targets = random.normal(size=(3, 25)), random.normal(size=(1, 25))
    table = np.vstack([regressors, np.ones(25)]).T
    wanted = [
        targets[0, run]
        - table[run] @ np.linalg.lstsq(np.delete(table, run, 0), np.delete(targets, run))[0]
        for run in range(25)
    ]
    assert Ridge(regressors, targets, leaves_out=True).misses[0] == pytest.approx(wanted)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "abc-rejection"},
        {"method": "abc-smc", "tolerances": [1]},
        {"method": "synthetic"},
    ],
)
def test_where_summaries_must_stay_fixed_it_is_refused(options):
    with refused("learnt", "abc-smc"):
        shamble.fit(*SCHOOL, summaries="learnt", **options)


def test_it_passes_the_calibration_harness(monkeypatch):
    options = {"method": "abc-smc", "summaries": "learnt", "simulations": 2000, "threads": 1}
    monkeypatch.setattr(calibration, "options_for", lambda method: options)
    assert calibration.p_value(calibration.ranks(named("abc-smc"), 40)) > 0.001

import arviz_stats
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import shamble
from shamble.inference.verdict.patterns import PatternKind, patterns
from tests.inference.test_cases import fit_case
from tests.outbreaks import coverage, verdict_on
from tests.support import model

TWO_WAVES = pd.DataFrame(
    {"day": range(1, 41), "cases": np.rint(1 + 30 * np.sin(np.arange(40) / 6.4) ** 4)}
)
SIR = shamble.load("sir").with_parameters(population=2000, overdispersion=0.02)


@pytest.mark.parametrize("count", [8, 30, 300])
def test_chance_makes_a_pattern_no_more_often_than_its_p_value_says(count):
    random = np.random.default_rng(count)
    found = [
        {(each.kind, each.chance < 0.02) for each in patterns(random.normal(size=(count, 1)))}
        for _ in range(1000)
    ]
    for kind in PatternKind:
        assert sum((kind, True) in each for each in found) < 20 + 4 * 20**0.5


def test_right_models_fit_and_wrong_ones_miss():
    assert [verdict_on(seed, "steady") for seed in range(5)].count("fits") >= 4
    wrong = [
        verdict_on(seed, change) for seed in range(2) for change in ("lockdown", "second wave")
    ]
    assert wrong.count("misses") >= 3


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "hmc"},
        {"method": "abc-smc", "particles": 200},
        {"engine": "stepped", "dt": 0.5, "particles": 100, "simulations": 300_000},
    ],
    ids=["smc", "hmc", "abc", "pmmh"],
)
def test_a_second_wave_is_a_miss_by_any_method(options):
    fit = shamble.fit(SIR.with_parameters(I0=3), TWO_WAVES, seed=1, **options)
    assert fit.verdict == "misses"
    assert fit.warnings[0].startswith("The model misses")


def test_drift_mends_it():
    assert (
        shamble.fit(
            SIR.with_overlay("drift").with_parameters(drift_step=4), TWO_WAVES, seed=1
        ).verdict
        == "fits"
    )


@pytest.mark.parametrize("method", ["abc-rejection", "synthetic"])
def test_a_rough_posterior_is_not_the_models_fault(method):
    options = (
        {"simulations": 20_000}
        if method == "abc-rejection"
        else {"summaries": "total,peak", "particles": 400}
    )
    assert fit_case("school", method=method, seed=1, **options)[0].verdict != "misses"


def test_a_function_is_judged_by_its_own_runs():
    def verdict(data):
        priors = {"rate": "uniform(0, 100)"}
        return shamble.fit(
            lambda given, random: random.poisson(given["rate"], 8),
            data,
            priors=priors,
            summaries="total",
            particles=1000,
            seed=1,
        ).verdict

    assert verdict([48, 55, 51, 39, 60, 47, 52, 44]) == "fits"
    assert verdict([0, 2, 1, 0, 110, 95, 102, 99]) == "misses"


def test_counts_with_less_noise_than_the_model_allows_still_fit():
    decay = model(
        {"X": 1000},
        {"go": "X -> : rate * X"},
        parameters={"rate": 0.1},
        priors={"rate": "uniform(0, 1)"},
        observe={"x": "normal(X, 30)"},
    )
    days = np.arange(1, 31)
    assert (
        shamble.fit(decay, {"day": days, "x": 1000 * np.exp(-days / 10)}, seed=1).verdict == "fits"
    )


def test_a_miss_comes_first_and_has_no_headline(tmp_path):
    shamble.fit(SIR, TWO_WAVES, seed=1, out=tmp_path / "fit.nc")
    shamble.report(shamble.load_fit(tmp_path / "fit.nc"), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<h1>This model misses</h1>" in page
    assert "--with drift" in page.split("</header>")[0]
    assert '<ul class="answers">' not in page


def test_trend_covers_the_truth():
    fits, shares = zip(*map(coverage, range(1, 4)), strict=True)
    assert "misses" not in [each.verdict for each in fits]
    assert (np.mean(shares, axis=0) > [0.8, 0.6, 0.7]).all()


def test_an_unlearnt_shape_of_noise_is_no_warning_once_its_size_is_known():
    unit = "uniform(0, 1)"
    chosen = model(
        {"X": 0},
        parameters={"idle": 0.5, "size": 1, "shape": 0.5},
        priors={"idle": unit, "shape": unit, "size": "lognormal(0, 1)"},
        observe={"y": "normal(idle / 1000, size + shape / 1000)"},
    )
    counts = {"day": range(1, 41), "y": np.random.default_rng(1).normal(size=40)}
    (warning,) = shamble.fit(chosen, counts, seed=1).warnings
    assert "almost nothing about idle:" in warning
    (warning,) = shamble.fit(
        chosen.with_overlay({"priors": {"size": False}}), counts, seed=1
    ).warnings
    assert "almost nothing about idle and shape:" in warning


def test_arviz_finds_the_likelihood_and_the_samplers_statistics(tmp_path):
    fit, _ = fit_case("wakefield 500", method="hmc", seed=1, out=tmp_path / "fit.nc")
    tree = xr.load_datatree(tmp_path / "fit.nc", engine="h5netcdf")
    draw = {name: fit.posterior[name].values[3, 7] for name in fit.model.priors}
    run = shamble.simulate(fit.model.with_parameters(**draw), fit.counts.days[-1]).isel(run=0)
    is_seen = ~np.isnan(seen := fit.counts.columns["zombies"])
    wanted = stats.norm.logpdf(seen, run["Z"].sel(day=fit.counts.days), 500)[is_seen]
    assert tree["log_likelihood"]["zombies"][3, 7].values == pytest.approx(wanted, abs=1e-3)
    assert np.isfinite(arviz_stats.loo(tree, var_name="zombies").elpd)
    assert tree["sample_stats"]["diverging"].dtype == bool
    assert shamble.load_fit(tmp_path / "fit.nc")._statistics.keys() == fit._statistics.keys()


@pytest.mark.parametrize(("share", "is_warned"), [(1, False), (0.3, True)])
def test_a_last_day_that_looks_unfinished_is_pointed_out(share, is_warned):
    counts = np.random.default_rng(1).poisson(100 * np.exp(0.05 * np.arange(21)))
    counts[-1] *= share
    fit = shamble.fit("trend", {"day": range(1, 22), "cases": counts}, particles=400, seed=1)
    assert ("pulls the trend down" in " ".join(fit.warnings)) == is_warned

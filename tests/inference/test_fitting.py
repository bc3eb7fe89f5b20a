import gc
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import shamble
from tests.support import CASES, ROOT, assert_posterior, model, refused

SZ = shamble.load(CASES / "one-parameter/model.toml")
HUMANS = CASES / "one-parameter/sd50.csv"
ARRIVALS = model(
    {"X": 0},
    {"come": "-> X : rate"},
    parameters={"rate": 1},
    priors={"rate": "gamma(2, 0.5)"},
    observe={"New Cases": "poisson(new(come))"},
)


@pytest.mark.parametrize(
    ("text", "options", "events", "time"),
    [
        ("day,new_cases\n1,3\n2,5\n3,\n4,4\n6,2\n7,6", {}, 20, 5),
        ("day,new_cases\n2,3\n4,5\n6,4", {"interval": 1}, 12, 3),
        ("day,new_cases\n0,9\n1,3\n2,5", {}, 8, 2),
        ("day,new_cases\n1,3\n2,\n3,9\n7,30", {"cumulative": True}, 30, 7),
        ("week,new_cases\n2020-W01,20\n2020-W02,30\n2020-W04,25", {}, 75, 21),
    ],
)
def test_new_covers_the_right_span(write, text, options, events, time):
    exact = stats.gamma(2 + events, scale=1 / (0.5 + time))
    fit = shamble.fit(ARRIVALS, write(text), seed=1, **options)
    assert_posterior(fit, {"rate": {"mean": exact.mean(), "sd": exact.std()}}, sds=0.06)


def test_the_evidence_counts_the_impossible_part_of_the_prior():
    half_negative = model(
        {"X": "x"},
        parameters={"x": 1},
        priors={"x": "uniform(-30, 10)"},
        observe={"y": "normal(X, 1)"},
    )
    fit = shamble.fit(half_negative, {"day": [1], "y": [0]}, seed=1)
    assert fit.log_evidence == pytest.approx(np.log(0.5 / 40), abs=0.02)


def test_the_day_of_an_intervention_can_be_fitted():
    locked = (
        shamble.load("sir")
        .with_parameters(I0=5, gamma=0.25, overdispersion=0.01)
        .with_overlay(
            {
                "parameters": {"lockdown": 12.4},
                "priors": {"lockdown": "uniform(0, 30)"},
                "interventions": [{"day": "lockdown", "set": {"beta": "beta / 4"}}],
            }
        )
    )
    row = (
        shamble.fit(locked, shamble.simulate(locked, 30, observe=True, seed=1), seed=1)
        .summary()
        .loc["lockdown"]
    )
    assert abs(row["mean"] - 12.4) < 4 * row["sd"] < 3


@pytest.mark.parametrize(
    ("overlay", "options", "phrase"),
    [
        ({"priors": {"beta": "uniform(0, 0.00095)"}}, {}, "beta presses on the edge"),
        ({"priors": {"beta": "uniform(0.00102, 1)"}}, {}, "beta presses on the edge"),
        ({"priors": {"beta": "normal(0.0012, 2e-5)"}}, {}, "disagree"),
        ({"parameters": {"idle": 1}, "priors": {"idle": "gamma(2, 1)"}}, {}, "nothing about idle:"),
        ({}, {"particles": 40}, "not converged"),
        ({}, {"particles": 64, "method": "mh"}, "not converged"),
    ],
)
def test_warnings(overlay, options, phrase):
    assert phrase in " ".join(
        shamble.fit(SZ.with_overlay(overlay), HUMANS, seed=1, **options).warnings
    )


def test_an_outlier_is_named(write):
    fit = shamble.fit(SZ, write(HUMANS.read_text().replace("1013.8", "101.38")), seed=1)
    assert "cannot produce humans = 101.38 in line 4 (day 3)" in fit.warnings[0]


@pytest.mark.parametrize(
    ("noise", "count", "phrases"),
    [
        ("binomial(S, 0.5)", 5000, ["cannot produce humans = 5000 in line 3"]),
        ("poisson(S)", 2.5, ["line 3", "whole numbers"]),
        ("lognormal(log(S), 1)", 0, ["line 3", "above 0"]),
    ],
)
def test_impossible_counts_are_named(write, noise, count, phrases):
    narrow = SZ.with_overlay(
        {"observe": {"humans": noise}, "priors": {"beta": "uniform(0, 0.001)"}}
    )
    with refused(*phrases):
        shamble.fit(narrow, write(f"day,humans\n1,500\n2,{count}"), seed=1)


def test_columns_must_match(write):
    with refused('"humans"', '"people"', "--column"):
        shamble.fit(SZ, write("day,people,dogs\n1,5,1\n2,4,1"))


def test_a_fit_is_saved_whole(patrol_fit, tmp_path):
    patrol_fit.save(tmp_path / "fit.nc")
    back = shamble.load_fit(tmp_path / "fit.nc")
    assert back.posterior.equals(patrol_fit.posterior)
    assert repr(back) == repr(patrol_fit)
    assert back.counts._source == patrol_fit.counts._source
    assert shamble.forecast(back).counts.equals(shamble.forecast(patrol_fit).counts)
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert tree["posterior"]["beta"].dims == ("chain", "draw")


@pytest.mark.parametrize("keep", [0, 0.5])
def test_a_damaged_fit_is_refused(patrol_fit, tmp_path, keep):
    patrol_fit.save(path := tmp_path / "fit.nc")
    path.write_bytes(path.read_bytes()[: int(keep * path.stat().st_size)])
    with refused("damaged"):
        shamble.load_fit(path)


def test_format_1_still_opens():
    fit = shamble.load_fit(ROOT / "tests/formats/fit-1.nc")
    assert fit.model == shamble.load(ROOT / "tests/formats/model-1.toml")
    assert fit.counts.columns["zombies"].tolist() == [123, 127, 104, 92, 74]
    assert fit.posterior["beta"].size == 160
    assert shamble.forecast(fit, 10).states["Z"].notnull().all()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "abc-rejection", "simulations": 50_000},
        {"engine": "exact", "simulations": 50_000},
    ],
)
def test_no_batch_waits_for_the_garbage_collector(options):
    """The command line collects seldom, so arrays held by a cycle would pile up."""
    arguments = (CASES / "school/model.toml", CASES / "school/in_bed.csv")
    shamble.fit(*arguments, seed=1, **options)
    gc.collect()
    gc.disable()
    tracemalloc.start()
    try:
        shamble.forecast(shamble.fit(*arguments, seed=1, **options), 5)
        before = tracemalloc.get_traced_memory()[0]
        gc.collect()
        assert before - tracemalloc.get_traced_memory()[0] < 2e6
    finally:
        tracemalloc.stop()
        gc.enable()

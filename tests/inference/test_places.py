"""Fits of many places, against the closed forms of linear, Gaussian models."""

import numpy as np
import pandas as pd
import pytest

import shamble
from tests.support import FAULTS, ROOT, model, refused

PLACES, DAYS, NOISE = "abc", np.arange(1.0, 7), 0.5
SEEN = np.array(
    [[0.4, 1.1, 0.9, 2.0, 2.2, 1.7], [2.5, 2.9, 3.8, 3.1, 4.4, 4.0], [-1, -0.2, 0.3, 0.1, 1.5, 0.8]]
)
COUNTS = pd.DataFrame({"day": np.tile(DAYS, 3), "town": np.repeat([*PLACES], 6), "x": SEEN.ravel()})
POOLED = model(
    {"X": 1},
    parameters={"middle": 0, "own": 0, "common": 0},
    priors={"middle": "normal(0, 2)", "own": "normal(middle, 0.7)"},
    drift={"common": {"every": 1, "sd": 0.6, "persistence": 0.8, "scale": "plain"}},
    observe={"x": f"normal(own + common, {NOISE})"},
    shared=["middle", "common"],
)
STEADY = model(
    {"X": "population"},
    {"arrive": "-> X : rate * population"},
    parameters={"rate": 1, "population": 1, "common": 1},
    priors={"rate": "gamma(2, 1)"},
    observe={"cases": "poisson(common * new(arrive))"},
)


def closed_form():
    """The mean and covariance of middle, the three places' own, and the path's six levels."""
    root = np.zeros((10, 10))
    root[:4, 0], root[1:4, 1:4] = 2, 0.7 * np.eye(3)
    lags = np.subtract.outer(np.arange(6), np.arange(6))
    root[4:, 4:] = 0.6 * np.tril(0.8 ** np.abs(lags))
    design = np.hstack(
        [np.zeros((18, 1)), np.eye(3).repeat(6, axis=0), np.tile(np.eye(6, k=-1), (3, 1))]
    )
    covariance = np.linalg.inv(np.linalg.inv(root @ root.T) + design.T @ design / NOISE**2)
    return covariance @ design.T @ SEEN.ravel() / NOISE**2, covariance


@pytest.mark.parametrize("method", [None, "hmc", "smc"])
def test_what_is_shared_is_one_unknown(method):
    fits = shamble.fit(POOLED, COUNTS, by="town", method=method, seed=1)
    assert fits["a"].method == (method or "laplace")
    posteriors = [each.posterior for each in fits.values()]
    assert posteriors[0][["middle", "common drift"]].equals(
        posteriors[2][["middle", "common drift"]]
    )
    path = posteriors[0]["common drift"].values.reshape(-1, 5).T
    draws = np.array(
        [
            posteriors[0]["middle"].values.ravel(),
            *(each["own"].values.ravel() for each in posteriors),
            *path,
        ]
    )
    mean, covariance = closed_form()
    sds = np.sqrt(covariance.diagonal())[:9]
    assert (draws.mean(axis=1) - mean[:9]) / sds == pytest.approx(0, abs=0.13)
    assert np.cov(draws) / np.outer(sds, sds) == pytest.approx(
        covariance[:9, :9] / np.outer(sds, sds), abs=0.15
    )


@pytest.mark.parametrize("method", ["laplace", "hmc", "smc"])
def test_every_method_leaves_an_outlier_out_of_the_sharing(method):
    wild = np.array([1.0, 9, -6, 12, -3, 14])
    counts = pd.concat([pd.DataFrame({"day": DAYS, "town": "0", "x": wild}), COUNTS])
    fits = shamble.fit(POOLED, counts, by="town", method=method, seed=1)
    is_excluded = [any(w.code == "excluded-place" for w in f._warnings) for f in fits.values()]
    assert is_excluded == [True, False, False, False]
    assert fits["a"].log_evidence is None

    # The outlier's own level is linear in what is shared, which it does not inform.
    mean, covariance = closed_form()
    precision = 1 / 0.7**2 + 6 / NOISE**2
    slopes = np.array([1 / 0.7**2, 0, 0, 0, *[-1 / NOISE**2] * 5, 0]) / precision
    own_mean = wild.sum() / NOISE**2 / precision + slopes @ mean
    wanted = {
        ("a", "middle"): (mean[0], covariance[0, 0]),
        ("a", "own"): (mean[1], covariance[1, 1]),
        ("0", "own"): (own_mean, 1 / precision + slopes @ covariance @ slopes),
    }
    for (place, name), (centre, variance) in wanted.items():
        draws = fits[place].posterior[name].values
        assert draws.mean() == pytest.approx(centre, abs=0.13 * variance**0.5)
        assert draws.var() == pytest.approx(variance, rel=0.15)


@pytest.mark.parametrize("method", ["laplace", "hmc"])
def test_one_of_only_two_places_can_be_an_outlier(method):
    counts = COUNTS[COUNTS["town"] != "c"].assign(x=[*SEEN[0], 1, 9, -6, 12, -3, 14])
    fits = shamble.fit(POOLED.with_parameters(middle=0), counts, by="town", method=method, seed=1)
    assert "excluded-place" in [warning.code for warning in fits["b"]._warnings]
    assert "excluded-place" not in [warning.code for warning in fits["a"]._warnings]


def test_laplace_and_hmc_agree_on_places_of_which_one_is_odd():
    def quantiles(method):
        fits = shamble.fit("flu", FAULTS / "odd_place.csv", by="place", method=method, seed=1)
        counts = shamble.forecast(fits, 14).counts["cases"].isel(day=-1)
        return counts.sel(quantile=[0.25, 0.5, 0.75])

    by_laplace, by_hmc = quantiles("laplace"), quantiles("hmc")
    assert by_hmc.values == pytest.approx(by_laplace.values, rel=0.08)
    assert by_hmc.sel(place="a", quantile=0.5) == pytest.approx(170, rel=0.1)


def steady_counts(**towns):
    return pd.concat(
        pd.DataFrame({"day": np.arange(len(own)) + 1, "town": town, "cases": own})
        for town, own in towns.items()
    )


def test_laplace_is_exact_far_from_a_gaussian():
    """With no cases, the rate's posterior is a gamma that leans on 0."""
    skewed = STEADY.with_overlay({"priors": {"rate": "gamma(1, 1)"}})
    found = shamble.fit(skewed, {"day": [1, 2, 3], "cases": [0, 1, 0]}, method="laplace", seed=1)
    assert found.summary().loc["rate", ["mean", "sd"]].tolist() == pytest.approx(
        [0.5, 2**0.5 / 4], rel=0.08
    )


def test_each_place_has_its_own_people_and_its_faults_stop_no_other(caplog):
    counts = steady_counts(
        small=[3, 1, 2, 2],
        large=[40, 38, 45, 41],
        quiet=[0, 0],
        slip=[4, -4, 5, 3],
        words=["many", 1, 2, 3],
        lost=[1, 2, 1, 1],
    )
    people = {"small": 1, "large": 100, "quiet": 1, "slip": 1, "words": 1}
    fits = shamble.fit(STEADY, counts, by="town", people=people, seed=1, particles=2000)
    wanted = {"large": 166 / 401, "quiet": 2 / 3, "slip": 14 / 4, "small": 10 / 5}
    assert {
        place: each.summary().loc["rate", "mean"] for place, each in fits.items()
    } == pytest.approx(wanted, rel=0.05)
    assert [fits[place].verdict for place in ("small", "slip")] == ["fits", "doubtful"]
    assert "is not a number" in fits.left_out["words"]
    assert "no population" in fits.left_out["lost"]
    assert '"lost" is left out' in caplog.text
    assert {each.today for each in shamble.forecast(fits, 2).values()} == {4}


def test_a_wild_place_does_not_move_what_is_shared():
    calm = {town: [50, 48, 53, 50, 49, 51] for town in "abcde"}
    drifting = STEADY.with_overlay(
        {
            "shared": ["common"],
            "drift": {"common": {"every": 1, "sd": 0.3}},
            "priors": {"rate": "lognormal(3, 2)"},
        }
    )
    fits = shamble.fit(
        drifting, steady_counts(**calm, wild=[50, 50, 50, 50, 50, 900]), by="town", seed=1
    )
    assert fits["a"].posterior["common drift"][..., -1].mean() == pytest.approx(0, abs=0.1)
    assert fits["a"].verdict == "fits" != fits["wild"].verdict
    assert any("left out when the shared" in each for each in fits["wild"].warnings)


def test_a_total_is_forecast_as_the_sum_with_one_future_for_what_is_shared():
    rows = COUNTS.assign(x=COUNTS["x"] + 20)
    whole = rows.groupby("day", as_index=False)["x"].sum().assign(town="all")
    raised = POOLED.with_overlay({"priors": {"middle": "normal(20, 2)"}})
    fits = shamble.fit(raised, pd.concat([rows, whole]), by="town", seed=1)
    assert (fits.total, [*fits]) == ("all", [*PLACES])
    outlooks = shamble.forecast(fits, 1, quantiles=[0.1587])
    assert outlooks["b"].counts.equals(shamble.forecast(fits["b"], 1, quantiles=[0.1587]).counts)
    low, middle = outlooks.counts["x"].sel(place="all", day=1, quantile=[0.1587, 0.5])
    mean, covariance = closed_form()
    weights = np.array([0, 1, 1, 1, 0, 0, 0, 0, 0, 3])
    sd = np.sqrt(weights @ covariance @ weights + 3 * NOISE**2)
    assert (middle, middle - low) == pytest.approx((60 + weights @ mean, sd), abs=0.1 * sd)


def test_a_saved_fit_opens_whole(tmp_path):
    fits = shamble.fit(POOLED, COUNTS, by="town", seed=1, particles=400, out=tmp_path / "fit.nc")
    again = shamble.load_fit(tmp_path / "fit.nc")
    assert again.summary().equals(fits.summary())
    assert shamble.forecast(again, 2).counts.equals(shamble.forecast(fits, 2).counts)


def test_a_fit_that_was_stopped_resumes_to_the_same_answer(tmp_path):
    def stop(done, step):
        if done > 0.5:
            raise KeyboardInterrupt

    options = {"by": "town", "seed": 1, "particles": 400, "out": tmp_path / "fit.nc"}
    assert "interrupted" in shamble.fit(POOLED, COUNTS, progress=stop, **options).warnings[0]
    resumed = shamble.fit(POOLED, COUNTS, resume=True, **options)
    assert resumed.resumed
    assert resumed.summary().equals(shamble.fit(POOLED, COUNTS, **options).summary())


def test_the_second_format_opens():
    fits = shamble.load_fit(ROOT / "tests/formats/fit-2-places.nc")
    assert (fits.by, fits.total, [*fits]) == ("town", "all", ["a", "b"])
    assert shamble.forecast(fits, 1).counts["cases"].sel(
        place="all", day=1, quantile=0.5
    ) == pytest.approx(100, rel=0.2)


@pytest.mark.parametrize(
    ("chosen", "options", "phrases"),
    [
        (POOLED, {"by": "city"}, ['no column "city"']),
        (POOLED, {"people": {"a": 1}}, ["needs --by"]),
        (POOLED, {"by": "town", "people": {"a": 1}}, ["the parameter population"]),
        (POOLED, {"by": "town", "method": "abc-smc"}, ["cannot fit places that share", "laplace"]),
        (POOLED, {"by": "town", "engine": "exact"}, ["places need a likelihood"]),
    ],
)
def test_faults(chosen, options, phrases):
    with refused(*phrases):
        shamble.fit(chosen, COUNTS, **options)


def test_what_is_shared_cannot_depend_on_what_is_not():
    with refused("own is shared, but depends on middle"):
        POOLED.with_overlay({"shared": ["own"]})

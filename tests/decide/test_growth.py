"""trend's generation time, and the rate of growth, against the Euler-Lotka equation."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import shamble
from shamble.present.export.records import as_record
from shamble.present.text import wording
from tests.support import model


@pytest.mark.parametrize(("mean", "sd"), [(5, 3), (3.6, 3.1), (15, 7), (3, 3)])
def test_trend_has_the_generation_time_that_it_is_given(mean, sd):
    """Near R = 1, log R is mean r - variance r² / 2."""

    def growth(r):
        chosen = shamble.load("trend").with_parameters(
            generation=mean, generation_sd=sd, R=r, wobble=0, imported=0
        )
        run = shamble.simulate(chosen, 300, rtol=1e-9).isel(run=0)
        assert run["Rt"][0] == pytest.approx(r)
        return np.log(run["cases"][-1] / run["cases"][-2]).item()

    rates = np.array([growth(np.exp(each)) for each in (0.03, -0.03)])
    found = np.linalg.solve(np.column_stack([rates, -(rates**2) / 2]), [0.03, -0.03])
    assert found == pytest.approx([mean, sd**2], rel=0.01)


def test_the_rate_of_growth_allows_for_stages():
    chosen = model(
        {"S": 1e12, "E": 0, "I": 10},
        {
            "infect": "S -> E : beta * S * I / N",
            "onset": "E -> I : E / 3",
            "recover": "I -> : I / 4",
        },
        parameters={"beta": 0.5},
        priors={"beta": "uniform(0.49999, 0.50001)"},
        stages={"E": 2, "I": 3},
        observe={"ill": "normal(I, 100)"},
    )
    fit = shamble.fit(chosen, {"day": [1], "ill": [10]}, seed=1, particles=400)
    wanted = optimize.brentq(
        lambda r: 0.5 * (1 + 1.5 * r) ** -2 * (1 - (1 + 4 * r / 3) ** -3) / r - 1, 0.01, 1
    )
    assert as_record(shamble.forecast(fit))["growth"]["rate"]["median"] == pytest.approx(
        wanted, rel=1e-3
    )


@pytest.mark.parametrize(
    ("interval", "doubling", "word"), [(1, 10, "growing"), (7, -10, "shrinking")]
)
def test_trend_says_which_way_and_how_fast(interval, doubling, word):
    days = interval * np.arange(1, 70 // interval + 1)
    counts = np.random.default_rng(1).poisson(2000 * 2 ** (days / doubling))
    table = pd.DataFrame(
        {"date": pd.Timestamp("2021-01-02") + pd.to_timedelta(days, "D"), "n": counts}
    )
    outlook = shamble.forecast(shamble.fit("trend", table, seed=1))
    direction, _, time, _ = wording.answers(outlook)
    assert direction.figure == word
    assert float(time.figure.split()[0]) == pytest.approx(abs(doubling), rel=0.15)
    record = as_record(outlook)
    assert record["date"][70] == "2021-03-13"
    assert record["day"][-1] == 70 + max(14, 4 * interval)


def test_a_forecast_for_a_quiet_weekday_stands_beside_the_last_such_day():
    counts = np.random.default_rng(1).poisson(np.tile([200] * 6 + [20], 5))
    fit = shamble.fit("trend", {"day": range(1, 36), "cases": counts}, seed=1, particles=400)
    for ahead, row in ((14, -1), (13, -2)):
        detail = wording.answers(shamble.forecast(fit, ahead))[-1].detail
        assert detail.endswith(f"The last count on that weekday was {counts[row]}.")


def test_early_batches_do_not_blur_the_large_counts_that_follow():
    """Made-up cases, reported 100 at a time. They grow for five weeks, and then level off."""
    days = np.arange(1, 57)
    means = 20_000 * np.exp(0.2 * np.minimum(days - 35, 0))
    counts = 100 * np.random.default_rng(1).poisson(means / 100)
    outlook = shamble.forecast(shamble.fit("trend", {"day": days, "cases": counts}, seed=1))
    low, *_, high = outlook.counts["cases"].sel(day=57).values
    assert 20_000 / 1.5 < low < 20_000 < high < 20_000 * 1.5


def test_steady_growth_is_carried_on():
    days = np.arange(1, 61)
    counts = np.random.default_rng(1).poisson(100 * 2 ** (days / 10))
    outlook = shamble.forecast(shamble.fit("trend", {"day": days, "cases": counts}, seed=1))
    assert outlook.counts["cases"].values[2, -1] == pytest.approx(100 * 2**7.4, rel=0.1)


def test_with_nothing_counted_it_claims_no_rt():
    table = pd.DataFrame({"day": range(1, 61), "cases": [3, 5, 2, 4, 1] * 2 + [0] * 50})
    outlook = shamble.forecast(shamble.fit("trend", table, seed=1))
    assert wording.answers(outlook)[0].figure == "quiet"
    assert outlook.counts["cases"].values[2, -1] == 0

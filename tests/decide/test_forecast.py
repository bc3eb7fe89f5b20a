import numpy as np
import pytest
from scipy import stats

import shamble
from tests.support import CASES, expected, model, refused


@pytest.mark.parametrize("data", ["zombies.csv", "both.csv"])
def test_patrol(data):
    wanted = expected("patrol", data)
    fit = shamble.fit("szr", CASES / "patrol" / data, seed=1)
    outlook = shamble.forecast(fit, 50, chance=list(wanted["chance_by_day"]))
    assert outlook.chances.index.tolist() == [*range(56)]
    for condition, by_day in wanted["chance_by_day"].items():
        for day, chance in by_day.items():  # a standard error is at most 0.006
            assert outlook.chances.loc[int(day), condition] == pytest.approx(chance, abs=0.025)
    for name, by_day in wanted["quantiles_2.5_50_97.5_by_day"].items():
        for day, band in by_day.items():
            found = outlook.states[name].sel(day=int(day), quantile=[0.025, 0.5, 0.975]).values
            assert found == pytest.approx(band, abs=0.06 * (band[2] - band[0]))


def test_future_counts_include_both_kinds_of_doubt():
    """A gamma prior on a Poisson rate makes future counts negative binomial."""
    arrivals = model(
        {"X": 0},
        {"come": "-> X : rate"},
        parameters={"rate": 1},
        priors={"rate": "gamma(2, 1)"},
        observe={"n": "poisson(new(come))"},
    )
    fit = shamble.fit(arrivals, {"day": [7, 14], "n": [180, 220]}, seed=1)
    outlook = shamble.forecast(fit, 7, chance="new(come) > 200")
    future = stats.nbinom(402, 15 / 22).ppf(outlook.counts["quantile"])
    assert outlook.counts["n"].sel(day=21).values == pytest.approx(future, abs=2)
    assert outlook.chances.iloc[-1, 0] == pytest.approx(
        stats.gamma.sf(200, 402, scale=7 / 15), abs=0.02
    )


def test_today_is_the_last_day_of_data():
    swept = shamble.load("sz").with_overlay(
        {"interventions": [{"day": "today + 1", "move": "Z -> : Z"}]}
    )
    outlook = shamble.forecast(
        shamble.fit(swept, CASES / "one-parameter/sd50.csv", seed=1), 2, chance="Z == 0"
    )
    assert np.flatnonzero(outlook.chances.iloc[:, 0]).tolist() == [11, 12]


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"chance": "Z"}, "not a condition"),
        ({"chance": "z < 5"}, '"Z"'),
        ({"days": -1}, "days"),
        ({"days": 1e9}, "limit"),
    ],
)
def test_bad_questions(patrol_fit, options, phrase):
    with refused(phrase):
        shamble.forecast(patrol_fit, **options)

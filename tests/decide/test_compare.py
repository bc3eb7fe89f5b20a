import numpy as np
import pytest
from scipy import stats

import shamble
from shamble.decide.backtesting.scores import interval_score
from shamble.decide.bands import HUB_LEVELS
from tests.support import CASES, expected, model, refused

WAKEFIELD = CASES / "wakefield"
COUNTS = {"day": [1, 2], "n": [3, 5]}


def rumour(name, sigma):
    return shamble.load(WAKEFIELD / f"{name}.toml").with_parameters(sigma=sigma)


def poisson_level(shape, rate):
    return model(
        {"X": "mu"},
        parameters={"mu": 1},
        priors={"mu": f"gamma({shape}, {rate})"},
        observe={"n": "poisson(X)"},
    )


def log_evidence(shape, rate):
    return stats.nbinom(shape, rate / (rate + 2)).logpmf(8) + stats.binom(8, 0.5).logpmf(3)


@pytest.mark.parametrize("sigma", [500, 1000, 2000])
def test_the_rumours(sigma):
    found = shamble.compare(
        WAKEFIELD / f"sd{sigma}.csv", [rumour("alone", sigma), rumour("pairs", sigma)], seed=1
    )
    wanted = [
        expected("wakefield", f"sd{sigma}.csv", f"{name}.toml", "log_evidence")
        for name in found.table.index
    ]
    assert found.table["log_evidence"].tolist() == pytest.approx(wanted, abs=0.3)
    assert found.table["probability"].iloc[0] == pytest.approx(
        1 / (1 + np.exp(wanted[1] - wanted[0])), abs=0.02
    )


def test_a_wide_prior_costs_evidence():
    wide = rumour("pairs", 500).with_overlay({"priors": {"beta": "uniform(0, 1e-4)"}})
    wanted = expected("wakefield", "sd500.csv", "pairs.toml", "log_evidence") - np.log(1e4)
    assert shamble.fit(wide, WAKEFIELD / "sd500.csv", seed=1).log_evidence == pytest.approx(
        wanted, abs=0.3
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "ti"},
        {"method": "abc-smc"},
        {"method": "abc-rejection", "tolerances": [0]},
        {"method": "abc-pmc", "tolerances": [1, 0]},
    ],
)
def test_evidence_known_in_closed_form(options):
    table = shamble.compare(
        COUNTS, [poisson_level(4, 1), poisson_level(1, 1)], seed=1, **options
    ).table
    misses = table["log_evidence"] - [log_evidence(4, 1), log_evidence(1, 1)]
    assert (misses.abs() < 4 * table["log_evidence_se"]).all()
    assert (table["log_evidence_se"] < 0.1).all()


def test_a_tie_is_called_a_tie():
    assert (
        "within its error" in shamble.compare(COUNTS, [poisson_level(4, 1)] * 2, seed=1).warnings[0]
    )


def test_models_must_see_the_same_counts():
    blind = shamble.load("szr").with_overlay({"observe": {"humans": False}})
    with refused("different columns"):
        shamble.compare(CASES / "patrol/both.csv", ["szr", blind])
    fits = [
        shamble.fit(poisson_level(4, 1), data, particles=400)
        for data in (COUNTS, COUNTS | {"n": [3, 6]})
    ]
    with refused("different counts"):
        shamble.forecast(fits)


def test_a_forecast_weights_models_by_probability():
    priors = [(4, 1), (1, 1)]
    outlook = shamble.forecast(
        [shamble.fit(poisson_level(*p), COUNTS, seed=1) for p in priors], 1, chance="X < 3"
    )
    weights = np.exp([log_evidence(*p) for p in priors])
    weights /= weights.sum()

    def below(x):
        return weights @ [
            stats.gamma(shape + 8, scale=1 / (rate + 2)).cdf(x) for shape, rate in priors
        ]

    assert [*outlook.weights.values()] == pytest.approx(weights, abs=0.01)
    assert outlook.chances.iloc[-1, 0] == pytest.approx(below(3), abs=0.02)
    assert [*map(below, outlook.states["X"].values[:, -1])] == pytest.approx(
        outlook.states["quantile"].values, abs=0.02
    )


def test_the_interval_score_is_the_published_one():
    quantiles, truth = stats.norm(10, 3).ppf(np.array(HUB_LEVELS)), 14.2
    total = 0.5 * abs(truth - quantiles[11])
    for level, low, high in zip(
        np.array(HUB_LEVELS)[:11], quantiles, quantiles[::-1], strict=False
    ):
        total += level * (high - low + (max(low - truth, 0) + max(truth - high, 0)) / level)
    assert interval_score(quantiles[:, None], np.array([truth]))[0] == pytest.approx(total / 11.5)


def test_a_backtest_sees_nothing_beyond_its_cut():
    counts = shamble.read_counts(WAKEFIELD / "sd500.csv").to_frame().reset_index()
    spoilt = counts.copy()
    spoilt.iloc[5:, 1:] *= 3
    fair, unfair = (
        shamble.backtest(rumour("alone", 500), data, 5, seed=1, particles=1600)
        for data in (counts, spoilt)
    )
    assert fair.fits[5].posterior.equals(unfair.fits[5].posterior)
    assert (fair.scores["held_out"] == 4).all()
    assert fair.scores["coverage_95"].mean() > 0.7 > unfair.scores["coverage_95"].mean()
    assert fair.scores["wis"].sum() < fair.scores["naive_wis"].sum()

import itertools

import numpy as np
import pandas as pd
import pytest

import shamble
from shamble.decide.backtesting.scores import baseline_quantiles, interval_score, score_parts
from shamble.decide.bands import HUB_LEVELS
from tests.support import ROOT, refused

ADMISSIONS = pd.read_csv(ROOT / "examples/regions/admissions.csv")
TWO_REGIONS = ADMISSIONS[ADMISSIONS["region"].isin(["Fens", "Vale"])]
QUICK = {"by": "region", "seed": 1, "particles": 256}


def test_a_later_revision_cannot_reach_an_earlier_round():
    """It changes what the round is scored against, and what the next round sees."""
    revision = TWO_REGIONS[TWO_REGIONS["date"] > "2023"].drop_duplicates(
        ["date", "region"], keep="last"
    )
    revision = revision[revision["date"] < "2025-01-12"].assign(
        as_of="2025-01-11", admissions=lambda rows: 3 * rows["admissions"]
    )
    plain, revised = (
        shamble.backtest(
            "flu", each, dates="2025-01-11:2025-01-18", horizon=2, **QUICK
        ).tasks.groupby("round")
        for each in (TWO_REGIONS, pd.concat([TWO_REGIONS, revision]))
    )
    (_, first), (_, second) = plain
    (_, first_revised), (_, second_revised) = revised
    assert first["median"].equals(first_revised["median"])
    assert (second["median"] != second_revised["median"]).all()
    assert first[["place", "ahead"]].to_numpy().tolist() == [
        ["Fens", 1],
        ["Fens", 2],
        ["Vale", 1],
        ["Vale", 2],
    ]
    final = TWO_REGIONS.groupby(["region", "date"])["admissions"].last()
    assert first["observed"].tolist() == [
        final[place, str(day)] for place, day in first[["place", "date"]].to_numpy()
    ]


def test_a_round_is_the_forecast_that_was_possible_then():
    tasks = shamble.backtest("flu", TWO_REGIONS, dates="2025-01-11", by="region", seed=1).tasks
    fits = shamble.fit("flu", TWO_REGIONS, by="region", as_of="2025-01-10", seed=1)
    medians = shamble.forecast(fits, 28).counts["cases"].sel(quantile=0.5, day=[7, 14, 21, 28])
    assert tasks["median"].to_numpy() == pytest.approx(medians.values.ravel(), rel=0.05)


def test_models_are_scored_on_the_same_tasks_with_their_combination(tmp_path):
    timid = shamble.load("flu").with_parameters(pull=0.6)
    found = shamble.backtest(
        "flu", TWO_REGIONS, dates=["2024-12-14", "2025-02-08"], versus=[timid], **QUICK
    )
    one, other, both = (each for _, each in found.tasks.groupby("model", sort=False))
    assert both["median"].to_numpy() == pytest.approx(
        (one["median"].to_numpy() + other["median"].to_numpy()) / 2
    )
    summary = found.summary()
    assert summary["tasks"].tolist() == [16] * 3
    assert summary.loc["combined", "wis"] <= summary["wis"].iloc[:2].mean()
    assert len(found.summary(["place", "ahead"])) == 3 * 2 * 4
    for ending in ("html", "csv", "json", "nc", "png"):
        shamble.save(found, tmp_path / f"scores.{ending}")
    assert "--dates 2024-12-14,2025-02-08" in (tmp_path / "scores.html").read_text("utf-8")


def test_the_baseline_walks_by_past_changes_either_way():
    counts = 500 + np.cumsum(np.random.default_rng(1).laplace(0, 10, 40))
    moves = np.append(np.diff(counts), -np.diff(counts))
    for steps in (1, 2, 3):
        walks = np.sum([*itertools.product(moves, repeat=steps)], axis=1)
        found = baseline_quantiles(counts, np.array([steps]))[:, 0]
        assert found == pytest.approx(
            counts[-1] + np.quantile(walks, HUB_LEVELS), abs=0.15 * walks.std()
        )


def test_a_scores_parts_are_those_of_its_intervals():
    """As Bracher, Ray, Gneiting and Reich define them."""
    random = np.random.default_rng(1)
    quantiles, truth = np.sort(random.normal(size=(23, 50)), axis=0), random.normal(0, 2, 50)
    low, high, tails = quantiles[:11], quantiles[:11:-1], np.array(HUB_LEVELS[:11])
    wanted = (
        tails @ (high - low),
        (low - truth).clip(0).sum(axis=0) + (quantiles[11] - truth).clip(0) / 2,
        (truth - high).clip(0).sum(axis=0) + (truth - quantiles[11]).clip(0) / 2,
    )
    assert np.array(score_parts(quantiles, truth)) == pytest.approx(np.array(wanted) / 11.5)
    assert interval_score(quantiles, truth) == pytest.approx(np.sum(wanted, axis=0) / 11.5)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"dates": "2031-01-01"}, "A round needs two rows"),
        ({"dates": "2025-02-01:2025-01-01"}, "each range in order"),
        ({"dates": "soon"}, "--dates must be a date"),
        ({"dates": "2025-01-11", "rows": 5}, "not both"),
        ({"dates": "2023-01-07"}, "nothing as of"),
    ],
)
def test_faults(options, phrase):
    with refused(phrase):
        shamble.backtest("flu", TWO_REGIONS, **options, **QUICK)

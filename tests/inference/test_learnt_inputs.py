import numpy as np
import pandas as pd
import pytest

import shamble
from shamble.data.counts.options import PlaceOptions, Reading
from shamble.inference.counts_by_place import CountSource
from shamble.inference.learnt_inputs import LEARNT_KEY, YEAR
from shamble.inference.pairing import latest
from tests.support import model, refused

DAYS = 7 * np.arange(1, 170)
INPUTS = {
    "level": {"learn": "level", "smoothing": 4},
    "growth": {"learn": "growth", "smoothing": 4},
    "complete": {"learn": "completeness"},
}


def learner(**tables):
    return model(
        {"X": 0},
        {"arrive": "-> X : rate"},
        parameters={"rate": 1},
        priors={"rate": "exponential(1)"},
        observe={"cases": "poisson(new(arrive))"},
        **{"inputs": INPUTS, "window": 70, **tables},
    )


def learnt(rows, **tables):
    chosen = learner(**tables)
    read = CountSource(chosen, pd.concat(rows), Reading(), PlaceOptions("place")).read()
    return [
        {name: each._inputs[LEARNT_KEY + name] for name in INPUTS}
        for each in latest(chosen, [*read.counts.values()])
    ]


def wave(days):
    return np.exp(2 * np.sin(2 * np.pi * days / YEAR))


def seasons(place, size, days=DAYS):
    return pd.DataFrame({"day": days, "place": place, "cases": size * 7 * wave(days - 3.5)})


def test_a_season_is_learnt_from_earlier_years_alone():
    this_year = np.where(DAYS[-1] - 100 < DAYS, 50, 1)
    (found,) = learnt([seasons("a", 1000 * this_year)])
    days, levels = found["level"]
    ahead = (days > 70) & (days < 140)
    middles = days[ahead] + DAYS[-1] - 70 - 3.5
    assert levels[ahead] == pytest.approx(1000 * wave(middles), rel=0.03)
    slopes = 4 * np.pi / YEAR * np.cos(2 * np.pi * middles / YEAR)
    assert found["growth"][1][ahead] == pytest.approx(slopes, abs=0.002)


def test_a_new_place_takes_a_shared_season_at_its_own_size():
    rows = [seasons("a", 1000), seasons("b", 50, DAYS[-8:])]
    old, new = learnt(rows, shared=["level"])
    assert new["level"][1] == pytest.approx(old["level"][1] / 20, rel=0.02)
    assert not new["growth"][1][:20].any()
    assert not new["complete"][1].any()


def test_completeness_is_that_of_earlier_reports_of_the_same_age():
    rows = [
        pd.DataFrame({"as_of": DAYS + late, "day": DAYS, "place": "a", "cases": 10_000 * share})
        for late, share in ((3, 0.7), (10, 0.9), (17, 1))
    ]
    (found,) = learnt([each[each["as_of"] <= DAYS[-1] + 3] for each in rows], shared=["complete"])
    days, shares = found["complete"]
    assert days[-4:].tolist() == [56, 63, 70, 77]
    assert shares[-4:] == pytest.approx([1, 0.9, 0.7, 1], abs=0.02)


def test_with_no_counts_a_learnt_input_is_nil(caplog):
    runs = shamble.simulate(learner(derived={"seen": "level"}), 3)
    assert not runs["seen"].any()
    assert "learnt from counts" in caplog.text


@pytest.mark.parametrize(
    ("tables", "phrase"),
    [
        ({"inputs": {"a": {"learn": "shape"}}}, "can learn only"),
        ({"inputs": {"a": {"learn": "level", "file": "a.csv"}}}, "takes no file"),
        ({"inputs": {"a": {"learn": "level", "smoothing": 0}}}, "above 0 days"),
        ({"shared": "rate"}, "must be a list"),
        ({"shared": ["rat"]}, 'Did you mean "rate"'),
    ],
)
def test_faults(tables, phrase):
    with refused(phrase):
        learner(**tables)

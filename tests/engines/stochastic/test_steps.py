import numpy as np
import pytest
from scipy import stats

import shamble
from tests.support import assert_mean, assert_moments, model, refused

RUNS = 20_000


@pytest.mark.parametrize("dt", [0.1, 1])
def test_noise_adds_the_same_variance_whatever_the_step(dt):
    arriving = model({"X": 0}, {"arrive": "-> X : 30"}, noise={"arrive": 0.2})
    found = shamble.simulate(arriving, 3, runs=RUNS, dt=dt, seed=1)["X"].values[:, -1]
    assert_moments(found, 90, 90 + 30**2 * 0.2**2 * 3)


def test_noise_touches_only_its_own_flow():
    flows = {"noisy": "X -> : X", "quiet": "Y -> : Y"}
    dying = model({"X": 1000, "Y": 1000}, flows, parameters={"size": 0.5}, noise={"noisy": "size"})
    found = shamble.simulate(dying, 1, runs=RUNS, seed=1).isel(day=-1)
    assert_mean(found["X"].values, 1000 * (1 + 0.5**2) ** (-1 / 0.5**2))
    assert_moments(found["Y"].values, *stats.binom(1000, np.exp(-1)).stats())


@pytest.mark.parametrize("engine", ["ode", "euler", "exact"])
def test_other_engines_refuse_noise(engine):
    with refused("[noise]", "stepped"):
        shamble.simulate(model({"X": 0}, {"a": "-> X : 1"}, noise={"a": 0.2}), 1, engine=engine)


@pytest.mark.parametrize(("dt", "mean"), [(0.5, 80), (1, 60)])
def test_only_whole_days_take_their_rates_from_their_start(dt, mean):
    rising = model({"X": 0}, {"arrive": "-> X : 10 * t"})
    found = shamble.simulate(rising, 4, engine="stepped", dt=dt, runs=RUNS, seed=1)
    assert_mean(found["X"].values[:, -1], mean)


def test_powers_and_remainders_in_rates():
    flows = {"a": "-> X : (Y + 2)^1.5 * ((Y - 9) % 4)"}
    found = shamble.simulate(model({"X": 0, "Y": 7}, flows), 1, engine="stepped", runs=RUNS, seed=1)
    assert_moments(found["X"].values[:, -1], 54, 54)


def test_runs_do_not_depend_on_the_threads():
    one, three = (
        shamble.simulate("sir", 30, engine="stepped", runs=700, seed=1, threads=n) for n in (1, 3)
    )
    assert one.equals(three)

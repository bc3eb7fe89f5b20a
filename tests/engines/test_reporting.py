"""Delays and weekdays, against quadrature and plain sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import shamble
from shamble.model.probability.delays import delay_chances
from tests.support import assert_moments, model, refused

WAITS = {
    "gamma(4, 0.5)": stats.gamma(4, scale=2),
    "gamma(mean = 8, sd = 4)": stats.gamma(4, scale=2),
    "gamma(0.5, 1)": stats.gamma(0.5),
    "lognormal(1.6, 0.42)": stats.lognorm(0.42, scale=np.exp(1.6)),
    "lognormal(mean = 5, sd = 2)": stats.lognorm(np.log(1.16) ** 0.5, scale=5 / 1.16**0.5),
    "exponential(mean = 3)": stats.expon(scale=3),
}
DELAYS = {"a": "gamma(2, 1)", "b": [0.2, 0, 0.8], "c": 1.25}


def chances_of(*delays):
    named = {f"d{place}": each for place, each in enumerate(delays)}
    return delay_chances([*model({"X": 1}, delays=named).parts.delays.values()], {}, 1000)[:, 0]


def growing(observe, **tables):
    return model({"X": 1}, {"grow": "-> X : 0.1 * X"}, delays=DELAYS, observe=observe, **tables)


def counted(chosen, days, **options):
    return shamble.simulate(chosen, days, observe=True, seed=1, **options)["seen"].values


@pytest.mark.parametrize(("text", "peer"), WAITS.items())
def test_an_event_falls_evenly_within_its_day(text, peer):
    chances, moments = chances_of(text), (np.arange(20_000) + 0.5) / 20_000
    wanted = [np.mean(peer.cdf(k + 1 - moments) - peer.cdf(k - moments)) for k in range(12)]
    assert chances[:12] == pytest.approx(wanted, abs=1e-6)
    assert (chances.sum(), chances @ np.arange(len(chances))) == pytest.approx((1, peer.mean()))


@given(st.floats(0.2, 20), st.floats(0.1, 10), st.floats(0, 9))
def test_the_means_of_delays_add_up(mean, sd, fixed):
    chances = chances_of(f"gamma(mean = {mean + sd}, sd = {sd})", fixed)
    assert chances @ np.arange(len(chances)) == pytest.approx(mean + sd + fixed, rel=1e-5)


@pytest.mark.parametrize("every", [1, 7, 0.5])
@pytest.mark.parametrize("names", ["a", "b", "c", "a, b, c"])
def test_reports_are_a_convolution_of_whole_days(names, every):
    events = np.diff(np.exp(0.1 * np.arange(281)))
    daily = np.convolve(events, chances_of(*(DELAYS[each] for each in names.split(", "))))[:280]
    wanted = (daily / 2).repeat(2).reshape(-1, int(2 * every)).sum(axis=1)
    found = counted(growing({"seen": f"exact(new(grow, {names}))"}), 280, every=every, rtol=1e-9)
    assert found[0] == pytest.approx(wanted, rel=1e-6, abs=1e-12)


def test_a_fitted_delay_is_each_runs_own():
    chosen = growing(
        {"seen": "exact(new(grow, a))"}, parameters={"wait": 1}, priors={"wait": "uniform(1, 5)"}
    )
    chosen = chosen.with_overlay({"delays": {"a": "gamma(mean = wait, sd = 1)"}})
    runs = shamble.simulate(chosen, 21, every=7, runs=3, observe=True, from_priors=True, seed=1)
    for wait, seen in zip(runs["wait"].values, runs["seen"].values, strict=True):
        assert seen == pytest.approx(counted(chosen.with_parameters(wait=wait), 21, every=7)[0])


def test_events_before_day_0_come_to_light_after_it():
    seen = counted(
        growing({"seen": "exact(new(grow, a))"}, before={"grow": "0.1 * exp(0.1 * t)"}), 10
    )
    assert np.diff(np.log(seen[0])) == pytest.approx(0.1, abs=1e-3)


def test_weekdays_average_1_and_repeat():
    chosen = growing({"seen": "exact(weekday(0.3))", "other": "exact(weekday(0.3))"})
    runs = shamble.simulate(chosen, 14, runs=3000, observe=True, seed=1)
    daily = runs["seen"].values
    assert (daily[:, :7] == daily[:, 7:]).all()
    assert daily[:, :7].mean(axis=1) == pytest.approx(1)
    assert_moments(np.log(daily[:, 0] / daily[:, 3]), 0, 2 * 0.09)
    assert not np.allclose(daily, runs["other"])
    assert counted(chosen, 28, every=14, runs=3000) == pytest.approx(1)
    assert counted(chosen, 12, every=3, runs=3000) == pytest.approx(
        daily[:, :12].reshape(-1, 4, 3).mean(axis=2)
    )


@pytest.mark.parametrize(
    ("tables", "phrases"),
    [
        ({"observe": {"seen": "exact(new(grow, d))"}}, ['waits for "d"', "[delays]"]),
        ({"observe": {"seen": "exact(new(grow, 3))"}}, ["any delays in [delays]"]),
        ({"observe": {"seen": "exact(a)"}}, ["as a number", "new(FLOW, a)"]),
        ({"observe": {"seen": "normal(weekday(1), weekday(2))"}}, ["one spread"]),
        ({"observe": {"seen": "exact(weekday(X))"}}, ["only numbers and parameters"]),
        ({"flows": {"grow": "-> X : weekday(1)"}}, ['cannot use "weekday(...)"']),
        ({"flows": {"grow": "-> X : new(grow, a)"}}, ['cannot use "new(grow, a)"']),
        ({"delays": {"a": "gama(1, 1)"}}, ['Did you mean "gamma"']),
        ({"delays": {"a": "gamma(mean = 3, sd = 0)"}}, ["above 0"]),
        ({"delays": {"a": "gamma(mean = 3, rate = 1)"}}, ["gamma(mean, sd)"]),
        ({"delays": {"a": [0.8, 0.8]}}, ["add up to 1.6"]),
        ({"delays": {"a": -2}}, ["below 0"]),
        ({"delays": {"a": "X"}}, ['cannot use "X"']),
        (
            {
                "parameters": {"w": 1},
                "delays": {"a": "w"},
                "interventions": [{"day": 1, "set": {"w": 2}}],
            },
            ["uses w, which changes"],
        ),
    ],
)
def test_a_fault_is_named(tables, phrases):
    with refused(*phrases):
        growing({}).with_overlay(tables)

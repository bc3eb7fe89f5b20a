"""The well-mixed random engines against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import shamble
from shamble.model.expressions.bounds import Interval, bounds
from shamble.model.expressions.expression import Number, evaluate
from shamble.model.expressions.parser import parse_expression
from tests.support import assert_mean, assert_moments, model, refused

BIRTH_DEATH = model({"X": 10}, {"birth": "-> X : 0.5 * X", "death": "X -> : 0.3 * X"})
BOTH = pytest.mark.parametrize("engine", ["exact", "stepped"])


def last(chosen, name, days, engine="exact", runs=40_000, **options):
    found = shamble.simulate(chosen, days, every=days, engine=engine, runs=runs, seed=1, **options)
    return found[name].values[:, -1]


def test_birth_and_death():
    assert_moments(last(BIRTH_DEATH, "X", 5), 10 * np.e, 40 * np.e * (np.e - 1))


def test_the_chance_of_dying_out():
    lone = BIRTH_DEATH.with_parameters(X=1)
    assert_mean(last(lone, "died_out", 5), 0.3 * (np.e - 1) / (0.5 * np.e - 0.3))


def test_the_exposed_keep_an_outbreak_alive():
    runs = shamble.simulate("seir", 30, engine="exact", runs=200, seed=1)
    assert ((runs["E"] + runs["I"] == 0) == runs["died_out"]).all()


def test_immigration():
    mean = 8 / 0.4 * (1 - np.exp(-0.4 * 3))
    assert_moments(
        last(model({"X": 0}, {"in": "-> X : 8", "out": "X -> : 0.4 * X"}), "X", 3), mean, mean
    )


@pytest.mark.parametrize(
    ("rate", "events"),
    [
        ("3 * (1 + sin(2 * t))", 3 * (4 + (1 - np.cos(8)) / 2)),
        ("t ** 2", 64 / 3),
        ("1000 * exp(-(t - 2.3) ** 2 / 1e-5)", 1000 * np.sqrt(np.pi * 1e-5)),
        ("7 if 1.2 < t < 1.5 else 0", 2.1),
        ("floor(t)", 6),
    ],
)
def test_rates_that_change_with_time(rate, events):
    assert_moments(
        last(model({"X": 0}, {"in": f"-> X : {rate}"}), "X", 4, runs=20_000), events, events
    )


@BOTH
def test_stages_give_an_erlang_stay(engine):
    staged = model({"I": 50, "R": 0}, {"recover": "I -> R : 0.5 * I"}, stages={"I": 3})
    stays = stats.gamma(3, scale=2 / 3).sf(1.5)
    assert_moments(
        last(staged, "I", 1.5, engine, 2000, dt=0.001), 50 * stays, 50 * stays * (1 - stays)
    )


@BOTH
def test_interventions(engine):
    changes = [
        {"day": 0.52, "until": 1.52, "set": {"rate": 1}},
        {"day": 2, "move": "X -> : 0.25 * X"},
    ]
    dying = model(
        {"X": 100}, {"out": "X -> : rate * X"}, parameters={"rate": 0}, interventions=changes
    )
    stays = 0.75 / np.e
    assert_moments(last(dying, "X", 2, engine), 100 * stays, 100 * stays * (1 - stays))


@BOTH
def test_amounts_are_rounded_and_take_at_most_everyone(engine):
    moving = model(
        {"X": 6.6, "Y": 0}, interventions=[{"day": 1, "every": 1, "move": "X -> Y : 2.6"}]
    )
    assert shamble.simulate(moving, 4, engine=engine)["X"].values.tolist() == [[7, 4, 1, 0, 0]]


def test_stepped_converges_to_exact():
    errors = [
        abs(last(BIRTH_DEATH, "X", 5, "stepped", dt=dt).mean() - 10 * np.e)
        for dt in (1, 0.25, 0.0625)
    ]
    assert errors[0] > 2.5 * errors[1] > 2.5**2 * errors[2]
    exact, stepped = (
        last("sir", "R", 20, engine, 3000, dt=0.01) for engine in ("exact", "stepped")
    )
    assert stats.ks_2samp(exact, stepped).pvalue > 1e-3


@BOTH
def test_nobody_is_overdrawn(engine):
    flows = {"pair": "2 P -> D : 9 * P * P", "leak": "P -> : 50", "meet": "P + D -> : 3 * P * D"}
    runs = shamble.simulate(
        model({"P": 31, "D": 2}, flows), 3, engine=engine, runs=300, seed=1, dt=0.5
    )
    assert runs["P"].min() == 0 <= runs["D"].min()


@BOTH
def test_a_run_depends_on_neither_threads_nor_rows(engine):
    one, three = (
        shamble.simulate("seir", 20, every=e, engine=engine, runs=70, seed=1, threads=n)
        for e, n in ((1, 1), (5, 3))
    )
    assert one["S"].sel(day=three["day"]).equals(three["S"])


@BOTH
def test_a_runaway_stops(engine):
    with refused("limit of events"):
        shamble.simulate(model({"X": 50}, {"boom": "-> X : X * X"}), 10, engine=engine)


def test_a_negative_rate_is_named():
    with refused("below 0"):
        shamble.simulate(model({"X": 5}, {"in": "-> X : 2 - t"}), 10, engine="exact")


RATES = st.recursive(
    st.sampled_from(["t", "2", "0.5", "-3"]),
    lambda inner: (
        st.builds("({}) {} ({})".format, inner, st.sampled_from([*"+-*/<>", "=="]), inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "cos", "abs", "exp", "floor"]), inner)
        | st.builds("({}) ** {}".format, inner, st.integers(-2, 3))
        | st.builds("({}) if ({}) else ({})".format, inner, inner, inner)
    ),
    max_leaves=6,
)


@given(RATES, st.floats(0, 9), st.floats(0, 9))
def test_bounds_hold_over_a_window(text, start, length):
    expr, times = parse_expression(text), np.linspace(start, start + length, 50)
    low, high = (
        float(evaluate(end, {}))
        for end in bounds(expr, "t", Interval(Number(times[0]), Number(times[-1])))
    )
    values = np.atleast_1d(evaluate(expr, {"t": times}))
    values = values[np.abs(values) < 1e12]
    slack = 1e-9 * (1 + np.abs(values))
    assert not ((values > high + slack) | (values < low - slack)).any()

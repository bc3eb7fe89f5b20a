"""Paths and inputs on every engine, against closed forms."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import shamble
from tests.support import assert_mean, assert_moments, model, path_of, refused

MAP = {"map": {"population": pd.DataFrame({"lon": [0], "lat": [0], "people": [20_000]})}}
NETWORK = {"network": {"degrees": "regular(2)"}}
EVERY_ENGINE = [
    ("ode", {}, 1e-5),
    ("euler", {}, 1e-9),
    ("exact", {}, 0.03),
    ("stepped", {}, 0.03),
    ("exact", NETWORK, 0.03),
    ("stepped", NETWORK, 0.03),
    ("ode", NETWORK, 1e-4),
    ("stepped", MAP, 0.03),
]


def decay(rate="rate", **tables):
    return model(
        {"X": 20_000, "Y": 0},
        {"go": f"X -> Y : {rate} * X"},
        **{"parameters": {"rate": 0.05}, **tables},
    )


@pytest.mark.parametrize(("engine", "structure", "error"), EVERY_ENGINE)
def test_a_rate_follows_its_path_and_its_input(engine, structure, error):
    inputs = {"push": {"days": [2, 5, 7], "values": [1, 3, 0.5]}}
    chosen = decay(
        "rate * push", drift={"rate": {"every": 2, "sd": 0.5}}, inputs=inputs, **structure
    )
    run = shamble.simulate(chosen, 9, engine=engine, seed=3).isel(run=0)
    rate = run["rate"].values[:-1]
    assert rate[0] == rate[1] == 0.05 != rate[2] == rate[3] != rate[4]
    daily = rate * [1, 1, 3, 3, 3, 0.5, 0.5, 0.5, 0.5]
    hazard = np.cumsum(-20 * np.log1p(-daily / 20) if engine == "euler" else daily)
    assert run["X"].values[1:] == pytest.approx(20_000 * np.exp(-hazard), rel=error)


@pytest.mark.parametrize("engine", ["ode", "exact"])
def test_an_input_may_run_in_lines(engine):
    inputs = {"push": {"days": [2, 4, 8], "values": [1, 3, 0], "between": "line"}}
    chosen = decay("rate * push", inputs=inputs, derived={"shown": "push"})
    run = shamble.simulate(chosen, 10, engine=engine, seed=1).isel(run=0)
    assert run["shown"].values == pytest.approx(np.interp(range(11), [2, 4, 8], [1, 3, 0]))
    assert run["X"][-1] == pytest.approx(
        20_000 * np.exp(-0.05 * 12), rel=0.03 if engine == "exact" else 1e-5
    )


@pytest.mark.parametrize(
    ("scale", "to_level"),
    [("log", np.log), ("logit", lambda p: np.log(p / (1 - p))), ("plain", lambda x: x)],
)
def test_a_path_keeps_a_share_of_its_level_and_of_its_last_move(scale, to_level):
    drift = {"share": {"every": 1, "sd": 0.2, "momentum": 0.6, "persistence": 0.7, "scale": scale}}
    runs = shamble.simulate(
        model({"X": 1}, parameters={"share": 0.3}, drift=drift), 4, runs=4000, seed=1
    )
    assert runs["share"][:, 0].values == pytest.approx(0.3)
    levels = to_level(runs["share"].values) - to_level(0.3)
    jolts = levels[:, 1:] - (0.7 * levels + 0.6 * np.diff(levels, prepend=0))[:, :-1]
    assert_moments(jolts, 0, 0.04)
    assert_mean(jolts[:, 1:] * jolts[:, :-1], 0)


def test_an_intervention_acts_on_the_parameters_own_value():
    plain = decay(drift={"rate": {"every": 2, "sd": 0.5}})
    halved = plain.with_overlay(
        {"interventions": [{"day": 3, "until": 7, "set": {"rate": "rate / 2"}}]}
    )
    ratio = path_of(halved, "rate", 9, seed=1) / path_of(plain, "rate", 9, seed=1)
    assert ratio == pytest.approx([1, 1, 1, 0.5, 0.5, 0.5, 0.5, 1, 1, 1])


def test_a_count_sees_what_held_just_before_its_time():
    inputs = {"tests": {"days": [1, 2, 3], "values": [10, 20, 30]}}
    observe = {"seen": "exact(rate)", "tested": "exact(tests)"}
    chosen = decay(drift={"rate": {"every": 2, "sd": 0.5}}, inputs=inputs, observe=observe)
    counts = shamble.simulate(chosen, 4, observe=True, seed=1).isel(run=0)
    assert counts["seen"].values == pytest.approx(path_of(chosen, "rate", 4, seed=1)[:-1])
    assert counts["tested"].values.tolist() == [10, 20, 30, 30]


def test_an_inputs_dates_are_placed_on_the_models_calendar(write, caplog):
    file = write("Datum;Wert;Ort\n05.03.2020;0,5;a\n13.03.2020;2,5;a\n13.03.2020;9;b\n", "push.csv")
    source = {"file": str(file), "column": "Wert", "where": {"Ort": "a"}, "day-first": True}
    chosen = decay("rate * push", inputs={"push": source})
    with refused('"push" has dates', "--start"):
        shamble.simulate(chosen, 3)
    left = path_of(chosen, "X", 14, start=date(2020, 3, 2))
    assert left[-1] == pytest.approx(20_000 * np.exp(-0.05 * (3 * 0.5 + 11 * 2.5)), rel=1e-5)
    assert "push ends on day 11, so it is held at 2.5" in caplog.text


def test_an_input_may_be_a_frame_and_set_the_start():
    frame = pd.DataFrame({"day": [0, 1, 2], "people": [50, 60, 70]})
    assert (
        path_of(model({"X": "people"}, inputs={"people": {"file": frame}}), "X", 2).tolist()
        == [50] * 3
    )


@pytest.mark.parametrize(
    ("tables", "phrases"),
    [
        ({"drift": {"rat": {"sd": 1}}}, ['"rat"', 'Did you mean "rate"']),
        ({"drift": {"rate": 0.1}}, ["every = 7, sd = 0.1"]),
        ({"drift": {"rate": {"sd": -1}}}, ["sd must be 0 or more"]),
        ({"drift": {"rate": {"sd": 1, "every": 0}}}, ["every must be above 0"]),
        ({"drift": {"rate": {"sd": 1, "every": 1e-9}}}, ["limit", "longer"]),
        ({"drift": {"rate": {"sd": "X"}}}, ['cannot use "X"']),
        ({"drift": {"rate": {"sd": "rate"}}}, ["changes during a run"]),
        ({"drift": {"rate": {"sd": 1, "momentum": 2}}}, ["from -1 to 1"]),
        ({"drift": {"rate": {"sd": 1, "scale": "sqrt"}}}, ['"log", "logit" or "plain"']),
        ({"drift": {"rate": {"sd": 1}}, "map": {"kernel": {"a": "rate"}}}, ["which drifts"]),
        ({"inputs": {"push": {"between": "curve"}}}, ['"step" or "line"']),
        ({"inputs": {"push": {"fille": "a.csv"}}}, ['Did you mean "file"']),
        ({"inputs": {"push": {"days": [2, 1], "values": [1, 1]}}}, ["rising days"]),
        (
            {"inputs": {"push": {"file": "nowhere.csv"}}, "derived": {"d": "push"}},
            ['"push" cannot be read', "no file"],
        ),
        ({"inputs": {"push": {}}, "derived": {"d": "push"}}, ["comes from the file of counts"]),
        ({"inputs": {"rate": {}}}, ["in both"]),
    ],
)
def test_a_fault_is_named(tables, phrases):
    with refused(*phrases):
        shamble.simulate(decay(**tables), 5)

"""Stages, interventions and counters mean the same in every engine."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import shamble
from tests.support import model, path_of, refused

ENGINES = pytest.mark.parametrize(
    "options", [{"engine": "ode"}, {"engine": "euler", "dt": 1e-4}], ids=["ode", "euler"]
)


def tap(*interventions, **tables):
    """X fills at the rate k."""
    tables = {"parameters": {"k": 1}, **tables}
    return model({"X": 0, "Y": 0}, {"fill": "-> X : k"}, interventions=interventions, **tables)


@ENGINES
@pytest.mark.parametrize(
    ("interventions", "wanted"),
    [
        ([{"day": 1.5, "until": 3, "set": {"k": "k * 3"}}], [0, 1, 3, 6, 7]),
        ([{"day": 1, "every": 1, "set": {"k": "k * 2"}}], [0, 1, 3, 7, 15]),
        ([{"day": 1, "every": 1, "until": 3, "set": {"k": "k * 2"}}], [0, 1, 3, 7, 8]),
        ([{"day": 2, "set": {"k": "X + t"}}], [0, 1, 2, 6, 10]),
        (
            [{"day": 0, "move": "-> X : 10"}, {"day": 4, "move": "X -> Y : X / 2"}],
            [10, 11, 12, 13, 7],
        ),
        ([{"day": 2, "move": "X -> : 99"}], [0, 1, 0, 1, 2]),
        ([{"day": 2, "move": "X -> Y : -5"}], [0, 1, 2, 3, 4]),
        (
            [
                {"day": 2, "until": 3, "set": {"k": "k + 1"}},
                {"day": 1, "until": 2, "set": {"k": 5}},
            ],
            [0, 1, 6, 8, 9],
        ),
        (
            [{"day": 2, "until": 3, "set": {"k": 0}}, {"day": 1, "until": 3, "set": {"k": 5}}],
            [0, 1, 6, 6, 7],
        ),
        ([{"day": 0.1, "every": 0.1, "move": "-> X : 1"}], [0, 11, 22, 33, 44]),
        ([{"day": "today + 3", "set": {"k": 0}}], [0, 1, 2, 3, 3]),
    ],
)
def test_interventions(options, interventions, wanted):
    assert path_of(tap(*interventions), "X", 4, **options) == pytest.approx(wanted, abs=1e-8)


@ENGINES
def test_each_run_keeps_its_own_timetable(options):
    stopping = tap(
        {"day": "stop", "set": {"k": 0}},
        parameters={"k": 1, "stop": 1},
        priors={"stop": "uniform(-1, 5)"},
        derived={"pace": "2 * k"},
    )
    runs = shamble.simulate(stopping, 4, runs=150, from_priors=True, seed=1, **options)
    np.testing.assert_allclose(runs["X"], np.minimum(runs["stop"].clip(0), runs["day"]), atol=1e-8)
    assert (runs["pace"] == 2 * (runs["stop"] > runs["day"])).all()


def test_endless_repeats_are_refused():
    with refused("repeated too often"):
        shamble.simulate(tap({"day": 0, "every": 1e-12, "move": "-> X : 1"}), 4)


@ENGINES
def test_a_staged_stay_is_erlang_and_exits_keep_their_shares(options):
    flows = {"a": "X -> A : X / 10", "b": "X -> B : 0.3 * X"}
    run = shamble.simulate(
        model({"X": 100, "A": 0, "B": 0}, flows, stages={"X": 4}), 10, **options
    ).isel(run=0)
    np.testing.assert_allclose(
        run["X"], 100 * stats.gamma.sf(run["day"], 4, scale=1 / 1.6), atol=0.01
    )
    np.testing.assert_allclose(run["B"], 3 * run["A"])


@ENGINES
def test_contacts_and_moves_draw_on_all_stages(options):
    flows = {"leave": "X -> : (0.5 + 0.1 * H) * X"}
    hunted = model(
        {"X": 100, "H": 2},
        flows,
        stages={"X": 3},
        interventions=[{"day": 2, "move": "X -> : X / 4"}],
    )
    days = np.arange(7)
    wanted = (
        100
        * stats.gamma.sf(days, 3, scale=1 / 1.5)
        * np.exp(-0.2 * days)
        * np.where(days < 2, 1, 0.75)
    )
    assert path_of(hunted, "X", 6, **options) == pytest.approx(wanted, abs=0.01)


@ENGINES
def test_new_counts_one_interval(options):
    counted = model(
        {"X": 0}, {"f": "-> 5 X : 2 * t"}, observe={"n": "exact(new(f))", "x": "exact(X)"}
    )
    run = shamble.simulate(counted, 6, every=2, observe=True, **options).isel(run=0)
    np.testing.assert_allclose([run["n"], run["x"]], [[4, 12, 20], [20, 80, 180]], rtol=1e-4)


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(st.permutations("ABC"), st.floats(0, 50), st.booleans()), min_size=1, max_size=5
    )
)
def test_flows_between_compartments_keep_everyone(links):
    flows = {
        f"f{i}": f"{a} -> {b} : {rate} * {a}" + (f" * {c} / N" if contact else "")
        for i, ((a, b, c), rate, contact) in enumerate(links)
    }
    states = shamble.simulate(model({"A": 90, "B": 9, "C": 1}, flows), 50)[
        ["A", "B", "C"]
    ].to_array()
    np.testing.assert_allclose(states.sum("variable"), 100, rtol=1e-7)
    assert states.min() >= 0

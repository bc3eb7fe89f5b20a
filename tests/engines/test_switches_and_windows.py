"""Pulses in time, exact comparisons, windows and dates, against plain Python."""

import math
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import shamble
from tests.support import FAULTS, NO_SHRINKING, assert_mean, model, path_of, refused

# Each holds for so long in the first 100 days.
PULSES = {
    "abs(t - 50.3) < 0.05": 0.1,
    "50.25 < t < 50.35": 0.1,
    "(t - 50.3)^2 <= 0.0025": 0.1,
    "floor(10 * t) == 503": 0.1,
    "t % 25 > 24.975": 0.1,
    "t - 25 * floor(t / 25) < 0.025": 0.1,
    "sin(t / 50) > cos(0.001)": 0.1,
    "max(0, 1 - abs(t - 50.3) / 0.1)": 0.1,
    "exp(-((t - 50.3) / 0.05)^2)": 0.05 * math.sqrt(math.pi),
}


def test_a_pulse_written_with_abs():
    assert path_of(FAULTS / "pulse.toml", "B", 100)[-1] == pytest.approx(100)


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("engine", ["ode", "exact"])
def test_every_pulse_is_met(pulse, engine):
    loaded = model({"B": 0}, {"b": f"-> B : 1000 * ({pulse})"})
    ends = shamble.simulate(loaded, 100, engine=engine, runs=1 if engine == "ode" else 50, seed=1)[
        "B"
    ].values[:, -1]
    if engine == "ode":
        assert ends[0] == pytest.approx(1000 * PULSES[pulse], rel=1e-4)
    else:
        assert_mean(ends, 1000 * PULSES[pulse])


@pytest.mark.parametrize("engine", ["euler", "stepped"])
def test_fixed_steps_meet_a_pulse(engine):
    ends = shamble.simulate(
        FAULTS / "pulse.toml", 100, engine=engine, runs=1 if engine == "euler" else 50, seed=1
    )["B"].values[:, -1]
    assert ends.mean() == pytest.approx(100, abs=1e-6 if engine == "euler" else 6)


def test_a_division_is_run_as_written():
    assert path_of(FAULTS / "division.toml", "Y", 2)[-1] == pytest.approx(2)


def expressions():
    """As (text, value), with x = 49, p = 0.1 and q = 3."""
    leaves = st.sampled_from(
        [("X", 49.0), ("p", 0.1), ("q", 3.0), ("49", 49.0), ("0.3", 0.3), ("7", 7.0), ("10", 10.0)]
    )

    def joined(parts):
        def join(a, mark, b):
            text = f"({a[0]} {mark} {b[0]})"
            return (text, eval(f"{a[1]!r} {mark} {b[1]!r}")) if b[1] else a

        return st.builds(join, parts, st.sampled_from("+-*/*/%"), parts)

    return st.recursive(leaves, joined, max_leaves=5)


@settings(max_examples=8, phases=NO_SHRINKING)
@given(st.lists(expressions(), min_size=12, max_size=12))
def test_random_comparisons_and_roundings_equal_pythons(cases):
    flows, wanted = {}, {}
    for n, (text, value) in enumerate(cases):
        rate = f"({text} == {value!r}) + 2 * ({text} < {value!r})"
        rate += f" + 4 * abs(floor({text})) + 4 * abs(ceil({text}))"
        flows[f"f{n}"] = f"-> Y{n} : {rate}"
        wanted[f"Y{n}"] = 1 + 4 * abs(math.floor(value)) + 4 * abs(math.ceil(value))
    loaded = model({"X": 49, **dict.fromkeys(wanted, 0)}, flows, parameters={"p": 0.1, "q": 3})
    run = shamble.simulate(loaded, 1)
    assert {name: round(run[name].values[0, -1]) for name in wanted} == wanted


def test_a_windows_end_leaves_a_lasting_change():
    assert path_of(FAULTS / "lasting_change.toml", "X", 10)[-1] == pytest.approx(58)


WINDOWS = st.tuples(
    st.integers(0, 11), st.none() | st.integers(1, 8), st.sampled_from(["b * 0.5", "b + 3", "7"])
)


@settings(max_examples=10, phases=NO_SHRINKING)
@given(st.lists(WINDOWS, min_size=1, max_size=4))
def test_random_windows_match_a_plain_twin(windows):
    def rate(day):
        b = 10
        for first, length, change in sorted(windows, key=lambda window: window[0]):
            if first <= day < first + (length or math.inf):
                b = eval(change, {"b": b})
        return b

    interventions = [
        {"day": first, "set": {"b": change}} | ({"until": first + length} if length else {})
        for first, length, change in windows
    ]
    loaded = model({"X": 0}, {"f": "-> X : b"}, parameters={"b": 10}, interventions=interventions)
    assert np.diff(path_of(loaded, "X", 20)) == pytest.approx([*map(rate, range(20))])


@pytest.mark.parametrize("day", ["2023-02-01", date(2023, 2, 1), "2023-2-1"])
def test_a_date_needs_a_calendar_and_then_acts_from_its_own_start(day):
    loaded = model(
        {"X": 0},
        {"f": "-> X : b"},
        parameters={"b": 1},
        interventions=[{"day": day, "set": {"b": 0}}],
    )
    with refused("no calendar", "--start"):
        shamble.simulate(loaded, 10)
    assert path_of(loaded, "X", 10, start="2023-01-27")[-1] == pytest.approx(4)


def test_a_date_in_quotes_is_never_arithmetic():
    with refused("calendar"):
        shamble.simulate(shamble.load("sir").with_overlay(FAULTS / "date_in_quotes.toml"), 10)


@pytest.mark.parametrize("day", ["01/02/2023", "1-2-2023", "2023-02-30"])
def test_an_unclear_date_is_refused(day):
    with refused(day):
        shamble.simulate(
            shamble.load("sir").with_overlay({"interventions": [{"day": day, "set": {"beta": 0}}]}),
            9,
            start="2023-01-01",
        )


@pytest.mark.parametrize(
    ("start", "option", "today"),
    [(None, None, 4), (date(2023, 1, 25), None, 8), (date(2023, 1, 25), "2023-01-20", 13)],
)
def test_day_0_comes_from_the_option_then_the_model_then_the_counts(write, start, option, today):
    loaded = shamble.load(FAULTS / "steady.toml").with_overlay(
        {"interventions": [{"day": "2023-02-01", "set": {"r": "10 * r"}}]}
        | ({"start": start} if start else {})
    )
    file = write("date,cases\n2023-01-30,50\n2023-01-31,50\n2023-02-01,500\n2023-02-02,500\n")
    for fit in (
        shamble.fit(loaded, file, start=option, seed=1),
        shamble.fit(loaded, shamble.read_counts(file, start=option), seed=1),
    ):
        assert fit.counts.days[-1] == today
        assert fit.posterior["r"].mean() == pytest.approx(50, abs=0.5)


def test_a_change_on_a_rows_last_day_is_not_applied_to_that_row(caplog):
    fit = shamble.fit(FAULTS / "testing.toml", FAULTS / "testing.csv", seed=1)
    assert fit.posterior["r"].mean() == pytest.approx(100, abs=0.5)
    assert "changes within" not in caplog.text
    shamble.fit(FAULTS / "testing.toml", {"day": [5, 10, 15], "cases": [100, 100, 160]}, seed=1)
    assert "reported changes within the interval" in caplog.text


def test_cases_and_vaccination_reach_every_susceptible_group():
    loaded = shamble.load(FAULTS / "two_groups.toml")
    assert path_of(loaded, "cases", 200).sum() == pytest.approx(7970, abs=1)
    run = shamble.simulate(loaded.with_overlay("vaccination").with_parameters(coverage=1), 5)
    assert run["Sa"].values[0, -1] == run["Sb"].values[0, -1] == 0
    assert max(
        run[name].values[0, -1] for name in run if name not in loaded.compartments
    ) == pytest.approx(10_000)


@pytest.mark.parametrize(
    ("engine", "tables"),
    [
        ("exact", {"network": {"degrees": "poisson(6)"}}),
        ("ode", {"network": {"degrees": "poisson(6)"}}),
        ("ode", {}),
    ],
)
def test_the_order_of_compartments_changes_nothing(engine, tables):
    flows = {"infect": "S -> I : 0.6 * S * I / N", "recover": "I -> R : 0.2 * I"}
    usual, other = (
        shamble.simulate(model(starts, flows, **tables), 60, engine=engine, seed=1)
        for starts in ({"S": 5000, "I": 50, "R": 0}, {"R": 0, "I": 50, "S": 5000})
    )
    assert other["cases"].values.sum() == pytest.approx(usual["cases"].values.sum(), rel=0.05)
    assert usual["cases"].values.sum() > 3000


def test_several_susceptible_groups_among_given_people_get_a_note(write, caplog):
    links = write("".join(f"{n},{n + 1}\n" for n in range(9100)))
    shamble.simulate(
        shamble.load(FAULTS / "two_groups.toml").with_overlay({"network": {"edges": links}}), 1
    )
    assert "Sa takes everyone who is left once Sb has its" in caplog.text

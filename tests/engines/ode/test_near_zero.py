"""Troughs, empty sources and switches on the state, against SciPy and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import shamble
from tests.support import FAULTS, NO_SHRINKING, model, path_of, refused

# Near the end of the range of floats.
SMALLEST_FOLLOWED = 1e-240
SEIR = {
    "infect": "S -> E : beta * S * I / N",
    "onset": "E -> I : sigma * E",
    "recover": "I -> R : gamma * I",
}


def log_seir(start, phases, sigma, gamma, waning=0.0):
    """Log S, E and I on each day, solved for on the log scale. `phases` are (days, beta)."""
    people, found = sum(start), [np.log(start)[:, None]]
    for days, beta in phases:

        def slopes(_, logs, beta=beta):
            s, e, i = logs
            back = waning * (people - np.exp(logs).sum()) / np.exp(s)
            force = beta * np.exp(i) / people
            return (
                back - force,
                beta * np.exp(s + i - e) / people - sigma,
                sigma * np.exp(e - i) - gamma,
            )

        times = np.arange(1, days + 1)
        found.append(
            solve_ivp(slopes, (0, days), found[-1][:, -1], "LSODA", times, rtol=1e-11, atol=1e-11).y
        )
    return np.hstack(found)


def test_a_long_lockdown_leaves_the_infectious_positive():
    run = shamble.simulate(shamble.load("seir").with_overlay(FAULTS / "long_lockdown.toml"), 600)
    assert run["I"].values[0, 1:].min() > 0
    assert run["S"].values.max() <= 1000
    assert run["I"].values[0, -1] == pytest.approx(0.00059, abs=1e-5)


def test_a_wave_from_a_deep_trough_comes_on_time_and_with_a_word(caplog):
    infectious = path_of(FAULTS / "trough.toml", "I", 400)
    assert 200 + infectious[200:].argmax() == 372
    assert "less than one person" in caplog.text


@settings(max_examples=25, phases=NO_SHRINKING)
@given(
    beta=st.floats(0.6, 3), sigma=st.floats(0.2, 5), gamma=st.floats(0.1, 0.5),
    people=st.floats(1e3, 1e9), kept=st.floats(1e-6, 0.1), length=st.integers(20, 400),
    waning=st.sampled_from([0, 0.01]),
)  # fmt: skip
def test_random_lockdowns_match_scipy_on_the_log_scale(
    beta, sigma, gamma, people, kept, length, waning
):
    loaded = model(
        {"S": people, "E": 1, "I": 1, "R": 0},
        {**SEIR, "wane": "R -> S : waning * R"},
        parameters={"beta": beta, "sigma": sigma, "gamma": gamma, "waning": waning},
        interventions=[{"day": 5, "until": 5 + length, "set": {"beta": beta * kept}}],
    )
    run = shamble.simulate(loaded, length + 205)
    phases = [(5, beta), (length, beta * kept), (200, beta)]
    found = np.log(np.maximum([run[name].values[0] for name in "SEI"], SMALLEST_FOLLOWED))
    truth = log_seir([people, 1, 1], phases, sigma, gamma, waning)
    assert np.abs(found - truth.clip(np.log(SMALLEST_FOLLOWED))).max() < 2e-3


@settings(max_examples=6, phases=NO_SHRINKING)
@given(st.integers(0, 2**30))
def test_random_chains_of_flows_match_scipy_on_the_log_scale(seed):
    random, names = np.random.default_rng(seed), "ABCD"
    links = [
        (a, b, random.integers(-1, 4), 10 ** random.uniform(-1.5, 1.5))
        for a in range(3)
        for b in range(a + 1, 4)
    ]
    links = [(a, b, c, rate if c < 0 else rate / 100) for a, b, c, rate in links]
    flows = {
        f"f{n}": f"{names[a]} -> {names[b]} : {rate} * {names[a]}" + f" * {names[c]}" * int(c >= 0)
        for n, (a, b, c, rate) in enumerate(links)
    }

    def slopes(_, logs):
        found = np.zeros(4)
        for a, b, c, rate in links:
            each = rate * (np.exp(logs[c]) if c >= 0 else 1)
            found[[a, b]] += -each, each * np.exp(logs[a] - logs[b])
        return found

    truth = solve_ivp(
        slopes, (0, 5), np.log([70, 20, 9, 1]), "Radau", range(6), rtol=1e-10, atol=1e-10
    ).y
    run = shamble.simulate(model(dict(zip(names, (70, 20, 9, 1), strict=True)), flows), 5)
    assert np.abs(np.log([run[name].values[0] for name in names]) - truth).max() < 2e-3


@pytest.mark.parametrize("engine", ["ode", "euler"])
@pytest.mark.parametrize("rate", ["7 if S > 0 else 0", "7", "7 * (S >= 1e-9)"])
def test_a_fixed_rate_stops_when_its_source_is_empty(engine, rate):
    loaded = shamble.load(FAULTS / "doses.toml").with_overlay({"flows": {"v": f"S -> I : {rate}"}})
    run = shamble.simulate(loaded, 40, engine=engine)
    slack = 1e-4 if engine == "ode" else 0.7
    assert run["S"].values.min() >= 0
    assert run["S"].values[0, 20:] == pytest.approx(0, abs=slack)
    assert run["I"].values[0, -1] == pytest.approx(180, abs=slack)


def test_a_tank_drains_by_the_square_root_and_stays_empty():
    path = path_of(model({"X": 100}, {"f": "X -> : 2 * sqrt(X)"}), "X", 20)
    assert path == pytest.approx(np.maximum(10 - np.arange(21), 0) ** 2, abs=1e-3)
    assert path.min() >= 0


@pytest.mark.parametrize(
    "condition", ["I > 200", "I >= 200", "I / N > 0.02", "floor(I / 200) >= 1", "200 < I < 1e9"]
)
def test_a_lockdown_holds_the_infectious_at_its_threshold(condition):
    flows = {
        "infect": f"S -> I : (0.1 if {condition} else 0.5) * S * I / N",
        "recover": "I -> R : 0.2 * I",
    }
    run = shamble.simulate(model({"S": 9990, "I": 10, "R": 0}, flows), 400)
    infectious, susceptible = run["I"].values[0], run["S"].values[0]
    assert infectious[20:140] == pytest.approx(200, rel=1e-4)
    assert np.diff(susceptible[20:140]) == pytest.approx(-40, rel=1e-3)
    assert infectious[-1] < 1


@pytest.mark.parametrize("stages", [{}, {"I": 3}])
def test_a_lockdown_that_acts_through_the_exposed_settles_at_its_threshold(stages):
    flows = {**SEIR, "infect": "S -> E : (0.05 if I > 200 else 0.5) * S * I / N"}
    loaded = model(
        {"S": 1e6, "E": 0, "I": 10, "R": 0},
        flows,
        parameters={"sigma": 0.5, "gamma": 0.2},
        stages=stages,
    )
    assert path_of(loaded, "I", 1000)[500:] == pytest.approx(200, rel=2e-3)


def test_a_stiff_model_holds_its_threshold():
    flows = {
        "fill": "-> A : 5 if B < 30 else 0",
        "pass": "A -> B : 1e6 * A",
        "leak": "B -> : 0.1 * B",
    }
    assert path_of(model({"A": 0, "B": 0}, flows), "B", 50)[15:] == pytest.approx(30, rel=1e-4)


def test_a_tiny_count_of_events_keeps_its_accuracy():
    cases = path_of(model({"S": 999, "I": 1}, {"infect": "S -> I : S * I / N"}), "cases", 200)
    left = 1000 * 999 / (999 + np.exp(np.arange(201.0)))
    assert cases[1:] == pytest.approx(-np.diff(left), rel=1e-3, abs=0)


def test_one_late_case_does_not_wreck_a_fit():
    fit = shamble.fit(FAULTS / "decay.toml", FAULTS / "late_case.csv", seed=1)
    assert fit.posterior["g"].mean() == pytest.approx(0.4998, abs=0.0003)
    assert fit.posterior["g"].std() == pytest.approx(0.0016, rel=0.15)
    assert fit.log_evidence == pytest.approx(-120.52, abs=0.15)


@pytest.mark.parametrize("seed", [1, 2])
def test_one_late_case_does_not_wreck_an_epidemics_fit(seed):
    sir = shamble.load("sir").with_parameters(population=2000, I0=5, overdispersion=0)
    fit = shamble.fit(sir, FAULTS / "late_case_sir.csv", seed=seed)
    assert fit.posterior["R0"].mean() == pytest.approx(4.77, abs=0.1)
    assert fit.posterior["R0"].std() == pytest.approx(0.61, rel=0.15)
    assert fit.log_evidence == pytest.approx(-93.71, abs=0.2)


@pytest.mark.parametrize("engine", ["ode", "euler", "stepped", "exact"])
def test_an_empty_group_has_no_events(engine):
    run = shamble.simulate(FAULTS / "empty_group.toml", 30, engine=engine, seed=1)
    assert (run["I2"] == 0).all()
    assert run["I1"].values[0, -1] > 500


@pytest.mark.parametrize("engine", ["ode", "exact"])
@pytest.mark.parametrize("rate", ["A / B", "A * log(B - 1)"])
def test_a_failure_names_its_flow(engine, rate):
    with refused("cannot be run", "faulty"):
        shamble.simulate(
            model({"A": 5, "B": 0}, {"fine": "A -> : A", "faulty": f"A -> : {rate}"}),
            3,
            engine=engine,
        )


def test_a_flow_driven_by_others_stops_when_its_source_is_empty():
    duel = model({"A": 100, "B": 60}, {"a": "A -> : B", "b": "B -> : A"})
    assert [path_of(duel, name, 5)[-1] for name in "AB"] == pytest.approx([80, 0], abs=1e-3)


def test_a_spring_swings_both_ways():
    spring = model({"X": 1, "V": 0}, {"x": "-> X : V", "v": "V -> : 4 * X"})
    assert path_of(spring, "X", 10) == pytest.approx(np.cos(2 * np.arange(11)), abs=1e-4)

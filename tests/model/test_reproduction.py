"""Rt against textbook formulas."""

import numpy as np
import pytest

import shamble
from tests.support import model, path_of

PARAMETERS = {"b": 0.6, "g": 0.25, "s": 0.5, "m": 0.02, "p": 0.3}
INFECT = "S -> E : b * S * I / N"
# Each has all but one in a million susceptible.
MODELS = {
    "deaths": (
        {
            "a": INFECT,
            "c": "E -> I : s * E",
            "d": "I -> R : g * I",
            "e": "E -> : m * E",
            "f": "I -> : m * I",
            "h": "-> S : m * N",
        },
        0.6 * 0.5 / (0.52 * 0.27),
    ),
    "silent cases": (
        {
            "a": "S -> E : b * S * (I + A / 2) / (S + E + I + A + R)",
            "c": "E -> I : p * s * E",
            "d": "E -> A : (1 - p) * s * E",
            "e": "I -> R : g * I",
            "f": "A -> R : 2 * g * A",
        },
        0.6 * (0.3 / 0.25 + 0.7 / 2 / 0.5),
    ),
    "relapse": (
        {"a": INFECT, "c": "E -> I : s * E", "d": "I -> E : p * I", "e": "I -> R : g * I"},
        0.6 / 0.25,
    ),
    "water": (
        {
            "a": "S -> I : b * S * A / N",
            "c": "-> A : p * I",
            "d": "A -> : s * A",
            "e": "I -> R : g * I",
        },
        0.6 * 0.3 / (0.5 * 0.25),
    ),
    "waning": ({"a": "S -> I : b * S * I / N", "c": "I -> R : g * I", "d": "R -> S : m * R"}, 2.4),
}


@pytest.mark.parametrize(("flows", "wanted"), MODELS.values(), ids=MODELS)
def test_rt_starts_at_r0(flows, wanted):
    chosen = model({"S": 1e9, "E": 0, "I": 1, "A": 0, "R": 0}, flows, parameters=PARAMETERS)
    assert path_of(chosen, "Rt", 1)[0] == pytest.approx(wanted)


@pytest.mark.parametrize("kinds", [2, 3, 5])
def test_several_kinds_give_the_leading_eigenvalue(kinds):
    contacts = np.random.default_rng(kinds).random((kinds, kinds))
    starts = {f"S{i}": 1000 for i in range(kinds)} | {f"I{i}": 1 for i in range(kinds)}
    flows = {f"end{i}": f"I{i} -> : I{i} / {i + 1}" for i in range(kinds)}
    for i, row in enumerate(contacts):
        force = " + ".join(f"{rate} * I{j}" for j, rate in enumerate(row))
        flows[f"infect{i}"] = f"S{i} -> I{i} : S{i} / 1000 * ({force})"
    wanted = np.abs(np.linalg.eigvals(contacts * np.arange(1, kinds + 1))).max()
    assert path_of(model(starts, flows), "Rt", 1)[0] == pytest.approx(wanted)


@pytest.mark.parametrize("engine", ["ode", "exact"])
def test_rt_follows_the_state_the_path_and_the_interventions(engine):
    chosen = (
        shamble.load("seir")
        .with_parameters(I0=30)
        .with_overlay("drift", "quarantine", {"stages": {"E": 3}})
    )
    run = shamble.simulate(
        chosen.with_parameters(quarantine_delay=20), 40, engine=engine, seed=2
    ).isel(run=0)
    wanted = 0.5 * run["transmission"] * run["S"] / 1000 / (0.25 + 0.2 * (run["day"] >= 20))
    assert run["Rt"].values == pytest.approx(wanted.values)


@pytest.mark.parametrize("name", ["szr", "sz", "sizr", "social"])
def test_it_means_nothing_if_the_infected_never_stop_or_are_not_well_mixed(name):
    assert "Rt" not in shamble.simulate(name, 1)


def test_a_files_own_wins():
    assert path_of(shamble.load("sir").with_overlay({"derived": {"Rt": 7}}), "Rt", 1).tolist() == [
        7,
        7,
    ]

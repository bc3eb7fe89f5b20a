"""Grouped models against the published case, the plain model, and the same one written out by
hand."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import shamble
from shamble.present.export.records import as_record
from tests.support import (
    CASES,
    NO_SHRINKING,
    assert_mean,
    assert_posterior,
    expected,
    model,
    refused,
)

AGES = shamble.load(CASES / "ages/model.toml")
TOWNS = AGES.with_overlay(CASES / "ages/towns.toml")
THREE = {"groups": {"age": {"names": ["young", "adult", "old"], "people": [2, 5, 3]}}}
TWO = {"groups": {"town": {"names": ["port", "hills"], "people": [0.7, 0.3]}}}


def series(chosen, days, **options):
    return {
        name: np.array(values)[0]
        for name, values in as_record(shamble.simulate(chosen, days, **options))["series"].items()
    }


def test_the_published_final_sizes():
    found, wanted = series(AGES, 3000, every=1000), expected("ages", "model.toml")
    shares = [
        found[f"R[{age}]"][-1] / (found[f"S[{age}]"] + found[f"I[{age}]"])[0]
        for age in ("young", "adult", "old")
    ]
    assert shares == pytest.approx(wanted["share of each age in R on day 3000"], rel=2e-5)
    assert found["Rt"][0] == pytest.approx(wanted["Rt on day 0"], rel=1e-6)


def test_the_two_towns():
    found, wanted = series(TOWNS, 200), expected("ages", "with towns.toml")
    days = wanted.pop("day")
    for name, values in wanted.items():
        assert found[name][days] == pytest.approx(values, rel=1e-4)


@pytest.mark.parametrize("method", ["smc", "hmc"])
def test_the_fit(method):
    fit = shamble.fit(
        AGES.with_overlay(CASES / "ages/fit.toml"), CASES / "ages/cases.csv", seed=1, method=method
    )
    wanted = expected("ages", "fit with fit.toml")
    assert_posterior(fit, wanted["posterior"])
    assert fit.log_evidence == pytest.approx(wanted["log_evidence"], abs=0.1)
    assert fit.verdict == "fits"


@pytest.mark.parametrize(
    ("name", "overlay", "engine"),
    [
        ("seir", {"stages": {"E": 2, "I": 3}}, "ode"),
        ("sirs", "vaccination", "ode"),
        ("szr", "soldiers", "euler"),
        ("sizr", "strikes", "ode"),
        ("munz-basic", "quarantine", "ode"),
        ("trend", {"parameters": {"wobble": 0}, "priors": {"wobble": False}}, "ode"),
        (
            "sir",
            {
                "flows": {
                    "infect": "S -> I : (0.1 if I > 50 else 0.5) * S * I / (S + I + R)",
                    "arrive": "-> S : 3",
                }
            },
            "ode",
        ),
    ],
)
def test_groups_with_no_contacts_give_the_plain_totals(name, overlay, engine):
    plain = shamble.load(name).with_overlay(overlay)
    whole, split = (
        series(chosen, 40, engine=engine) for chosen in (plain, plain.with_overlay(THREE, TWO))
    )
    skipped = {"Rt"} if name == "sir" else set()  # which has two values on a threshold
    for key in whole.keys() - skipped:
        assert split[key] == pytest.approx(whole[key], rel=2e-4, abs=1e-4), key


def random_model(seed):
    random = np.random.default_rng(seed)
    return {
        "names": ["a", "b", "c"],
        "people": random.uniform(1, 3, 3),
        "home": random.uniform(0, 2, (3, 3)),
        "school": random.uniform(0, 2, (3, 3)) * (random.random((3, 3)) < 0.5),
        "moves": random.uniform(0, 0.05, (3, 3)),
        "gamma": random.uniform(0.1, 0.4, 3),
        "weight": random.uniform(0.5, 1.5, 3),
        "seeds": random.uniform(0, 5, 3),
    }


def grouped(given, order=(0, 1, 2)):
    own = {
        name: np.array(values)[np.ix_(*[[*order]] * np.ndim(values))].tolist()
        for name, values in given.items()
    }
    age = {
        "names": own["names"],
        "people": own["people"],
        "moves": own["moves"],
        "infectiousness": "weight",
    }
    return model(
        {"S": 1000, "E": 0, "I": {"age": own["seeds"]}, "V": 0},
        {
            "infect": "S -> E : 0.6 * S * I / N",
            "onset": "E -> I : E / 2",
            "die": "I -> : gamma * I",
            "birth": "-> S[a] : 0.002 * N",
            "doses": "S[c] -> V : 8",
            "return": "V -> S[b] : 0.01 * V",
        },
        parameters={"gamma": {"age": own["gamma"]}, "weight": {"age": own["weight"]}},
        groups={"age": age | {"contacts": {"home": own["home"], "school": own["school"]}}},
        interventions=[
            {"day": 10, "until": 25, "set": {"school": 0, "gamma[b]": "2 * gamma"}},
            {"day": 15, "move": "S -> V : 50"},
        ],
    )


def by_hand(given):
    names, scale = given["names"], np.linalg.eigvals(given["home"] + given["school"]).real.max()
    starts, flows = {}, {"birth": "-> Sa : 0.002 * N", "doses": "Sc -> Vc : 8"}
    for i, a in enumerate(names):
        starts |= {
            f"S{a}": 1000 * given["people"][i] / given["people"].sum(),
            f"E{a}": 0,
            f"I{a}": given["seeds"][i],
            f"V{a}": 0,
        }
        force = " + ".join(
            f"({given['home'][i, j]} + school * {given['school'][i, j]}) * "
            f"{given['weight'][j] / scale} * I{b} / (S{b} + E{b} + I{b} + V{b})"
            for j, b in enumerate(names)
        )
        flows |= {
            f"infect{a}": f"S{a} -> E{a} : 0.6 * S{a} * ({force})",
            f"onset{a}": f"E{a} -> I{a} : E{a} / 2",
        }
        flows |= {
            f"die{a}": f"I{a} -> : gamma{a} * I{a}",
            f"return{a}": f"V{a} -> Sb : 0.01 * V{a}",
        }
        for (j, b), kind in product(enumerate(names), "SEIV"):
            flows[f"{kind}{a}{b}"] = f"{kind}{a} -> {kind}{b} : {given['moves'][i, j]} * {kind}{a}"
    return model(
        starts,
        {name: flow for name, flow in flows.items() if name[-1] != name[-2] or len(name) > 3},
        parameters={"school": 1} | {f"gamma{a}": given["gamma"][i] for i, a in enumerate(names)},
        interventions=[
            {"day": 10, "until": 25, "set": {"school": 0, "gammab": "2 * gammab"}},
            {"day": 15, "move": [f"S{a} -> V{a} : 50 * S{a} / (Sa + Sb + Sc)" for a in names]},
        ],
    )


@settings(max_examples=3, phases=NO_SHRINKING)
@given(st.integers(0, 10**6), st.permutations([0, 1, 2]))
def test_it_equals_the_model_written_out_by_hand_in_any_order(seed, order):
    given = random_model(seed)
    ours, theirs = series(grouped(given, order), 60), series(by_hand(given), 60)
    for kind, group in product("SEIV", "abc"):
        assert ours[f"{kind}[{group}]"] == pytest.approx(theirs[kind + group], rel=1e-3, abs=1e-3)
    assert ours["Rt"] == pytest.approx(theirs["Rt"], rel=1e-4)


@pytest.mark.parametrize("engine", ["exact", "stepped"])
def test_the_random_engines_agree_with_the_equations(engine):
    large = (
        grouped(random_model(1))
        .with_parameters(S=1e5)
        .with_overlay({"compartments": {"I": {"age": [900, 0, 400]}}, "stages": {"E": 2}})
    )
    runs, wanted = (
        shamble.simulate(large, 30, engine=engine, dt=0.002, runs=8, seed=1),
        shamble.simulate(large, 30),
    )
    for name in ("S[age]", "I[age]", "V[age]"):
        assert runs[name].mean("run").values[-1] == pytest.approx(
            wanted[name].values[0, -1], rel=0.04, abs=12
        )


@pytest.mark.parametrize("engine", ["exact", "stepped"])
def test_one_case_among_many_groups_is_not_rounded_away(engine):
    chosen = shamble.load("sir").with_overlay(
        THREE, {"interventions": [{"day": 0, "move": "S -> R : 1"}]}
    )
    first = shamble.simulate(chosen, 0, engine=engine, runs=1000, seed=1).isel(day=0)
    assert (first["I"] == 1).all() and (first["R"] == 1).all()
    assert_mean(first["I[age]"].sel(age="young").values, 0.2)


def test_an_empty_group_changes_nothing():
    contacts = np.random.default_rng(1).uniform(1, 2, (3, 3))
    three = {"names": ["a", "b", "c"], "people": [1, 2, 0], "contacts": contacts.tolist()}
    two = {"names": ["a", "b"], "people": [1, 2], "contacts": contacts[:2, :2].tolist()}
    with_it, without = (
        series(shamble.load("seir").with_overlay({"groups": {"age": ages}}), 50)
        for ages in (three, two)
    )
    assert np.isfinite([*with_it.values()]).all()
    for name in without:
        assert with_it[name] == pytest.approx(without[name], rel=1e-5)


def test_towns_that_seldom_meet_have_the_right_rt_and_growth():
    random = np.random.default_rng(1)
    contacts, betas = np.eye(40) + 1e-3 * random.random((40, 40)), random.uniform(0.45, 0.5, 40)
    towns = {"names": [f"t{n}" for n in range(40)], "contacts": contacts.tolist(), "scale": False}
    chosen = shamble.load("sir").with_parameters(population=1e12, beta=1, gamma=0.25, I0=1)
    chosen = chosen.with_overlay(
        {"groups": {"town": towns}, "parameters": {"beta": {"town": betas.tolist()}}}
    )
    leading = np.linalg.eigvals(betas[:, None] * contacts).real.max()
    outlook = shamble.forecast(
        shamble.fit(chosen, {"day": [1], "cases": [1]}, seed=1, particles=400), 0
    )
    assert outlook.states["Rt"].values[2, 0] == pytest.approx(leading / 0.25, rel=1e-6)
    assert outlook._growth.rate[2] == pytest.approx(leading - 0.25, rel=1e-5)


def test_derived_values_take_the_meaning_of_their_place():
    chosen = AGES.with_overlay(
        {
            "derived": {
                "force": "beta * susceptibility * I / N",
                "attack": "R[age] / N[age]",
                "prevalence": "I / N",
                "worst": "prevalence[young]",
                "weighted": "sum(susceptibility * S[age])",
            },
            "flows": {"infect": "S -> I : force * S"},
        }
    )
    found = series(chosen, 200, every=100)
    assert found["R"] == pytest.approx(series(AGES, 200, every=100)["R"])
    young = found["S[young]"] + found["I[young]"] + found["R[young]"]
    assert (found["attack[young]"], found["worst"]) == (
        pytest.approx(found["R[young]"] / young),
        pytest.approx(found["I[young]"] / young),
    )
    assert found["weighted"] == pytest.approx((found["S"] + found["S[young]"]) / 2)


def test_a_fitted_parameter_can_be_set_in_one_group_by_a_what_if():
    fit = shamble.fit(
        AGES.with_overlay(CASES / "ages/fit.toml"),
        CASES / "ages/cases.csv",
        last=49,
        seed=1,
        particles=500,
    )
    shield = {"interventions": [{"day": "today", "set": {"beta[old]": 0}}]}
    outlook = shamble.forecast(fit, 20, overlay=shield, chance="new(infect[old]) < 1")
    assert not [warning for warning in outlook.warnings if "rewrites" in warning]
    assert outlook.chances.iloc[-1, 0] == 1
    assert outlook.counts["cases"].values[2, -1] < outlook.baseline.counts["cases"].values[2, -1]


def test_a_ready_overlay_can_be_aimed_and_its_effort_found():
    fit = shamble.fit(
        AGES.with_overlay(CASES / "ages/fit.toml"),
        CASES / "ages/cases.csv",
        last=35,
        seed=1,
        particles=200,
    )
    outlook = shamble.forecast(
        fit, 1, overlay="vaccination[young]", chance="Rt < 1.2", find="coverage=0:1"
    )
    vaccinated = outlook.states["vaccinated[age]"].isel(day=-1, quantile=2)
    assert 0 < outlook.found < 1
    assert vaccinated.values[0] > 0 == vaccinated.values[1] == vaccinated.values[2]


def test_priors_may_be_pooled_and_paths_shared_or_not():
    chosen = AGES.with_overlay(
        CASES / "ages/fit.toml",
        {
            "parameters": {"tau": 0.3},
            "priors": {
                "tau": "halfnormal(0.5)",
                "susceptibility[adult]": False,
                "susceptibility[old]": False,
                "susceptibility": {"age": "lognormal(0, tau)"},
            },
            "drift": {
                "beta": {"every": 28, "sd": 0.05},
                "susceptibility": {"every": 42, "sd": 0.05},
            },
        },
    )
    fit = shamble.fit(chosen, CASES / "ages/cases.csv", seed=1, particles=800)
    assert fit.method == "hmc"
    assert {"beta drift", "susceptibility[old] drift", "susceptibility[young]"} <= {*fit.posterior}
    assert (
        fit.posterior["susceptibility[old]"] / fit.posterior["susceptibility[young]"]
    ).mean() == pytest.approx(0.39, abs=0.06)


def test_setting_one_group_leaves_the_others_their_priors():
    chosen = AGES.with_overlay(
        {"priors": {"susceptibility": {"age": "lognormal(0, 1)"}}}
    ).with_parameters(**{"susceptibility[young]": 1, "I[old]": 7})
    assert [*chosen.priors] == ["susceptibility[adult]", "susceptibility[old]"]
    assert series(chosen, 0)["I[old]"] == pytest.approx(7)
    assert not chosen.with_parameters(susceptibility=2).priors


@pytest.mark.parametrize(
    ("overlay", "phrases"),
    [
        ({"groups": {"age": {"contacts": [[1, 2], [3, 4]]}}}, ["2 groups", "there are 3"]),
        ({"groups": {"age": {"contacts": [[1, 2, 3], [3, 4]]}}}, ["square"]),
        (
            {"groups": {"age": {"contacts": [[1, 1, 1], [1, -1, 1], [1, 1, 1]]}}},
            ["-1", "0 or more"],
        ),
        ({"groups": {"age": {"contacts": [[0] * 3] * 3}}}, ["scale = false"]),
        ({"groups": {"age": {"people": [0, 0, 0]}}}, ["somebody"]),
        ({"groups": {"town": {"names": ["old", "new"]}}}, ['"old" is in [groups.age]']),
        ({"flows": {"recover": "I -> R : I[olde] / 3"}}, ['"olde"', '"old"']),
        ({"flows": {"doses": "S -> R : 100"}}, ["not in proportion to S", "[age]"]),
        ({"parameters": {"beta": {"age": [1, 2]}}}, ["2 values", "3 groups"]),
        ({"parameters": {"beta": {"agee": [1, 2, 3]}}}, ["not a grouping"]),
        ({"parameters": {"I0": {"age": [1, 2, 3]}}}, ["a value for each age"]),
        (
            {"observe": {"n": "poisson(susceptibility * new(infect))"}},
            ["one for each age", "sum(...)"],
        ),
        ({"derived": {"x": "sum(susceptibility * I)"}}, ["once for each group"]),
        ({"network": {"degrees": "regular(3)"}}, ["contacts has no meaning on a network"]),
    ],
)
def test_refusals(overlay, phrases):
    with refused(*phrases):
        AGES.with_overlay(overlay)


MAP = {"map": {"population": pd.DataFrame({"lon": [0], "lat": [0], "people": [1500]})}}


@pytest.mark.parametrize(
    "structure", [MAP, {"network": {"degrees": "complete"}}], ids=["map", "network"]
)
@pytest.mark.parametrize("season", ["1", "(1 + 0.5 * sin(t))"])
def test_people_carry_their_group(structure, season):
    """Where everyone meets everyone, it is the well-mixed model."""
    mixed = model(
        {"S": 1350, "I": {"age": [100, 50, 0]}, "R": 0},
        {"infect": f"S -> I : {season} * beta * S * I / N", "recover": "I -> R : gamma * I"},
        parameters={"beta": {"age": [0.8, 0.4, 0.1]}, "gamma": {"age": [0.5, 0.2, 0.3]}},
        groups={"age": {**THREE["groups"]["age"], "infectiousness": [1, 0.5, 2]}},
        interventions=[{"day": 3, "move": ["S[old] -> R : 0.5 * S", "S -> R : 30"]}],
    )
    mixed = mixed.with_overlay({"compartments": {"S": {"age": [200, 700, 450]}}})
    runs = shamble.simulate(
        mixed.with_overlay(structure), 12, runs=60 if "map" in structure else 12, seed=1, dt=0.1
    ).isel(day=-1)
    wanted = shamble.simulate(mixed, 12).isel(run=0, day=-1)
    for name, group in product("SIR", THREE["groups"]["age"]["names"]):
        values = runs[f"{name}[age]"].sel(age=group).values
        assert (
            abs(values.mean() - wanted[f"{name}[age]"].sel(age=group))
            < 4 * values.std() / len(values) ** 0.5 + 2
        )

"""The network's engines against the slides' cases, each other, and EoN."""

import EoN
import networkx as nx
import numpy as np
import pytest

import shamble
from tests.support import CASES, assert_mean, expected, model, refused

SOCIAL = shamble.load(CASES / "social/model.toml")
EVERY_ENGINE = pytest.mark.parametrize("engine", ["ode", "exact", "stepped"])
EVERY_CASE = pytest.mark.parametrize(
    "case",
    expected("social", "cases"),
    ids=lambda case: f"{case['degrees']} {case['alpha']} {case['h']:.1f} {case['gamma']}",
)
SIR = {"infect": "S -> I : 0.6 * S * I", "recover": "I -> R : I"}
SIS = {"infect": "S -> I : 0.6 * S * I", "recover": "I -> S : I"}


def shares(case, **options):
    first = 10_000 * case["zombies_at_start"]
    chosen = SOCIAL.with_overlay({"network": {"degrees": case["degrees"]}}).with_parameters(
        S=10_000 - first, Z=first, **{name: case[name] for name in ("alpha", "beta", "h", "gamma")}
    )
    runs = shamble.simulate(chosen, every=0.05, seed=1, **options)
    return runs.sel(day=[*case["times"][:-1], runs["day"][-1]]).mean("run") / 10_000


def final(chosen, name, days, runs=300, **options):
    return shamble.simulate(chosen, days, every=days, runs=runs, seed=1, **options)[name].values[
        :, -1
    ]


def assert_same_mean(one, other):
    error = np.sqrt(np.var(one) / len(one) + np.var(other) / len(other))
    assert abs(np.mean(one) - np.mean(other)) <= 4 * error


@EVERY_CASE
def test_the_equations(case):
    found = shares(case, engine="ode")
    for name in "SZR":
        np.testing.assert_allclose(found[name], case["ode"][name], atol=2e-4)


@EVERY_CASE
def test_simulation(case):
    found = shares(case, runs=300)
    for name in "SZR":
        error = np.multiply(case["sd_of_one_run"][name], np.sqrt(1 / 300 + 1 / 2000))
        assert (np.abs(found[name] - case["exact"][name]) < 4.3 * error).all()


def test_stepped_converges_to_exact():
    case = expected("social", "cases", 3)
    errors = [
        abs(
            final(
                SOCIAL.with_parameters(h=case["h"], gamma=2),
                "Z",
                0.75,
                200,
                engine="stepped",
                dt=dt,
            ).mean()
            / 1e4
            - case["exact"]["Z"][3]
        )
        for dt in (0.25, 0.05, 0.002)
    ]
    assert errors[0] > errors[1] > 0.02 > errors[2]


@pytest.mark.parametrize("engine", ["exact", "stepped"])
@pytest.mark.parametrize(
    ("flows", "tables"),
    [
        ({"infect": "S -> I : 0.04 * S * I", "recover": "I -> R : I"}, {"stages": {"I": 3}}),
        (
            {
                "infect": "S -> I : 0.05 * (1 + sin(9 * t)) * S * I + 0.1 * t * S",
                "leave": "I -> : 0.02 * S * I",
            },
            {},
        ),
        (
            SIS | {"infect": "S -> I : 0.05 * S * I"},
            {"interventions": [{"day": 0.77, "every": 0.5, "move": "I -> R : 0.3 * I"}]},
        ),
    ],
)
def test_a_complete_graph_is_well_mixed(flows, tables, engine):
    mixed = model({"S": 55, "I": 5, "R": 0}, flows, **tables)
    linked = mixed.with_overlay({"network": {"degrees": "complete"}})
    assert_same_mean(
        final(linked, "S", 2, 2000, engine=engine, dt=0.002),
        final(mixed, "S", 2, 20_000, engine="exact"),
    )


def test_a_contact_between_two_of_a_kind():
    pairs = model(
        {"S": 2000, "R": 0}, {"quarrel": "S -> R : 0.5 * S * S"}, network={"degrees": "regular(1)"}
    )
    assert_mean(final(pairs, "R", 1), 1000 * (1 - np.exp(-1)))
    assert final(pairs, "R", 1, 1, engine="ode") == pytest.approx(1000 * (1 - np.exp(-1)), rel=1e-5)


@pytest.mark.parametrize(("flows", "peer"), [(SIR, EoN.fast_SIR), (SIS, EoN.fast_SIS)])
def test_against_eon(flows, peer):
    graph = nx.barabasi_albert_graph(300, 2, seed=1)
    ours = final(model({"S": 0, "I": 15, "R": 0}, flows).with_network(graph), "S", 2, 2000)
    random = np.random.default_rng(1)
    starts = (random.choice(300, 15, replace=False).tolist() for _ in range(300))
    assert_same_mean(
        ours, [peer(graph, 0.6, 1, initial_infecteds=s, tmax=2, rng=random)[1][-1] for s in starts]
    )


@pytest.mark.parametrize(
    ("flows", "peer"),
    [(SIR, EoN.SIR_effective_degree_from_graph), (SIS, EoN.SIS_effective_degree_from_graph)],
)
def test_the_equations_against_eon(flows, peer):
    graph = nx.fast_gnp_random_graph(500, 0.008, seed=1)
    ours = shamble.simulate(
        model({"S": 0, "I": 25, "R": 0}, flows).with_network(graph), 4, engine="ode"
    )
    np.testing.assert_allclose(
        ours["I"][0], peer(graph, 0.6, 1, rho=0.05, tmax=4, tcount=5)[2], rtol=1e-4
    )


@pytest.mark.parametrize(
    "overlay",
    [
        {
            "interventions": [
                {"day": 0.2, "move": "S -> R : 0.3 * S"},
                {"day": 0.4, "move": "Z -> S : 0.5 * Z"},
            ]
        },
        {"interventions": [{"day": 0, "move": "S -> R : 500", "who": "best-connected"}]},
        {"interventions": [{"day": 0.2, "until": 0.6, "set": {"alpha": 1}}]},
        {"flows": {"bite": "S -> Z : alpha * (1 + cos(8 * t)) * S * Z"}},
        {"parameters": {"gamma": 1}, "network": {"flee": {"to": ["S"]}}},
    ],
)
def test_the_equations_follow_simulation(overlay):
    chosen = SOCIAL.with_parameters(S=9500, Z=500).with_overlay(overlay)
    assert final(chosen, "Z", 1, 100).mean() == pytest.approx(
        final(chosen, "Z", 1, 1, engine="ode")[0], rel=0.04
    )


def test_vaccinating_the_hub_of_a_star():
    star = model(
        {"S": 0, "I": 0, "R": 0},
        {"infect": "S -> I : 50 * S * I"},
        network={"edges": nx.star_graph(20), "start": [7]},
    )
    assert (final(star, "I", 5, 20) == 21).all()
    guarded = star.with_overlay(
        {"interventions": [{"day": 0, "move": "S -> R : 1", "who": "best-connected"}]}
    )
    assert (final(guarded, "I", 5, 20) == 1).all()
    with refused('nobody called "70"', '"7"'):
        shamble.simulate(star.with_overlay({"network": {"start": [70]}}))


@EVERY_ENGINE
def test_an_overlay_with_no_effect_changes_nothing(engine):
    fleeing = SOCIAL.with_parameters(gamma=1, h=0.2)
    idle = fleeing.with_overlay("cure").with_parameters(efficacy=0, cure_delay=0.123)
    one, other = (
        final(each, "Z", 1, 9, engine=engine, threads=n) for each, n in ((fleeing, 1), (idle, 3))
    )
    np.testing.assert_allclose(one, other, rtol=1e-5)


@pytest.mark.parametrize("degrees", [[0, 0, 2, 1, 1], {"2": 0.5, "3": 0.25, "4": 0.25}])
def test_explicit_degrees(degrees, tmp_path):
    shamble.save(
        shamble.simulate(SOCIAL.with_overlay({"network": {"degrees": degrees}}), 0, seed=1),
        tmp_path / "a.graphml",
    )
    graph = nx.read_graphml(tmp_path / "a.graphml")
    assert np.bincount([degree for _, degree in graph.degree()]) / 1e4 == pytest.approx(
        [0, 0, 0.5, 0.25, 0.25], abs=0.02
    )
    assert [state for _, state in graph.nodes("state")].count("Z") == 100


def test_an_endemic_run_stops_at_the_horizon(caplog):
    endemic = model({"S": 90, "I": 10}, SIS, network={"degrees": "regular(8)"})
    assert shamble.simulate(endemic, seed=1)["day"][-1] == 1000
    assert "horizon" in caplog.text


@pytest.mark.parametrize(
    ("overlay", "phrases"),
    [
        ({"flows": {"birth": "-> S : 3"}}, ['"birth"', "cannot run on a network"]),
        ({"flows": {"bite": "S -> Z : S * Z * Z"}}, ['"bite"', "c * X * Y"]),
        ({"flows": {"rise": "R -> Z : R"}, "engine": "ode"}, ['"rise"', "dead ends"]),
        (
            {
                "network": {"degrees": "poisson(beta)"},
                "interventions": [{"day": 1, "set": {"beta": 2}}],
            },
            ["made once"],
        ),
        ({"engine": "euler"}, ["does not run on a network"]),
        ({"network": {"degrees": "poison(3)"}}, ['"poisson"']),
        ({"network": {"degrees": "poisson(-3)"}}, ["degrees must"]),
        ({"network": {"edges": nx.path_graph(5)}}, ["only 5"]),
        ({"compartments": {"S": 1e10}}, ["100,000,000"]),
    ],
)
def test_refusals(overlay, phrases):
    with refused(*phrases):
        shamble.simulate(SOCIAL.with_overlay(overlay), 1)


def test_help_that_begins_later_leaves_the_past_alone():
    helped = SOCIAL.with_overlay({"interventions": [{"day": 0.5, "set": {"h": 0.3}}]})
    assert (final(helped, "Z", 0.5, 9) == final(SOCIAL, "Z", 0.5, 9)).all()
    assert final(helped, "Z", 1, 100).mean() == pytest.approx(
        final(helped, "Z", 1, 1, engine="ode")[0], rel=0.03
    )

import numpy as np
import pytest
from hypothesis import given

import shamble
from shamble.model.expressions.parser import parse_expression
from shamble.model.expressions.printing import written
from shamble.model.sources.builtin_overlays import BUILTIN_OVERLAYS
from tests.engines.stochastic.test_engines import RATES
from tests.support import CASES, expected, refused

CURE = CASES / "patrol/cure.toml"
DORMITORY = CASES / "dormitory/model.toml", CASES / "dormitory/sick.csv"
SEASONAL = {"flows": {"infect": "S -> I : beta * (1 + 0.3 * sin(t)) * S * I / N"}}


@pytest.fixture(scope="module")
def dormitory():
    return shamble.fit(*DORMITORY, last=6, particles=400, seed=1)


def test_the_cure(patrol_fit):
    wanted = expected("patrol", "cure.toml")
    outlook = shamble.forecast(patrol_fit, 50, chance="Z < 20", overlay=CURE, find="efficacy=0:1")
    assert outlook.found == pytest.approx(wanted["efficacy_for_90_percent"], abs=0.025)
    assert outlook.chances.iloc[-1, 0] == pytest.approx(0.9, abs=0.002)
    for efficacy, chance in wanted["chance_of_Z_below_20_on_day_55_by_efficacy"].items():
        assert np.interp(float(efficacy), outlook.search.index, outlook.search) == pytest.approx(
            chance, abs=0.025
        )
    assert outlook.baseline.states.equals(shamble.forecast(patrol_fit, 50).states)
    assert outlook.warnings == patrol_fit.warnings


def test_goals_out_of_reach_and_curves_that_turn(patrol_fit):
    outlook = shamble.forecast(
        patrol_fit, 50, chance="10 < Z < 30", overlay=CURE, find=("efficacy", 0, 1)
    )
    assert outlook.found is None
    assert "not monotone" in outlook.warnings[-2]
    assert "out of reach" in outlook.warnings[-1]


@pytest.mark.parametrize("seasonal", [False, True])
@pytest.mark.parametrize("engine", ["ode", "euler", "exact", "stepped"])
def test_an_overlay_with_no_effect_changes_nothing(engine, seasonal):
    model = shamble.load(DORMITORY[0]).with_overlay(*[SEASONAL] * seasonal)
    fit = shamble.fit(
        model,
        DORMITORY[1],
        last=6,
        engine=engine,
        method="abc-rejection",
        simulations=2000,
        keep=0.05,
        seed=1,
    )
    idle = {"efficacy": 0, "cure_delay": 1.013, "coverage": 0, "vaccination_delay": 0.777}
    outlook = shamble.forecast(fit, 6, overlay=["cure", "vaccination"], parameters=idle)
    plain = shamble.forecast(fit, 6).states
    for name in plain:
        np.testing.assert_allclose(
            outlook.states[name], plain[name], rtol=1e-4 * (engine == "ode"), atol=1e-9
        )


def test_a_random_what_if_shares_its_past(dormitory):
    outlook = shamble.forecast(
        dormitory, 8, chance="died_out", overlay="quarantine", parameters={"quarantine": 1}
    )
    assert (
        outlook.states["I"].sel(day=slice(6)).equals(outlook.baseline.states["I"].sel(day=slice(6)))
    )
    assert outlook.chances.iloc[-1, 0] > outlook.baseline.chances.iloc[-1, 0] + 0.3
    assert outlook.warnings == dormitory.warnings


@pytest.mark.parametrize(
    "change",
    [
        {"parameters": {"zeta": 0.1}},
        {"overlay": {"parameters": {"zeta": 0.1}}},
        {"overlay": {"interventions": [{"day": 2, "move": "Z -> R : 5"}]}},
        {"versus": {"flows": {"leave": "S -> : 0.01 * S"}}},
    ],
)
def test_rewriting_the_past_is_pointed_out(patrol_fit, change):
    assert "rewrites the fitted past" in shamble.forecast(patrol_fit, 5, **change).warnings[-1]


def test_a_new_parameter_may_be_uncertain(patrol_fit):
    doubt = {"priors": {"soldiers": "uniform(100, 300)"}}
    army = shamble.forecast(patrol_fit, 1, overlay=["soldiers", doubt]).states["army"].sel(day=5)
    np.testing.assert_allclose(army, 100 + 200 * army["quantile"], atol=5)


@pytest.mark.parametrize("name", [name for name in BUILTIN_OVERLAYS if name != "drift"])
@pytest.mark.parametrize("model", ["szr", "sir", "seir", "sis", "munz-quarantine"])
def test_a_ready_overlay_suits_any_model(model, name):
    plain = shamble.load(model)
    helped = plain.with_overlay(name)
    before, after = (float(shamble.simulate(each, 2)["cases"].sum()) for each in (plain, helped))
    assert after < before


def test_scenarios_stand_apart(patrol_fit):
    outlook = shamble.forecast(
        patrol_fit,
        9,
        chance=["Z < 20", "army > 5"],
        versus=["cure", "soldiers"],
        parameters={"soldiers": 7},
    )
    cure, soldiers = outlook.versus
    assert (outlook.baseline, cure.name, [*cure.chances]) == (None, "cure", ["Z < 20"])
    assert soldiers.states["army"].max() == 7


def test_periods(patrol_fit):
    texts = [
        "Z < 70",
        "ever(Z < 70)",
        "always Z >= 70",
        "ever(Z < 70, 9, 9)",
        "ever(Z > 100, 0) and not ever(S < 0)",
    ]
    now, ever, always, once, both = shamble.forecast(patrol_fit, 50, chance=texts).chances.values.T
    np.testing.assert_allclose(ever + always, 1)
    assert ever[5] == now[5]
    assert (np.diff(ever) >= 0).all()
    assert ever[-1] > now.max()
    assert (once[-1], both[-1]) == (now[9], 1)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"parameters": {"efficasy": 1}, "overlay": "cure"}, '"efficacy"'),
        ({"find": "beta=0:1"}, "--chance"),
        ({"find": "beta=1", "chance": "Z < 1"}, "LOW:HIGH"),
        ({"find": "beta=0:1", "chance": "Z < 1", "confidence": 90}, "share"),
        ({"chance": "ever(Z) > 1"}, "inside"),
        ({"chance": "ever(Z > 1, S)"}, "days"),
    ],
)
def test_refusals(patrol_fit, options, phrase):
    with refused(phrase):
        shamble.forecast(patrol_fit, 5, **options)


@given(RATES)
def test_an_expression_prints_back_as_itself(text):
    assert parse_expression(written(parse_expression(text))) == parse_expression(text)

import re

import numpy as np
import pytest
from defusedxml import ElementTree

import shamble
from shamble.model.loading import load_config
from shamble.present.export.presets import as_preset
from tests.support import CASES, refused


@pytest.mark.parametrize(
    ("source", "preset"),
    [
        (CASES / "towns/z_conf.xml", "Vaccinated"),
        ("zombie-sim", "seasonal"),
        ("zombie-sim", "zombies"),
    ],
)
def test_a_preset_is_written_back_as_itself(source, preset):
    chosen = shamble.load(source, preset)
    assert shamble.load(as_preset(chosen, None)[1]) == chosen


def test_the_second_versions_presets():
    chosen = shamble.load(
        '<ini><params><p n="A" k_r0="2" h_inf="4" n_seeds="5" s_loc="21"/></params></ini>'
    )
    assert {"R0": 2, "latent": 3, "symptomatic": 0.9}.items() <= chosen.parameters.items()
    assert "51.509" in chosen.to_toml()  # London


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ('<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><a>&c;</a>', "entities"),
        ('<c k_r0="2" n_seeds="1"/>', "h_inf is missing"),
        ('<c k_r0="fast" h_inf="3" n_seeds="1"/>', "k_r0 must"),
        ('<c k_r0="2" h_inf="3" n_seeds="1" s_loc="99"/>', "no city number 99"),
        ("<ini><cities>", "not valid XML"),
    ],
)
def test_bad_presets(text, phrase):
    with refused(phrase):
        shamble.load(text)


REAL = '<p n="Single" k_r0="1.8" h_inf="3" n_seeds="5"/>'


@pytest.mark.parametrize(("latent", "infectious"), [(3, 3), (1, 6.3)])
def test_the_original_timing(latent, infectious):
    uniform = np.random.default_rng(1).random((3, 10**6))
    periods = np.floor(1 + (np.array([[latent], [infectious]]) - 0.5) * uniform[:2])
    generation = (periods[0] + np.floor(uniform[2] * periods[1])).mean()
    chosen = shamble.load(REAL, timing="original").with_population("Iceland")
    chosen = chosen.with_parameters(latent=latent, infectious=infectious, seeds=2000)
    flow = chosen.document.tables["flows"]["infect"].replace("-> E", "-> V")
    runs = shamble.simulate(
        chosen.with_overlay({"flows": {"infect": flow}}), 20, every=0.1, runs=8, seed=1
    )
    infected = runs["V"].sum("run").diff("day")
    assert np.average(infected["day"] - 0.05, weights=infected) == pytest.approx(
        generation, abs=0.06
    )


def test_a_preset_says_how_its_timing_differs(caplog):
    shamble.load(REAL, timing="stated")
    assert not caplog.text
    shamble.load(REAL)
    assert re.search(r"4\.5 days.*takes 2\.2\..*--timing original", caplog.text)


def test_a_written_file_has_what_both_originals_need():
    chosen = shamble.load(REAL, timing="original")
    whole = as_preset(chosen, None)[1]
    root = ElementTree.fromstring(whole)
    assert root.attrib.keys() == {"size", "left", "top"}
    assert root.find("params/p").attrib == root.find("creatures/c").attrib
    assert [*load_config(whole).presets] == ["Single"]
    assert shamble.load(whole, timing="original").parameters == chosen.parameters

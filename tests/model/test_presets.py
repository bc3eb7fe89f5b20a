import pytest

import shamble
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

"""The map's engine against brute force and closed forms."""

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import stats

import shamble
from shamble.common.progress import unwatched
from shamble.compile.rng import new_rng
from shamble.data.geography.globe import to_degrees, to_points
from shamble.engines.simulation.simulate import first_run, run_ensemble
from shamble.engines.spatial.contacts import new_scratch, sample_contacts
from shamble.engines.spatial.proposal_table import tabulate
from shamble.engines.spatial.tree import build_tree
from shamble.present.plots.individual.frame_folder import frame_folder
from shamble.present.plots.individual.frames import with_caption
from tests.engines.spatial.geometry import haversine
from tests.support import CASES, assert_mean, expected, model, refused

TOWNS = shamble.load(CASES / "towns/model.toml")
SETTINGS = {
    "as_written": {},
    "coverage = 0.3": {"coverage": 0.3},
    "isolated = 0.5": {"isolated": 0.5},
    "travel_limit = 2": {"travel_limit": 2},
}


def flat(chosen, people):
    crowd = pd.DataFrame({"lon": np.linspace(0, 1, 100), "lat": 50, "people": people // 100})
    return chosen.with_overlay({"map": {"population": crowd, "sample": 1, "kernel": {"b": 0}}})


def assert_case(chosen, name):
    found, wanted = (
        shamble.simulate(chosen, 500, every=500, runs=400, seed=1)["R"][:, -1],
        expected("towns", name),
    )
    assert abs(found.mean() - wanted["mean"]) < 4 * wanted["sd_of_one_run"] * np.sqrt(
        1 / 400 + 1 / 3000
    )


@pytest.mark.parametrize("centre", [(-1, 53), (180, -17), (20, 88)])
@pytest.mark.parametrize(
    "kernel", [(4, 3, np.inf), (0.3, 12, 900), (50, 0.2, np.inf), (4, 3, 6), (9, 0, 1.5)]
)
def test_contacts_follow_the_kernel(centre, kernel):
    random, (a, b, cutoff) = np.random.default_rng(1), kernel
    offsets = random.standard_t(3, (2, 3000)).clip(-9, 9) * random.choice([0.01, 0.2], 3000)
    tree = build_tree(to_points(centre[0] + offsets[0], centre[1] + offsets[1]))
    proposals, found = tabulate(tree, *map(float, kernel)), np.empty(20_000, np.int32)
    for person in range(0, 3000, 428):
        sample_contacts(
            tree,
            proposals,
            new_scratch(),
            new_rng(person),
            np.full(len(found), person, np.uint32),
            found,
        )
        distances = haversine(*to_degrees(tree.points), person)
        weights = (distances <= cutoff) / (1 + (distances / a) ** b)
        weights[person] = 0
        if not weights.any():
            assert (found == -1).all()
            continue
        assert (weights[found] > 0).all()
        order = np.argsort(distances)
        exact, seen = (
            np.cumsum(weights[order]) / weights.sum(),
            np.cumsum(np.bincount(found, minlength=3000)[order]) / len(found),
        )
        assert np.abs(exact - seen).max() < stats.kstwo(len(found)).isf(1e-5)


@pytest.mark.parametrize("name", SETTINGS)
def test_towns(name):
    assert_case(TOWNS.with_parameters(**SETTINGS[name]), name)


def test_towns_from_a_preset():
    preset = shamble.load(CASES / "towns/z_conf.xml", preset="Vaccinated")
    assert_case(preset.with_population(CASES / "towns/people.csv"), "coverage = 0.3")


def test_a_flat_kernel_infects_the_textbook_share_on_any_threads():
    chosen = flat(shamble.load("zombie-sim").with_parameters(seeds=50), 400_000)
    one, three = (shamble.simulate(chosen, seed=1, threads=n) for n in (1, 3))
    assert one.equals(three)
    assert one["R"][0, -1] / 400_000 == pytest.approx(0.7324, abs=0.006)
    early = one.sel(run=0, day=slice(15, 35))
    assert np.average(early["effective_R"], weights=early["cases"]) == pytest.approx(1.8, abs=0.08)


@pytest.mark.parametrize(
    ("flows", "tables", "tolerance"),
    [
        (
            {"infect": "S -> I : 0.6 * S * I / N", "recover": "I -> R : 0.25 * I"},
            {"stages": {"I": 2}},
            0.01,
        ),
        (
            {"infect": "S -> I : 0.9 * (1 + sin(t)) * S * I / N", "recover": "I -> S : 0.5 * I"},
            {},
            0.015,
        ),
        (
            {
                "infect": "S -> I : 0.9 * S * I / N",
                "flee": "S -> R : 0.1 * S",
                "recover": "I -> R : I / 5",
            },
            {},
            0.006,
        ),
        (
            {
                "bite": "S -> I : S * I / N",
                "kill": "I -> R : 0.6 * S * I / N",
                "rise": "R -> I : 0.1 * R",
            },
            {},
            0.02,
        ),
    ],
)
def test_a_flat_kernel_is_well_mixed(flows, tables, tolerance):
    mixed = model({"S": 196_000, "I": 4000, "R": 0}, flows, **tables)
    found, wanted = (
        shamble.simulate(flat(mixed, 200_000), 25, runs=4, seed=1).mean("run"),
        shamble.simulate(mixed, 25),
    )
    for name in "SIR":
        assert np.abs(found[name] - wanted[name][0]).max() < tolerance * 200_000


def test_fixed_stays_last_exactly_their_mean():
    runs = shamble.simulate(
        TOWNS.with_parameters(R0=0, latent=1.3, infectious=2.45), 4, every=0.125
    ).sel(run=0)
    assert ((runs["E"] == 20) == (runs["day"] < 1.3)).all()
    assert ((runs["R"] == 20) == (runs["day"] >= 3.75)).all()


def test_an_intervention_sees_only_its_area():
    people = pd.read_csv(CASES / "towns/people.csv")
    near = (
        haversine(np.append(people["lon"], -1.5), np.append(people["lat"], 53), -1) <= 10
    ).sum() - 1
    assert_mean(
        shamble.simulate(TOWNS.with_parameters(coverage=0.3), 0, runs=200, seed=1)["V"].values,
        0.3 * (near - 20),
    )


def test_a_what_if_equals_its_baseline_until_it_acts():
    plain = shamble.simulate(TOWNS, 30, seed=1)
    idle, active = [
        shamble.simulate(
            TOWNS.with_overlay({"interventions": [{"day": 9.3, "set": {"R0": value}}]}), 30, seed=1
        )
        for value in (1.8, 0)
    ]
    assert idle.equals(plain)
    assert active["S"][0, :10].equals(plain["S"][0, :10])
    assert active["S"][0, 10] == active["S"][0, -1]


def test_frames_are_the_first_run():
    runs, frames = shamble.simulate(TOWNS, seed=1), [*shamble.frames(TOWNS, seed=1)]
    assert [frame.cases for frame in frames] == runs["cases"].values[0].tolist()
    np.testing.assert_array_equal(frames[-1].effective_R, runs["effective_R"][0])
    start, middle, end = (frames[day].image.reshape(-1, 3).tolist() for day in (0, 20, -1))
    assert [255, 0, 0] not in start + end
    assert [255, 0, 0] in middle
    assert [0, 0, 255] in end


@pytest.mark.parametrize(
    ("overlay", "phrases"),
    [
        ({"map": {"start": {"near": [53.0, -1.5]}}}, ["nobody lives", "Swap"]),
        ({"map": {"start": {"near": [9, 9]}}}, ["nobody lives within 5 km"]),
        ({"parameters": {"seeds": 5000}}, ["only 4,000"]),
        ({"parameters": {"seeds": 3900}}, ["within the radius"]),
        ({"map": {"kernel": {"a": 0}}}, ["above 0"]),
        ({"map": {"sample": 10}}, ["a share"]),
        ({"map": {"population": "CN+IN"}}, ["GB of memory"]),
        ({"map": {"population": "Nigera"}}, ['"Nigeria"']),
        ({"flows": {"infect": "S -> E : (0.5 - t) * S * I / N"}}, ["below 0"]),
        ({"engine": "ode"}, ["stepped"]),
    ],
)
def test_refusals(overlay, phrases):
    with refused(*phrases):
        shamble.simulate(TOWNS.with_overlay(overlay), 1)


def test_a_town_just_out_of_reach():
    people = pd.DataFrame({"lon": [0, 0], "lat": [50, 50.2707], "people": [1, 200_000]})
    lone = {"population": people, "kernel": {"cutoff": 30}, "start": {"near": [0, 50], "radius": 1}}
    chosen = model({"S": 0, "I": 1}, {"infect": "S -> I : 5 * S * I / N"}, map=lone)
    assert shamble.simulate(chosen, 9, seed=1)["I"].max() == 1


def test_a_paused_stay_carries_on():
    pause = {"interventions": [{"day": 2, "until": 4, "set": {"latent": "inf"}}]}
    assert shamble.simulate(TOWNS.with_parameters(R0=0).with_overlay(pause), 6)[
        "E"
    ].values.tolist() == [[20] * 5 + [0] * 2]


def test_moving_the_infectious_makes_no_new_cases():
    shuffled = TOWNS.with_overlay(
        {"interventions": [{"day": 1, "every": 1, "move": "I -> A : 0 * I + 1"}]}
    )
    runs = shamble.simulate(shuffled, seed=1).sel(run=0)
    assert (runs["effective_R"][1:] * runs["cases"][1:]).sum() + 20 * runs["effective_R"][
        0
    ] == pytest.approx(runs["cases"].sum())


def test_effective_r_waits_for_cases_to_finish():
    chosen = flat(shamble.load("zombie-sim").with_parameters(seeds=2000), 400_000)
    whole, cut = (shamble.simulate(chosen, days, seed=1)["effective_R"][0] for days in (60, 20))
    assert np.isnan(cut[15:]).all()
    np.testing.assert_array_equal(cut[:15], whole[:15])
    assert np.nanmin(cut) > 1.4


def test_a_folder_has_the_same_pictures_as_frames(tmp_path):
    first = first_run(TOWNS, None, 1, 1, 1)
    with frame_folder(tmp_path, first) as folder:
        folder.finish(run_ensemble(first, 1, False, False, unwatched, folder.watch).replay)
    files, frames = sorted(tmp_path.iterdir()), [*shamble.frames(TOWNS, seed=1)]
    assert len(files) == len(frames)
    for file, frame in zip(files, frames, strict=True):
        with Image.open(file) as picture:
            np.testing.assert_array_equal(picture, with_caption(frame.image, frame.day))


def test_imported_cases_are_cases_in_their_own_right():
    flows = {"infect": "S -> I : S * I / N / 4", "import": "S -> I : S / 1000 * (t < 20)"}
    chosen = model({"S": 0, "I": 1000, "R": 0}, flows | {"recover": "I -> R : I / 2"})
    runs = shamble.simulate(flat(chosen, 400_000), seed=1).sel(run=0)
    assert runs["cases"].sum() > 5000
    assert runs["effective_R"][:15].values == pytest.approx(0.49, abs=0.13)


def test_those_who_leave_still_count_in_n(caplog):
    def leaving(everyone):
        flows = {"infect": f"S -> I : 0.5 * S * I / {everyone}", "die": "I -> : I / 5"}
        return model({"S": 196_000, "I": 4000}, flows)

    found = shamble.simulate(flat(leaving("N"), 200_000), 40, runs=4, seed=1).mean("run")
    assert np.abs(found["S"] - shamble.simulate(leaving(200_000), 40)["S"][0]).max() < 2000
    assert "N does not fall" in caplog.text

"""Counts by town and by region."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path

import shamble
from shamble.data.geography.globe import to_degrees, to_points
from shamble.data.geography.regions import Region, read_regions
from shamble.engines.spatial.residence import places_of
from shamble.present.results import as_own
from shamble.present.text.arrivals import arrivals
from tests.engines.spatial.geometry import haversine
from tests.support import CASES, input_file, refused

TOWNS = shamble.load(CASES / "towns/model.toml")
PEOPLE = pd.read_csv(CASES / "towns/people.csv")
CENTRES = {"Here": [-1.5, 53.0], "There": [-1.1, 53.1]}


def grouped(chosen=TOWNS, **table):
    return chosen.with_overlay({"groups": {"town": table or {"towns": CENTRES}}})


def square(name, west, south, side):
    ring = [[west, south], [west + side, south], [west + side, south + side], [west, south + side]]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    return {"type": "Feature", "properties": {"id": "1", "ward_name": name}, "geometry": geometry}


def test_people_belong_to_the_nearest_town_in_reach():
    gaps = np.array(
        [
            haversine(np.append(PEOPLE["lon"], lon), np.append(PEOPLE["lat"], lat), -1)[:-1]
            for lon, lat in CENTRES.values()
        ]
    )
    for table, radius in (({"towns": CENTRES}, 10), ({"regions": CENTRES}, np.inf)):
        start = shamble.simulate(grouped(**table), 0, seed=1).sel(run=0, day=0)
        wanted = np.bincount(np.where(gaps.min(axis=0) <= radius, gaps.argmin(axis=0), 2))
        assert (start["S[town]"] + start["E[town]"]).values.tolist() == wanted.tolist()


@settings(max_examples=30, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([0, 179]))
def test_borders_agree_with_matplotlib(seed, west):
    random = np.random.default_rng(seed)
    turns, reach = np.sort(random.uniform(0, 2 * np.pi, 12)), random.uniform(0.3, 1, 12)
    outer = np.column_stack([west + 1 + reach * np.cos(turns), 1 + reach * np.sin(turns)])
    hole = (outer + outer.mean(axis=0)) / 2
    points = to_points(west + 2 * random.random(2000), 2 * random.random(2000))
    lon, lat = to_degrees(points)
    flat = np.column_stack([lon % 360, lat])
    found = places_of(points, [Region("ring", None, ((outer, hole),))], np.inf) == 0
    in_outer, in_hole = (Path(each).contains_points(flat) for each in (outer, hole))
    assert (found == in_outer & ~in_hole)[in_outer | ~in_hole].all()


def test_regions_from_geojson(tmp_path):
    features = [square("West", -3.5, 52, 2), square("East", -1.5, 52, 2), square("Sea", 9, 9, 1)]
    (file := tmp_path / "wards.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    start = shamble.simulate(grouped(regions=file).with_parameters(seeds=0), 0).sel(run=0, day=0)
    west = (PEOPLE["lon"] < -1.5).sum()
    assert start["town"].values.tolist() == ["West", "East", "Sea", "elsewhere"]
    assert start["S[town]"].values == pytest.approx([west, 4000 - west, 0, 0], abs=1)


def test_a_table_of_places_may_be_spelt_otherwise():
    text = "Our towns\n\nCode;Town;Latitude;Longitude\n1;Århus;56,16;10,21\n2;Ry;56,09;9,76\n"
    found = read_regions(input_file(text, encoding="cp1252"))
    assert found == [Region("Århus", (10.21, 56.16)), Region("Ry", (9.76, 56.09))]


def test_asking_about_towns_changes_nothing_else():
    plain, runs = (shamble.simulate(each, runs=3, seed=1) for each in (TOWNS, grouped()))
    assert runs["cases"].equals(plain["cases"])
    assert runs["cases[town]"].sum("town").equals(plain["cases"])


def test_the_day_that_it_reaches_each_town(tmp_path):
    runs = shamble.simulate(grouped().with_parameters(R0=2.5), runs=20, seed=1)
    there = runs["cases[town]"].sel(town="There")
    first = there["day"].where(there > 0).min("day")
    np.testing.assert_array_equal(runs["reached[town]"].sel(town="There"), first)
    shamble.save(runs, tmp_path / "days.csv", "arrivals")
    table = pd.read_csv(tmp_path / "days.csv", index_col="place")
    assert table.loc["Here"].tolist() == [1, 0, 0, 0]
    wanted = [np.isfinite(first).mean(), first.median(), first.min(), first.max()]
    assert table.loc["There"].tolist() == pytest.approx([*map(float, wanted)])
    shamble.save(runs, tmp_path / "days.svg", "arrivals")
    assert "There" in (tmp_path / "days.svg").read_text()


def test_the_largest_towns_and_named_ones():
    iceland = shamble.load("zombie-sim").with_population("Iceland", 0.1)
    largest = shamble.simulate(iceland, 0, towns=3)["town"].values.tolist()
    assert largest[:3] == ["Reykjavík", "Reykjanesbær", "Akureyri"]  # and no suburbs
    named = shamble.simulate(iceland, 0, towns=["Akureyri, IS"])["S[town]"].sel(town="Akureyri IS")
    assert 1500 < named.item() < 2500


def test_starts_parameters_and_moves_by_place():
    changes = {
        "compartments": {"E": 0, "E[There]": 4, "R": 100},
        "parameters": {"R0": {"town": [0, 3, 3]}},
        "interventions": [{"day": 0, "move": "S[elsewhere] -> V : S[elsewhere]"}],
    }
    runs = shamble.simulate(grouped().with_overlay(changes), 40, runs=5, seed=1)
    assert (runs["E[town]"][:, 0] == [0, 4, 0]).all()
    assert (runs["R"][:, 0] == 100).all()
    assert (runs["cases[town]"].sum(["run", "day"]) > 0).values.tolist() == [False, True, False]


def test_a_start_near_one_of_the_models_own_towns():
    chosen = grouped().with_overlay({"map": {"start": {"near": "There", "radius": 5}}})
    assert shamble.simulate(chosen, 0)["E[town]"].values.ravel().tolist() == [0, 20, 0]


@pytest.mark.parametrize(
    ("overlay", "phrase"),
    [
        ({"map": {"travel": {"S": 5}}}, "limit of S does nothing"),
        ({"compartments": {"S": {"town": [1, 2, 3]}}}, "everyone not placed elsewhere"),
        (
            {"interventions": [{"day": 1, "set": {"R0": 1}, "move": "S -> V : 5", "near": "Here"}]},
            "sets R0 on the whole map",
        ),
    ],
)
def test_a_run_says_what_the_map_cannot_use(overlay, phrase, caplog):
    shamble.simulate(grouped(), 2)
    assert phrase not in caplog.text
    shamble.simulate(grouped().with_overlay(overlay), 2)
    assert phrase in caplog.text


def test_a_fit_to_regional_counts(tmp_path):
    observed = {"observe": {"cases": "poisson(0.1 + new(infect[town]))"}}
    chosen = grouped(regions=CENTRES).with_overlay(observed)
    by_town = {"parameters": {"R0": {"town": [1.3, 2.8]}}, "map": {"start": False}}
    truth = chosen.with_overlay(by_town).with_parameters(seeds=100)
    counts = shamble.simulate(truth, 28, every=7, observe=True, seed=1)["cases[town]"]
    counts.sel(run=0, drop=True).to_dataframe("cases").to_csv(file := tmp_path / "counts.csv")
    fitted = truth.with_overlay({"priors": {"R0": "uniform(0.5, 4)"}})
    found = shamble.fit(fitted, file, method="abc-rejection", simulations=600, keep=0.05, seed=1)
    here, there = found.summary()["mean"]
    assert abs(here - 1.3) < 0.45
    assert abs(there - 2.8) < 0.6


@pytest.mark.parametrize(
    ("overlay", "phrase"),
    [
        ({"groups": {"town": {"radius": 0}}}, "above 0"),
        ({"groups": {"town": {"towns": []}}}, "a file, or a list"),
        ({"groups": {"town": {"towns": ["York", "York"]}}}, "a name of its own"),
        ({"groups": {"town": {"towns": ["Derbby"]}}}, '"Derby"'),
        ({"groups": {"town": {"people": [1, 2]}}}, 'unknown key "people"'),
        ({"compartments": {"E[There]": 1}}, "by place in one entry"),
        ({"compartments": {"R[There]": "0.1 * S[There]"}}, "only the map knows"),
        ({"compartments": {"I[There]": 5000}}, "are there"),
        ({"derived": {"share": "people[Here]"}}, "only the map knows"),
        ({"map": False, "stages": False, "interventions": False}, "towns need a [map]"),
    ],
)
def test_refusals(overlay, phrase):
    with refused(phrase):
        shamble.simulate(grouped().with_overlay(overlay), 1)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("[1, 2]", "not GeoJSON"),
        ("[" * 100_000, "not GeoJSON"),
        (json.dumps(square("Grid", 400_000, 300_000, 10)), "degrees"),
        (json.dumps(square("A", 0, 0, 1) | {"properties": {"a": "x", "b": "y"}}), "label ="),
    ],
    ids=["list", "deep", "metres", "unnamed"],
)
def test_bad_borders(text, phrase):
    with refused(phrase):
        read_regions(input_file(text, "wards.geojson"))


def test_a_border_that_changes_hands_is_another_grouping(tmp_path):
    def people_in_the_west(*names):
        features = [square(name, -2.5 + 0.6 * n, 52.8, 0.6) for n, name in enumerate(names)]
        (file := tmp_path / f"{names[1]}.json").write_text(
            json.dumps({"type": "FeatureCollection", "features": features})
        )
        return shamble.simulate(grouped(regions=file), 0)["S[town]"].sel(town="West").item()

    assert (
        people_in_the_west("West", "West", "East")
        > 2000
        > people_in_the_west("West", "East", "East")
    )


def test_failed_runs_do_not_count_as_sparing_a_town():
    chosen = grouped().with_overlay({"priors": {"seeds": "uniform(10, 3000)"}})
    runs = shamble.simulate(chosen, 1, runs=12, from_priors=True, seed=1)
    assert runs["E"].isnull().any()
    assert arrivals(as_own(runs))[0][:2] == ("Here", 1)

"""Homes and schools, against the theory of households and against brute force."""

import heapq

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import shamble
from shamble.data.geography.globe import to_degrees, to_points
from shamble.engines.spatial.geography import Geography
from shamble.engines.spatial.venues import VenuePlan, assign_venues
from tests.engines.spatial.geometry import haversine
from tests.support import CASES, expected, model, refused

SETTINGS = ("community", "home", "school")


def village(people=600):
    lon, lat = np.random.default_rng(1).normal(0, 0.05, (2, people))
    return model(
        {"S": 0, "I": 10, "R": 0},
        {"infect": "S -> I : prone * S * I / N / 4", "recover": "I -> R : I / 4"},
        stages={"I": "fixed"},
        groups={"age": {"names": ["young", "old"], "people": [0.3, 0.7]}},
        parameters={"prone": {"age": [1, 0.7]}, "at_home": 1.2, "school": 2.5},
        map={
            "population": pd.DataFrame({"lon": lon, "lat": 50 + lat}),
            "kernel": {"a": 1},
            "community": 0.7,
            "venues": {
                "home": {"sizes": [0.3, 0.35, 0.15, 0.2], "contacts": "at_home"},
                "school": {"size": 45, "who": "young", "contacts": "school", "radius": 2},
            },
        },
        interventions=[{"day": 5, "until": 15, "set": {"school": 0, "at_home": 2}}],
    )


def by_brute_force(geography, random, runs):
    """Cases in each setting and of each age, a contact at a time."""
    lon, lat = to_degrees(geography.population.tree.points)
    ages, size = geography.cells()[0], len(lon)
    pulls = np.array([1 / (1 + haversine(lon, lat, each) ** 3) for each in range(size)])
    together = [(each[:, None] == each) & (each >= 0) for each in geography.venues().venue_of]
    chances = [(each * (1 - np.eye(size))).cumsum(axis=1) for each in (pulls, *together)]
    for _ in range(runs):
        firsts = (random.choice(np.flatnonzero(ages == age), 3 + 4 * age, False) for age in (0, 1))
        queue, infected = [(0.0, person, -1) for each in firsts for person in each], set()
        counts = np.zeros(5)
        while queue:
            now, person, setting = heapq.heappop(queue)
            if person in infected:
                continue
            infected.add(person)
            counts[[setting, 3 + ages[person]]] += setting >= 0
            for time in now + 4 * random.random(random.poisson(4.4)):
                tops = np.cumsum((0.7, 2, 0) if 5 <= time < 15 else (0.7, 1.2, 2.5))
                setting = np.searchsorted(tops, 4.4 * random.random())
                if setting < 3 and (row := chances[setting][person])[-1] > 0:
                    other = np.searchsorted(row, row[-1] * random.random(), "right")
                    if random.random() < (1, 0.7)[ages[other]]:
                        heapq.heappush(queue, (time, other, setting))
        yield counts


def test_schools_that_close_agree_with_brute_force():
    chosen = village()
    runs = shamble.simulate(chosen, 150, every=5, runs=500, seed=1)
    ours = np.column_stack(
        [*(runs[f"cases_{each}"].sum("day") for each in SETTINGS), runs["cases[age]"].sum("day")]
    )
    geography = Geography(chosen, chosen.parameters)
    theirs = np.array([*by_brute_force(geography, np.random.default_rng(1), 500)])
    errors = np.sqrt((ours.var(axis=0) + theirs.var(axis=0)) / 500)
    assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 4 * errors).all()
    assert not runs["cases_school"].sel(day=[10, 15]).any()
    assert sum(runs[f"cases_{each}"] for each in SETTINGS).equals(runs["cases"])


@pytest.mark.parametrize(
    ("name", "changes"),
    [("as written", {}), ("outside = 1.8, at_home = 0", {"outside": 1.8, "at_home": 0})],
)
def test_homes(name, changes):
    chosen = shamble.load(CASES / "homes/model.toml").with_parameters(**changes)
    runs = shamble.simulate(chosen, 400, every=400, runs=3, seed=1)
    share = runs["R"][:, -1].mean() / (runs["S"] + runs["I"])[0, 0]
    assert share == pytest.approx(expected("homes", "share in R at the end", name), abs=0.005)


@pytest.mark.parametrize("runs", [1, 4])
def test_threads_make_no_difference(runs):
    iceland = shamble.load("zombie-sim").with_population("Iceland").with_parameters(seeds=3000)
    one, three = (
        shamble.simulate(iceland.with_overlay("venues"), 25, runs=runs, seed=1, threads=n)
        for n in (1, 3)
    )
    assert one.equals(three)
    assert one["cases_work"].sum() > 1000


def scattered(count):
    lon, lat = np.random.default_rng(count).random((2, count))
    return to_points(lon, lat)


@settings(max_examples=40, deadline=None)
@given(st.integers(1, 3000), st.lists(st.floats(0.01, 1), max_size=6), st.floats(1, 500))
def test_each_member_has_one_venue(count, sizes, size):
    cells = np.arange(count, dtype=np.uint16) % 2
    plans = [VenuePlan("a", tuple(sizes), size, 3, who) for who in ((True, True), (False, True))]
    venue_of, edges, members = assign_venues(scattered(count), cells, plans)
    assert (venue_of[0] >= 0).all()
    assert ((venue_of[1] >= 0) == (cells == 1)).all()
    kinds = (np.arange(len(members)) >= count).astype(int)
    assert (venue_of[kinds, members] == np.arange(len(edges) - 1).repeat(np.diff(edges))).all()
    assert not sizes or np.diff(edges).max() <= len(sizes)


def test_homes_have_their_sizes_and_a_radius_spreads_them():
    points, shares = scattered(100_000), (0.3, 0.35, 0.15, 0.2)

    def homes(radius):
        plan = VenuePlan("home", shares, 0, radius, (True,))
        _, edges, members = assign_venues(points, np.empty(0, np.uint16), [plan])
        firsts = edges[:-1][np.diff(edges) > 1]
        gaps = np.linalg.norm(points[members[firsts]] - points[members[firsts + 1]], axis=1)
        return np.bincount(np.diff(edges))[1:] / (len(edges) - 1), gaps.mean()

    (sizes, close), (_, spread) = homes(0), homes(5)
    assert sizes == pytest.approx(shares, abs=1e-3)
    assert close < 0.5  # neighbours are 0.18 km apart
    assert spread == pytest.approx(5 * 128 / 45 / np.pi, rel=0.05)  # two points in a disc


def test_a_setting_with_no_weight_has_a_parameter():
    pubs = village().with_overlay({"map": {"community": False, "venues": {"pub": {"size": 9}}}})
    assert (pubs.parameters["pub"], pubs.parameters["community"]) == (1, 1)
    runs = shamble.simulate(pubs.with_parameters(community=0), 30, seed=1)
    assert runs["cases_community"].sum() == 0 < runs["cases_pub"].sum()


@pytest.mark.parametrize(
    ("venue", "phrase"),
    [
        ({}, "either size = 400"),
        ({"size": 3, "sizes": [1]}, "either size = 400"),
        ({"sizes": 3}, "For one size, write size"),
        ({"sizes": [0, 0]}, "not all 0"),
        ({"size": 0.5}, "1 or more"),
        ({"size": 3, "radius": -1}, "from 0 to"),
        ({"size": 3, "who": "yung"}, '"young"'),
        ({"size": 3, "contacts": "I / N"}, "cannot use a compartment"),
        ({"size": 3, "contacts": -1}, "0 or more"),
        ({"size": 3, "contacts": "at_hom"}, '"at_home"'),
        ({"size": "at_home"}, "at_home cannot be set"),
    ],
)
def test_refusals(venue, phrase):
    with refused(phrase):
        shamble.simulate(village().with_overlay({"map": {"venues": {"pub": venue}}}), 1)

"""Fits and forecasts on a network and on a map."""

import networkx as nx
import pytest

import shamble
from shamble.inference.results import storage
from tests.support import CASES, ROOT, refused


def assert_recovers(fit, name, truth, widest):
    row = fit.summary().loc[name]
    assert abs(row["mean"] - truth) < 3.5 * row["sd"] < 3.5 * widest


def test_abc_recovers_the_bite_and_kill_rates():
    social = shamble.load("social").with_parameters(S=1900, Z=100)
    counts = shamble.simulate(social, 1.5, every=0.25, observe=True, seed=1)
    fit = shamble.fit(social, counts, particles=200, simulations=6000, seed=2)
    assert_recovers(fit, "alpha", 4, widest=0.8)
    assert_recovers(fit, "beta", 1, widest=0.4)
    outlook = shamble.forecast(fit, 1, overlay="cure", parameters={"efficacy": 5})
    assert outlook.states["Z"][2, -1] < outlook.baseline.states["Z"][2, -1]
    assert outlook.warnings == fit.warnings


def test_abc_recovers_r0_on_a_map():
    fitting = {"priors": {"R0": "uniform(1, 4)"}, "observe": {"cases": "poisson(new(infect))"}}
    towns = shamble.load(CASES / "towns/model.toml").with_overlay(fitting)
    counts = shamble.simulate(towns, 25, observe=True, seed=1)
    fit = shamble.fit(towns, counts, particles=100, simulations=1500, seed=2)
    assert_recovers(fit, "R0", 1.8, widest=0.25)
    outlook = shamble.forecast(fit, 20, chance="R / sample > 1000", overlay="quarantine")
    assert outlook.states["S"][2, -1] > outlook.baseline.states["S"][2, -1]
    assert outlook.warnings == fit.warnings


@pytest.mark.parametrize("is_large", [False, True])
def test_a_fit_carries_a_small_file_and_checks_a_large_one(write, tmp_path, monkeypatch, is_large):
    monkeypatch.setattr(storage, "LARGEST_FILE_CARRIED", 10 if is_large else 10_000)
    edges = write("\n".join(nx.generate_edgelist(nx.karate_club_graph(), data=False)), "club.txt")
    club = (
        shamble.load("social")
        .with_overlay(write('[network]\nedges = "club.txt"', "club.toml"))
        .with_parameters(Z=2)
    )
    shamble.fit(
        club, {"day": [1], "humans": [9]}, method="abc-rejection", simulations=400, keep=0.1
    ).save(tmp_path / "fit.nc")
    edges.write_text("0 1\n1 2")
    if is_large:
        with refused("has changed"):
            shamble.forecast(tmp_path / "fit.nc")
    else:
        assert shamble.forecast(tmp_path / "fit.nc").states["S"][2, 0] == 32


def test_a_first_format_fit_with_a_network_and_its_luck_opens():
    fit = shamble.load_fit(ROOT / "tests/formats/fit-1-network.nc")
    assert (fit.tolerance, len(fit._keys)) == (0, 50)
    assert shamble.forecast(fit, 1).states["S"].sel(day=1).values.tolist() == [9] * 5

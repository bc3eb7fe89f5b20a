"""Each cell of the manual's table of engines and methods works, or is refused with a way out."""

import re

import pandas as pd
import pytest

import shamble
from shamble.engines.engine import choose_solver
from shamble.inference.likelihood.problem import Problem
from shamble.inference.methods import pair_with
from tests.support import ROOT, model, refused

TABLE = re.search(r"\| Engine \|.*?\n\n", (ROOT / "docs/fitting.md").read_text("utf-8"), re.DOTALL)[
    0
]
HEADINGS, _, *ROWS = (
    [cell.replace("`", "").strip() for cell in line.split("|")[1:-1]]
    for line in TABLE.strip().split("\n")
)
CELLS = [
    (row[0], method, cell)
    for row in ROWS
    for method, cell in zip(HEADINGS[1:], row[1:], strict=True)
]
SETTINGS = {
    "": {},
    "network": {"network": {"degrees": "regular(2)"}},
    "map": {"map": {"population": pd.DataFrame({"lon": [0], "lat": [0], "people": [100]})}},
}
SMALL = {
    "abc-pmc": {"tolerances": [3, 0.5]},
    "abc-rejection": {"keep": 0.2},
    "abc-smc": {"tolerances": [0.5]},
}
# Half have gone after a day, so the rate is near log 2.
DECAY = model(
    {"X": 100, "Y": 0},
    {"decay": "X -> Y : rate * X"},
    parameters={"rate": 1},
    priors={"rate": "uniform(0, 3)"},
    observe={"x": "normal(X, 5)"},
)


@pytest.mark.parametrize(("row", "method", "cell"), CELLS)
def test_a_cell(row, method, cell, monkeypatch):
    monkeypatch.setattr("shamble.inference.likelihood.simulator.ModelSimulator.largest_pilot", 200)
    monkeypatch.setattr("shamble.inference.mcmc.mh.WARM_UP", (20,) * 6)
    monkeypatch.setattr("shamble.inference.mcmc.mh.SCOUTS", 20)
    engine, _, setting = row.partition(" on a ")
    options = {
        "engine": engine,
        "method": method,
        "particles": 64,
        "seed": 1,
        **SMALL.get(method, {}),
    }
    if method == "synthetic":
        options["simulations"] = 8500 if setting else 50_000

    def fit():
        return shamble.fit(
            DECAY.with_overlay(SETTINGS[setting]), {"day": [1], "x": [50]}, **options
        )

    if cell == "–":
        with refused("Use --method"):
            fit()
    else:
        assert fit().summary().loc["rate", "median"] == pytest.approx(0.72, abs=0.25)
    if cell == "default":
        assert (
            pair_with(Problem(*problem_of(DECAY.with_overlay(SETTINGS[setting]), engine)), None)
            == method
        )


def problem_of(chosen, engine):
    return chosen, shamble.read_counts({"day": [1], "x": [50]}), choose_solver(chosen, engine), 1

"""Each cell of the manual's table of engines and methods works, or is refused with a way out."""

import pandas as pd
import pytest

import shamble
from shamble.engines.table import ENGINES
from shamble.inference.methods import METHODS
from tests.support import model, refused
from tools import manual

CELLS = [(engine, method) for engine in ENGINES for method in METHODS]
STRUCTURES = {
    None: {},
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


@pytest.mark.parametrize(
    ("engine", "method"), CELLS, ids=[f"{e.name}-{e.structure}-{m.name}" for e, m in CELLS]
)
def test_a_cell(engine, method, monkeypatch):
    monkeypatch.setattr("shamble.inference.likelihood.simulator.ModelSimulator.largest_pilot", 200)
    monkeypatch.setattr("shamble.inference.mcmc.mh.WARM_UP", (20,) * 6)
    monkeypatch.setattr("shamble.inference.mcmc.mh.CANDIDATES_FOR_A_CHAIN", 20)
    options = {"engine": engine.name, "particles": 64, "seed": 1, **SMALL.get(method.name, {})}
    if method.name == "synthetic":
        options["simulations"] = 8500 if engine.structure else 50_000
    cell = manual.pairing(engine, method)

    def fit():
        chosen = DECAY.with_overlay(STRUCTURES[engine.structure])
        name = None if cell == "default" else method.name
        return shamble.fit(chosen, {"day": [1], "x": [50]}, method=name, **options)

    if cell == "–":
        with refused("Use --method"):
            fit()
    else:
        fitted = fit()
        assert fitted.method == method.name
        assert fitted.summary().loc["rate", "median"] == pytest.approx(0.72, abs=0.25)


def test_the_manuals_tables_are_current():
    text = manual.PAGE.read_text(encoding="utf-8")
    assert manual.updated(text) == text, "Run: make manual"


def test_an_option_of_another_method_is_refused():
    with refused("--chains is for --method laplace, hmc, mh", "not smc"):
        shamble.fit(DECAY, {"day": [1], "x": [50]}, chains=4)

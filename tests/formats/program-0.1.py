"""A program as it could be written for release 0.1. It must keep working, so is never changed."""

import json
import subprocess
import sys

import shamble

patrol = {"day": [1, 2, 3, 4, 5], "zombies": [123, 127, 104, 92, 74]}
model = shamble.load("szr").with_overlay({"observe": {"humans": False}})
runs = shamble.simulate(model, 10, runs=3, seed=1)
assert runs["Z"].shape == (3, 11)

fit = shamble.fit(model, shamble.read_counts(patrol), seed=1, particles=1000, out="fit.nc")
assert all(type(warning) is str for warning in fit.warnings)
assert shamble.load_fit("fit.nc").summary().equals(fit.summary())
outlook = shamble.forecast(fit, 20, chance="Z < 100", overlay="cure")
assert 0.5 < outlook.chances["Z < 100"].iloc[-1] <= 1
assert outlook.baseline.today == 5
shamble.save(outlook, "forecast.csv")
shamble.report(outlook, "report.html")

rival = model.with_parameters(zeta=0)
comparison = shamble.compare(patrol, [model, rival], seed=1, particles=1000)
assert abs(comparison.table["probability"].sum() - 1) < 1e-9
trial = shamble.backtest(model, patrol, rows=[3, 4], seed=1, particles=1000)
assert [*trial.fits] == [3, 4]
assert [*trial.scores["held_out"]] == [2, 1]

try:
    shamble.load("no such model")
except shamble.ShambleError as error:
    assert error.args == (str(error),)
else:
    raise AssertionError

words = [sys.executable, "-m", "shamble", "forecast", "fit.nc", "--days", "5", "--json"]
record = json.loads(subprocess.run(words, check=True, capture_output=True).stdout)
assert len(record["states"]["Z"]["median"]) == len(record["day"]) == 11
assert all(isinstance(warning, str) for warning in record["warnings"])

"""A program as it could be written for release 0.2. It must keep working, so is never changed."""

import json

import pandas as pd

import shamble

weeks = pd.date_range("2024-10-05", periods=10, freq="7D")
sizes = {"north": 40, "south": 90, "isles": 15}
counts = pd.DataFrame(
    {"date": week, "area": area, "cases": round(size * 1.1**number)}
    for area, size in sizes.items()
    for number, week in enumerate(weeks)
)
people = {area: 10_000 * size for area, size in sizes.items()}
fits = shamble.fit("flu", counts, by="area", people=people, seed=1, out="fits.nc")
assert (fits.by, fits.total, fits.left_out) == ("area", None, {})
assert fits.verdict in ("fits", "doubtful") and fits["north"].method == "laplace"
assert json.loads(json.dumps(fits.warnings)) == fits.warnings
assert shamble.load_fit("fits.nc").summary().equals(fits.summary())

outlooks = shamble.forecast(fits, 14, quantiles=[0.1])
assert 180 < outlooks["south"].counts["cases"].sel(quantile=0.5)[-1] < 300
shamble.save(outlooks, "hub.csv", target="admissions")
assert len(pd.read_csv("hub.csv")) == 3 * 2 * 23

trial = shamble.backtest("flu", counts, dates=["2024-11-30"], by="area", horizon=1, seed=1)
assert [*trial.summary("place")["tasks"]] == [1, 1, 1]

steady = {
    "compartments": {"X": 4},
    "parameters": {"share": 0.5},
    "observe": {"seen": "binomial(X, share)"},
}
assert abs(float(shamble.log_likelihood(steady, {"day": [1], "seen": [2]})) + 0.980829) < 1e-6

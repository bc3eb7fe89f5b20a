"""python -m benchmarks.drift [FILE]: a year of counts with weekly drift, against Stan and NumPyro.

FILE is Italy's national series, from its Dipartimento della Protezione Civile. Without it, the
counts are made up to be like those.
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import shamble
from benchmarks.common import CASES, best_times, report
from benchmarks.drift_peers import by_numpyro, by_stan
from shamble.inference.convergence import effective_size
from shamble.inference.hmc.coordinates import Coordinates
from shamble.inference.hmc.density import TapedPosterior
from shamble.inference.members import FitOptions, build_problem

MODEL = CASES / "drift/model.toml"
WARM_UP, DRAWS = 400, 400


def made_up(days):
    waves = {"flows": {"infect": "S -> E : 0.25 * exp(0.35 * sin(t / 25)) * S * I / N"}}
    truth = (
        shamble.load(MODEL)
        .with_overlay(waves)
        .with_parameters(wobble=0.01, I0=200, population=6e12)
    )
    counts = shamble.simulate(truth, days, observe=True, seed=1).isel(run=0)["cases"].to_series()
    return counts.loc[15:].reset_index()


def italy(path):
    columns = {"cases": "nuovi_positivi"}
    counts = shamble.read_counts(
        path, columns=columns, start="2020-02-10", first="2020-02-25", last="2020-12-31"
    )
    return pd.DataFrame({"day": counts.days, **counts.columns})


def speed(draws, seconds):
    """The draws are by (unknown, chain, draw)."""
    return min(map(effective_size, draws)) / seconds


def costs(table):
    """Seconds for a likelihood and for a gradient on the tape, and for the engine's likelihood."""
    problem = build_problem(shamble.load(MODEL), table, FitOptions({}), 1)
    draws = problem.transform.quantiles(
        np.random.default_rng(1).uniform(0.45, 0.55, (problem.transform.size, 256))
    )
    points = (coordinates := Coordinates(problem.transform)).to_points(draws)
    tape = TapedPosterior(problem, coordinates, 1.0, points)
    rivals = (
        partial(tape.log_density, points),
        partial(tape.gradient, points),
        partial(problem.log_likelihood, draws),
    )
    return np.array(best_times(*rivals)) / points.shape[1]


table = italy(sys.argv[1]) if sys.argv[1:] else made_up(325)
shamble.fit(MODEL, table, seed=0, threads=1)
speeds = []
for seed in range(1, 6):
    began = time.perf_counter()
    fit = shamble.fit(MODEL, table, seed=seed, threads=1)
    speeds.append(speed(fit._unknowns().reshape(-1, *fit._shape), time.perf_counter() - began))
report("shamble, effective draws a second", ours := float(np.mean(speeds)))

centre = {name: each.mean(axis=-1) for name, each in fit._draws(fit._picks(4000)).items()}
start = dict(zip([*fit.model.priors, "level", "effect"], centre.values(), strict=True))
for name, peer, target in (("Stan", by_stan, 50), ("NumPyro", by_numpyro, None)):
    draws, seconds = peer(
        *(table[each].to_numpy(int) for each in ("day", "cases")), start, WARM_UP, DRAWS
    )
    gaps = (draws.mean(axis=1) - np.hstack([*start.values()])) / draws.std(axis=1)
    assert np.abs(gaps[:4]).max() < 0.5, f"{name} must agree"
    report(f"{name}, effective draws a second", theirs := speed(draws[:, None], seconds))
    report(f"times more than {name}", ours / theirs, target)

short, long = costs(made_up(325)), costs(made_up(3115))
report("a gradient, µs", 1e6 * short[1])
for unknowns, (on_tape, gradient, by_engine) in ((57, short), (455, long)):
    report(
        f"with {unknowns} unknowns, in likelihoods on the tape", gradient / on_tape, 5, at_most=True
    )
    report("and in the engine's likelihoods", gradient / by_engine, 5, at_most=True)
report("ten times the rows, times the cost of a gradient", long[1] / short[1])
with tempfile.TemporaryDirectory() as folder:
    table.to_csv(counts := Path(folder, "counts.csv"), index=False)
    command = [
        sys.executable,
        "-m",
        "shamble",
        "fit",
        MODEL,
        counts,
        "--threads",
        "1",
        "--report",
        Path(folder, "report.html"),
    ]
    (whole,) = best_times(
        partial(subprocess.run, command, check=True, capture_output=True), rounds=2
    )
report("the whole command with a report, seconds", whole, 10, at_most=True)

"""ABC on the report's model, against scalar C and against pyABC calling that C."""

import ctypes
import logging
import sys
from functools import partial

import numpy as np
import pyabc

import shamble
from benchmarks.common import CASES, best_times, compiled, peak_megabytes, report

logging.getLogger("ABC").setLevel(logging.ERROR)
MODEL, DATA = CASES / "sizr/model.toml", CASES / "sizr/observed.csv"
HIGHS = {"delta": 1e-3, "zeta": 1e-3, "beta": 0.1, "alpha": 1e-3, "births": 1e-3, "rho": 0.1}
TOLERANCES = [30, 10, 5, 1, 0.5]
RUNS = 1_000_000

batch = compiled("sizr.c").sizr_batch
batch.argtypes = [ctypes.c_long, ctypes.c_void_p, ctypes.c_void_p]


def in_c(draws, counts):
    batch(len(draws), draws.ctypes.data, counts.ctypes.data)
    return counts


observed = np.concatenate([*shamble.read_counts(DATA).columns.values()])
truth = np.array([[shamble.load(MODEL).parameters[name] for name in HIGHS]])
np.testing.assert_allclose(in_c(truth, np.empty((1, 50)))[0], observed, rtol=1e-4, atol=1e-4)
prior = np.random.default_rng(1).random((10_000, 6)) * [*HIGHS.values()]
pilot = in_c(prior, np.empty((len(prior), 50)))

fit = partial(shamble.fit, MODEL, DATA, seed=1, threads=1)
ours, theirs = best_times(
    partial(fit, method="abc-rejection", simulations=RUNS),
    lambda: [in_c(prior, pilot) for _ in range(RUNS // len(prior))],
    rounds=4,
)
report("a rejection draw, everything included, µs", 1e6 * ours / RUNS)
report("a run in scalar C, µs", 1e6 * theirs / RUNS)
report("rejection: speed over C", theirs / ours, target=3)

variances = pilot.var(axis=0, ddof=1)
histories = []


def by_pyabc():
    peer = pyabc.ABCSMC(
        lambda draw: {
            "counts": in_c(np.array([[draw[name] for name in HIGHS]]), np.empty((1, 50)))[0]
        },
        pyabc.Distribution(**{name: pyabc.RV("uniform", 0, high) for name, high in HIGHS.items()}),
        lambda made, seen: float(np.sum((made["counts"] - seen["counts"]) ** 2 / variances)),
        population_size=1000,
        eps=pyabc.ListEpsilon(TOLERANCES),
        sampler=pyabc.SingleCoreSampler(),
    )
    peer.new("sqlite://", {"counts": observed})
    histories.append(peer.run(max_nr_populations=len(TOLERANCES)))


pmc = partial(fit, method="abc-pmc", tolerances=TOLERANCES, particles=1000)
ours, theirs = best_times(pmc, by_pyabc, rounds=1)
draws, weights = histories[-1].get_distribution()
assert abs(draws["beta"] @ weights - pmc().summary().loc["beta", "mean"]) < 0.0004
report("PMC with 1,000 particles, s", ours)
report("pyABC, s", theirs)
report("PMC: speed over pyABC", theirs / ours, target=100)

command = ["fit", MODEL, DATA, "--method", "abc-rejection", "--simulations", "10000000", "--json"]
peak = peak_megabytes(sys.executable, "-m", "shamble", *command)
report("ten million rejection draws: peak memory, MB", peak, target=500, at_most=True)

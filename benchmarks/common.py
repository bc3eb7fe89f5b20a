"""The boarding school for shamble and for SciPy, and a fair way to time rivals."""

import ctypes
import logging
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.integrate import odeint

import shamble

logging.getLogger("shamble").setLevel(logging.ERROR)

CASES = Path(__file__).parent.parent / "tests" / "cases"
SCHOOL = shamble.load(CASES / "school/model.toml")
IN_BED = CASES / "school/in_bed.csv"
DAYS = np.arange(15.0)


def best_times(*rivals, rounds=7):
    """The best time of each. They take turns, so that a busy spell slows them all alike."""
    best = [np.inf] * len(rivals)
    for _ in range(rounds + 1):
        for index, rival in enumerate(rivals):
            start = time.perf_counter()
            rival()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def report(what, value, target=None, at_most=False):
    verdict = ""
    if target is not None:
        met = value <= target if at_most else value >= target
        verdict = f"  (target {'≤' if at_most else '≥'} {target:g}: {'met' if met else 'MISSED'})"
    print(
        f"{what:64}{value:12,.3g}{verdict}"
        if value < 1000
        else f"{what:64}{value:12,.0f}{verdict}",
        flush=True,
    )


def posterior_like(count):
    random = np.random.default_rng(1)
    return {"beta": random.normal(1.735, 0.053, count), "gamma": random.normal(0.542, 0.045, count)}


def _slope(state, _, beta, gamma):
    susceptible, infectious, _ = state
    infections, recoveries = beta * susceptible * infectious / 763, gamma * infectious
    return -infections, infections - recoveries, recoveries


def by_odeint(beta, gamma, tolerance=1e-6):
    return odeint(_slope, (762, 1, 0), DAYS, (beta, gamma), rtol=tolerance, atol=tolerance)[1:]


def peak_megabytes(*command):
    """Measured from a small process, since a child starts from its parent's peak."""
    watcher = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    printed = subprocess.check_output([sys.executable, "-c", watcher, *command])
    return int(printed) / (2**20 if sys.platform == "darwin" else 2**10)


def compiled(name):
    """A C file from this folder, as a library."""
    with tempfile.TemporaryDirectory() as scratch:
        source, library = Path(__file__).with_name(name), Path(scratch, "library.so")
        flags = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, source, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(library)

"""The waits that a user feels: whole commands, and compiling an edited model."""

import itertools
import os
import subprocess
import sys
import tempfile
import time

import shamble
from benchmarks.common import CASES, IN_BED, best_times, report

with tempfile.TemporaryDirectory() as folder:

    def command(*words):
        line, environment = (
            [sys.executable, "-m", "shamble", *words],
            os.environ | {"NUMBA_CACHE_DIR": folder},
        )
        return lambda: subprocess.run(
            line, env=environment, cwd=folder, capture_output=True, check=True
        )

    start = time.perf_counter()
    command("demo")()
    report("shamble demo, the first time, seconds", time.perf_counter() - start)
    for what, words in {
        "--help": ["--help"],
        "simulate": ["simulate", "sir"],
        "fit, the boarding school": ["fit", CASES / "school/model.toml", IN_BED],
        "demo": ["demo"],
    }.items():
        report(f"shamble {what}, seconds", *best_times(command(*words), rounds=2))

edits = itertools.count()


def run_edited():
    edited = {"flows": {"recover": f"I -> R : gamma * I + {next(edits)}e-9"}}
    shamble.simulate(shamble.load("seir").with_overlay(edited), 1)


report(
    "an edited model, loaded, compiled and run, seconds",
    *best_times(run_edited),
    target=1,
    at_most=True,
)

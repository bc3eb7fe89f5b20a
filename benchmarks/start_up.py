"""The waits that a user feels: whole commands, and compiling an edited model."""

import contextlib
import itertools
import os
import subprocess
import sys
import tempfile
from functools import partial

import shamble
from benchmarks.common import CASES, IN_BED, best_times, report
from shamble.common.progress import unwatched
from shamble.present.report import demo


def processor_seconds(arguments, **environment):
    def used():
        return sum(os.times()[2:4])

    before = used()
    subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, capture_output=True, check=True
    )
    return used() - before


COMMANDS = {
    "--help": (["--help"], None),
    "simulate sir": (["simulate", "sir"], 3.5),
    "fit, the school, one thread": (["fit", CASES / "school/model.toml", IN_BED, "--threads=1"], 5),
    "demo": (["demo"], 13),
}
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    first = processor_seconds(["-m", "shamble", "demo"], NUMBA_CACHE_DIR=folder)
    report("shamble demo, the first time, processor seconds", first)
    for what, (words, target) in COMMANDS.items():
        rounds = [
            (
                processor_seconds(["-m", "shamble", *words], NUMBA_CACHE_DIR=folder),
                processor_seconds(["-c", "import numpy, numba"], OPENBLAS_NUM_THREADS="1"),
            )
            for _ in range(5)
        ]
        ours, imports = map(min, zip(*rounds, strict=True))
        report(f"shamble {what}, processor seconds", ours)
        report("  over importing NumPy and Numba", ours / imports, target, at_most=True)

study = demo.run_demo(1, None, unwatched)
fits = [
    partial(shamble.fit, each.fit.model, each.fit.counts, seed=1) for each in study.studies.values()
]
page, *fitting = best_times(lambda: demo.demo_page(study).html(), *fits, rounds=3)
report("the demo's report, over its two fits", page / sum(fitting), target=1, at_most=True)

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

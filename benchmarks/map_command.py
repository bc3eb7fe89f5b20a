"""The whole command on a map, beside the first release. An argument may name a file of people."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import CASES, best_times, report
from shamble.data.geography.globe import to_degrees
from shamble.engines.spatial.population import population_of

FIRST_RELEASE = "cbf4bc5"
FURTHER_RUNS = 6


def write_patches(path):
    """A tenth of Britain and Ireland, in squares of a sixth of a degree."""
    lon, lat = to_degrees(population_of("GB+IE", 0.1).tree.points)
    corners = pd.DataFrame({"west": np.floor(6 * lon) / 6, "north": np.ceil(6 * lat) / 6})
    corners.value_counts().rename("people").to_csv(path)


def run(folder, source, *options, threads=1, is_first=False):
    shutil.rmtree(folder / "frames", ignore_errors=True)
    if is_first:
        shutil.rmtree(folder / "cache", ignore_errors=True)
    command = ["simulate", "model.toml", "--seed", "1", "--threads", str(threads), *options]
    subprocess.run(
        [sys.executable, "-m", "shamble", *command],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(source), "SHAMBLE_CACHE": str(folder / "cache")},
        check=True,
        capture_output=True,
        preexec_fn=lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-threads:]),
    )


with tempfile.TemporaryDirectory() as scratch:
    folder, root = Path(scratch), Path(__file__).parent.parent
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "src"], cwd=root)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    shutil.copy(CASES / "towns/model.toml", folder)
    if sys.argv[1:]:
        shutil.copy(sys.argv[1], folder / "people.csv")
    else:
        write_patches(folder / "people.csv")
    old, new = (partial(run, folder, each / "src") for each in (folder, root))
    many = "--runs", str(1 + FURTHER_RUNS)
    with_frames = [partial(each, "--frames", "frames") for each in (old, new)]
    old_frames, new_frames = best_times(*with_frames, rounds=3)
    old_one, new_one, first = best_times(old, new, partial(new, is_first=True), rounds=3)
    ensembles = partial(old, *many), partial(new, *many), partial(new, *many, threads=2)
    old_many, new_many, on_two = best_times(*ensembles, rounds=2)

report("the whole command, s", new_one)
report("  speed over the first release", old_one / new_one, target=2)
report("  the first time that it reads these people, s", first)
report("  speed over the first release", old_one / first)
report("with a picture of each day, s", new_frames)
report("  speed over the first release", old_frames / new_frames, target=3)
report("each further run, s", (new_many - new_one) / FURTHER_RUNS)
report("  speed over the first release", (old_many - old_one) / (new_many - new_one), target=1.5)
report(f"{1 + FURTHER_RUNS} runs: speed of the whole command on two cores", new_many / on_two)

"""An epidemic over Britain and Ireland, against the scheme of the original Zombie Sim."""

import ctypes
import sys
import time
from functools import partial

import numpy as np

import shamble
from benchmarks.common import best_times, compiled, peak_megabytes, report
from shamble.data.geography.globe import to_degrees
from shamble.engines.spatial import population

R0, SEEDS, DAYS = 1.8, 30, 400
MODEL = shamble.load("zombie-sim").with_parameters(R0=R0, seeds=SEEDS)


def infected(threads, model=MODEL):
    return float(shamble.simulate(model, DAYS, seed=1, threads=threads)["R"][0, -1])


def original(points):
    """Its table is made beforehand, as ours is."""
    lon, lat = to_degrees(points)
    codes, patch_of = np.unique(
        np.floor(lon * 6 + 2000) * 4000 + np.floor(lat * 6 + 2000), return_inverse=True
    )
    west, south = (np.array(np.divmod(codes, 4000)) - 2000) / 6
    order = np.argsort(patch_of, kind="stable")
    people = [
        each[order].astype(kind) for each, kind in ((lon, "f4"), (lat, "f4"), (patch_of, "i4"))
    ]
    first, kernel = np.append(0, np.cumsum(np.bincount(patch_of))), np.array([4.0, 3, 800])
    tables, library = np.empty((2, len(codes), len(codes))), compiled("patches.c")

    def call(name, *arguments):
        kinds = {int: ctypes.c_long, float: ctypes.c_double}
        return library[name](
            *(
                kinds[type(a)](a) if type(a) in kinds else ctypes.c_void_p(a.ctypes.data)
                for a in arguments
            )
        )

    call("tabulate", len(codes), west, south, first, kernel, *tables)
    return partial(
        call, "epidemic", len(lon), *people, len(codes), first, kernel, *tables, R0, SEEDS
    )


def first_day():
    population._population.cache_clear()
    shamble.simulate(MODEL, 1, seed=1)


ours = infected(1)
peer = original(population.population_of("GB+IE", 0.1).tree.points)
theirs = peer()
one, seconds = best_times(partial(infected, 1), peer, rounds=1)
one_again, two = best_times(partial(infected, 1), partial(infected, 2), rounds=6)
assert abs(ours / theirs - 1) < 0.005
report("a contact, everything included, ns", 1e9 * one / (R0 * ours))
report("  by the original's scheme in C", 1e9 * seconds / (R0 * theirs))
report("map: speed over that", seconds / one, target=20)
report("map: speed on two cores", one_again / two, target=1.6)
report(
    "the first day, from a population on disk, s",
    *best_times(first_day, rounds=2),
    target=1,
    at_most=True,
)

command = [
    "simulate",
    "zombie-sim",
    "--population",
    "GB+IE",
    "--set",
    f"seeds={SEEDS}",
    "--seed",
    "1",
]
report(
    "everyone: peak memory, MB",
    peak_megabytes(sys.executable, "-m", "shamble", *command),
    target=3000,
    at_most=True,
)
report(
    "everyone, with homes, schools and workplaces: peak memory, MB",
    peak_megabytes(sys.executable, "-m", "shamble", *command, "--with", "venues"),
    target=5000,
    at_most=True,
)
everyone = MODEL.with_overlay({"map": {"sample": 1}})
shamble.simulate(everyone, 1)
start = time.perf_counter()
contacts = R0 * infected(1, everyone)
report(
    "everyone: cost of a contact over the sample's",
    (time.perf_counter() - start) / contacts / (one / (R0 * ours)),
    target=2,
    at_most=True,
)

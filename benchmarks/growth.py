"""How a fit's time and memory grow with its rows and its particles."""

import tracemalloc

import shamble
from benchmarks.common import SCHOOL, best_times, report


def fitting(rows, particles):
    counts = shamble.simulate(SCHOOL, 14, every=14 / rows, observe=True, seed=1)
    return lambda: shamble.fit(SCHOOL, counts, particles=particles, seed=1, threads=1)


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


for what, small, large in (
    ("14 to 140 rows", fitting(14, 8000), fitting(140, 8000)),
    ("140 to 1,400 rows", fitting(140, 8000), fitting(1400, 8000)),
    ("8,000 to 80,000 particles", fitting(14, 8000), fitting(14, 80_000)),
):
    before, after = best_times(small, large, rounds=1)
    report(f"{what}: times the time", after / before, target=10, at_most=True)
    report(
        f"{what}: times the memory",
        peak_memory(large) / peak_memory(small),
        target=10,
        at_most=True,
    )

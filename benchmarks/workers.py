"""A map ensemble on two single-threaded Dask workers against one, and what a task costs."""

from functools import partial

from distributed import Client, LocalCluster

import shamble
from benchmarks.common import CASES, best_times, report

RUNS, TINY_RUNS = 16, 256
IRELAND = shamble.load("zombie-sim").with_population("IE", 0.3).with_parameters(seeds=50)


def cluster(workers):
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )


if __name__ == "__main__":
    with cluster(1) as small, cluster(2) as large, Client(small) as one, Client(large) as two:
        ensemble = partial(shamble.simulate, IRELAND, 250, runs=RUNS, seed=1)
        slow, fast = best_times(
            *(partial(ensemble, scheduler=each) for each in (one, two)), rounds=2
        )
        report("a map ensemble: speed on two workers", slow / fast, target=1.7)
        tiny = partial(shamble.simulate, CASES / "towns/model.toml", 0, runs=TINY_RUNS, threads=1)
        there, here = best_times(partial(tiny, scheduler=one), tiny, rounds=3)
        report("a task, beyond its run, ms", 1e3 * (there - here) / TINY_RUNS)
        report(
            "  so, an estimate of the workers that 1 s runs can feed", TINY_RUNS / (there - here)
        )

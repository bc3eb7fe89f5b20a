"""This checkout beside an earlier commit, on the work of the other benchmarks.

python -m benchmarks.releases [COMMIT [NAME]...]. Each has a process, and the two take turns.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

LATEST_RELEASE = "afda019"
ROOT = Path(__file__).parent.parent
CASES, EXAMPLES = ROOT / "tests/cases", ROOT / "examples"
ROUNDS = 7


def workloads():
    """Only the promised interface is used. It is imported here, from the process's own source."""
    import shamble

    def command(*words):
        words = [sys.executable, "-m", "shamble", *words]
        return partial(subprocess.run, words, check=True, capture_output=True)

    def over_seeds(work):
        """For hmc, whose effort varies with the seed."""
        return lambda: [work(seed=seed) for seed in (1, 2, 3)]

    run, fit = (partial(call, seed=1, threads=1) for call in (shamble.simulate, shamble.fit))
    school = CASES / "school/model.toml", CASES / "school/in_bed.csv"
    sizr = CASES / "sizr/model.toml", CASES / "sizr/observed.csv"
    drift = shamble.load(CASES / "drift/model.toml")
    waves = drift.with_overlay(
        {"flows": {"infect": "S -> E : 0.25 * exp(0.35 * sin(t / 25)) * S * I / N"}}
    )
    made_up = run(waves.with_parameters(wobble=0.01, I0=200, population=6e12), 325, observe=True)
    long_series = made_up.isel(run=0)["cases"].to_series().loc[15:].reset_index()
    regions = EXAMPLES / "regions/admissions.csv"
    wakefield = [
        EXAMPLES / "wakefield" / name for name in ("counts.csv", "alone.toml", "pairs.toml")
    ]
    return {
        "solves": partial(run, school[0], 14, runs=200_000, from_priors=True),
        "events": partial(
            run, shamble.load("sir").with_parameters(S=1e6), 300, runs=10, engine="exact"
        ),
        "groups": partial(run, CASES / "ages/model.toml", 200, runs=1000, engine="stepped"),
        "network": partial(run, CASES / "social/model.toml", 30, runs=100),
        "map": partial(run, "zombie-sim", 200),
        "smc": partial(fit, *school),
        "mh": partial(fit, *school, method="mh"),
        "abc": partial(fit, *sizr, method="abc-rejection", simulations=500_000),
        "pmmh": partial(fit, CASES / "dormitory/model.toml", CASES / "dormitory/sick.csv"),
        "drift": over_seeds(partial(fit, drift, long_series)),
        "trend": over_seeds(partial(fit, "trend", EXAMPLES / "town/counts.csv")),
        "flu": partial(fit, "flu", regions, by="region"),
        "places, on all cores": partial(
            fit, "trend", regions, by="region", first="2024-09-01", threads=None
        ),
        "compare, on all cores": partial(shamble.compare, wakefield[0], wakefield[1:], seed=1),
        "backtest, on all cores": partial(shamble.backtest, *school, rows=range(4, 12), seed=1),
        "the command simulate": command("simulate", "sir"),
        "the command fit": command("fit", *school, "--seed", "1"),
    }


def serve(source, pipe):
    os.environ |= {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    sys.path.insert(0, str(source))
    import benchmarks.common  # noqa: F401 (it silences the notes)

    work = workloads()
    pipe.send([*work])
    for name in iter(pipe.recv, None):
        began = time.perf_counter()
        work[name]()
        pipe.send(time.perf_counter() - began)


def main(commit=LATEST_RELEASE, *wanted):
    from benchmarks.common import report

    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        context, pipes = multiprocessing.get_context("spawn"), []
        for root in (Path(folder), ROOT):
            ours, theirs = context.Pipe()
            context.Process(target=serve, args=(root / "src", theirs), daemon=True).start()
            pipes.append(ours)
        names, _ = (pipe.recv() for pipe in pipes)
        for name in wanted or names:
            best = [float("inf")] * 2
            for _ in range(ROUNDS):
                for index, pipe in enumerate(pipes):
                    pipe.send(name)
                    best[index] = min(best[index], pipe.recv())
            what = f"{name}: {best[1]:.2f} s, as a share of the time at {commit}"
            report(what, best[1] / best[0], target=1.1, at_most=True)
        for pipe in pipes:
            pipe.send(None)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Whole fits by pmmh, with default settings."""

import shamble
from benchmarks.common import CASES, best_times, report

for name, counts in (("dormitory", "sick.csv"), ("eyam", "counts.csv")):
    files, fits = (CASES / name / "model.toml", CASES / name / counts), []
    (seconds,) = best_times(lambda a=files, b=fits: b.append(shamble.fit(*a, seed=1)), rounds=1)
    report(f"{name}: seconds", seconds)
    report("  effective draws a second", fits[0].summary()["ess"].min() / seconds)

"""python -m benchmarks [NAME]... runs each benchmark in a process of its own."""

import os
import subprocess
import sys

CORES = {
    "solves": 1,
    "fitting": 1,
    "drift": 1,
    "groups": 1,
    "abc": 1,
    "events": 1,
    "chance": 1,
    "evidence": 1,
    "network": 1,
    "spread": 2,
    "map_command": 2,
    "page": 2,
    "workers": 2,
    "growth": 1,
    "cores": 2,
    "start_up": 2,
    "calibration": 1,
    "verdicts": 2,
    "trend": 2,
    "learnt": 2,
    "releases": 2,
}

# benchmarks.hub and benchmarks.measles are run by themselves, as they need a folder of data.
for name in sys.argv[1:] or CORES:
    if hasattr(os, "sched_setaffinity"):
        allowed = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, allowed[: CORES[name]])
    print(f"\n== {name} ==", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, allowed)

"""How often a right model is doubted, and a wrong one is caught."""

import numpy as np

from benchmarks.common import report
from tests.outbreaks import verdict_on

right = np.array([verdict_on(seed, "steady") for seed in range(200)])
report(
    f"of {len(right)} right models, % called a miss",
    100 * np.mean(right == "misses"),
    2,
    at_most=True,
)
report("and % called doubtful", 100 * np.mean(right == "doubtful"), 10, at_most=True)
for change in ("lockdown", "second wave"):
    wrong = np.array([verdict_on(seed, change) for seed in range(50)])
    report(
        f"of {len(wrong)} that ignore a {change}, % called a miss",
        100 * np.mean(wrong == "misses"),
        80,
    )

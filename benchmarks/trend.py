"""Whether trend's 95% bands hold the truth, in made-up outbreaks of four sizes."""

import numpy as np

from benchmarks.common import report
from tests.outbreaks import coverage

OUTBREAKS = 120

verdicts, shares = [], []
for seed in range(OUTBREAKS):
    fit, own = coverage(seed)
    verdicts.append(fit.verdict)
    shares.append(own)
for name, each in zip(
    ("Rt on all days", "Rt today", "the next 14 counts"), np.transpose(shares), strict=True
):
    report(f"{name}, % within the band", 100 * each.mean(), 90)
    print("    at 5, 100, 5,000 and 20 a day:", (100 * each.reshape(-1, 4).mean(axis=0)).round(1))
for word in ("doubtful", "misses"):
    report(f"% of verdicts that are {word}", 100 * verdicts.count(word) / OUTBREAKS)

"""Learnt summaries from a few hundred runs: how often they cover the truth, on a small map."""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.common import report
from tests.inference.abc.small_map import UNKNOWNS, fit_to_made_up_counts

RUNS_ON_THE_MAP = 500


def on_the_map(seed):
    warnings.simplefilter("ignore")
    truth, fit = fit_to_made_up_counts(seed, RUNS_ON_THE_MAP)
    draws = [fit.posterior[name].values.ravel() for name in UNKNOWNS]
    ranks = [(each < truth[name]).mean() for name, each in zip(UNKNOWNS, draws, strict=True)]
    return ranks, [each.std() for each in draws], fit.verdict == "fits"


def main(outbreaks=60):
    with ProcessPoolExecutor(2) as pool:
        ranks, spreads, fits = map(
            np.array, zip(*pool.map(on_the_map, range(int(outbreaks))), strict=True)
        )
    for name, own, spread in zip(UNKNOWNS, ranks.T, spreads.T, strict=True):
        report(f"{name}: % of 90% intervals that cover", 100 * (abs(own - 0.5) <= 0.45).mean())
        report("  its median posterior sd", np.median(spread))
    report("% of verdicts that are fits", 100 * fits.mean())


if __name__ == "__main__":
    main(*sys.argv[1:])

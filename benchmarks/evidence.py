"""The evidence of the boarding school to ± 0.1, against dynesty with odeint."""

import json
import time

import dynesty
import numpy as np
from scipy.special import gammaln

import shamble
from benchmarks.common import CASES, IN_BED, SCHOOL, best_times, by_odeint, report

TRUE = json.loads((CASES / "school/expected.json").read_text())["log_evidence"]
COUNTS = shamble.read_counts(IN_BED).columns["in_bed"]
PRIORS = SCHOOL._parts.priors.values()
LIVE_POINTS = 500  # which gives a stated error of 0.1


def log_likelihood(draw):
    mean, k = np.maximum(by_odeint(draw[0], draw[1])[:, 1], 1e-300), 1 / draw[2]
    ways = gammaln(COUNTS + k) - gammaln(k) - gammaln(COUNTS + 1)
    return np.sum(ways + COUNTS * np.log(mean / (mean + k)) - k * np.log1p(mean / k))


def from_unit_cube(shares):
    return np.array([prior.quantile(share) for prior, share in zip(PRIORS, shares, strict=True)])


def ours(seed=1):
    return shamble.fit(SCHOOL, IN_BED, seed=seed, threads=1).log_evidence


start = time.perf_counter()
peer = dynesty.NestedSampler(
    log_likelihood, from_unit_cube, 3, LIVE_POINTS, rstate=np.random.default_rng(1)
)
peer.run_nested(print_progress=False)
theirs = time.perf_counter() - start
(seconds,) = best_times(ours)
report("a default fit, s", seconds)
report(
    "  its root mean square error over 20 seeds",
    np.sqrt(np.mean([(ours(seed) - TRUE) ** 2 for seed in range(20)])),
    target=0.1,
    at_most=True,
)
report("dynesty, s", theirs)
report("  its stated error", peer.results.logzerr[-1])
report("  its actual error", abs(peer.results.logz[-1] - TRUE))
report("evidence: speed over dynesty", theirs / seconds, target=20)

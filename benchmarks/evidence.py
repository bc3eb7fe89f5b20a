"""The evidence of the boarding school to ± 0.1, against Stan, and dynesty with odeint.

Stan gives no evidence: its users go on to bridge sampling, whose time is left out here. Most of
dynesty's time goes on odeint, so that ratio says little about its sampler.
"""

import json

import dynesty
import numpy as np
from scipy.special import gammaln

import shamble
from benchmarks.common import CASES, IN_BED, SCHOOL, best_times, by_odeint, report
from benchmarks.school_in_stan import by_stan

TRUE = json.loads((CASES / "school/expected.json").read_text())["log_evidence"]
COUNTS = shamble.read_counts(IN_BED).columns["in_bed"]
PRIORS = SCHOOL.parts.priors.values()
LIVE_POINTS = 500  # which gives a stated error of 0.1


def log_likelihood(draw):
    mean, k = np.maximum(by_odeint(draw[0], draw[1])[:, 1], 1e-300), 1 / draw[2]
    ways = gammaln(COUNTS + k) - gammaln(k) - gammaln(COUNTS + 1)
    return np.sum(ways + COUNTS * np.log(mean / (mean + k)) - k * np.log1p(mean / k))


def from_unit_cube(shares):
    return np.array([prior.quantile(share) for prior, share in zip(PRIORS, shares, strict=True)])


def ours(seed=1):
    return shamble.fit(SCHOOL, IN_BED, seed=seed, threads=1).log_evidence


def by_dynesty():
    peer = dynesty.NestedSampler(
        log_likelihood, from_unit_cube, 3, LIVE_POINTS, rstate=np.random.default_rng(1)
    )
    peer.run_nested(print_progress=False)
    results.append(peer.results)


def ours_to_the_same_error(seed=1):
    return shamble.fit(SCHOOL, IN_BED, seed=seed, threads=1, particles=400).log_evidence


results = []
seconds, fewer, theirs = best_times(ours, ours_to_the_same_error, by_dynesty, rounds=2)
stan = min(by_stan(seed, warm_up=150, draws=200)[1] for seed in range(5))
report("a default fit, s", seconds)
report(
    "  its root mean square error over 20 seeds",
    np.sqrt(np.mean([(ours(seed) - TRUE) ** 2 for seed in range(20)])),
    target=0.1,
    at_most=True,
)
report("dynesty, s", theirs)
report("  its stated error", results[0].logzerr[-1])
report("  its actual error", abs(results[0].logz[-1] - TRUE))
report("evidence: speed over dynesty", theirs / seconds, target=20)


errors = [ours_to_the_same_error(seed) - TRUE for seed in range(20)]
report("a fit with 400 particles, s", fewer)
report("  its root mean square error", np.sqrt(np.mean(np.square(errors))), 0.1, at_most=True)
report("Stan's 200 draws, about the fewest that bridge sampling needs, s", stan)
report("evidence: speed over Stan", stan / fewer)

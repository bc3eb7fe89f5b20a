"""A whole fit of the boarding school, against odeint and against PINTS's adaptive MCMC.

A method's effective samples are the posterior's variance over the variance of its means between
seeds, for the worst parameter. PINTS starts at the posterior's centre, with its spread as a hint.
"""

import time

import numpy as np
import pints
from scipy.special import gammaln

import shamble
from benchmarks.common import IN_BED, SCHOOL, best_times, by_odeint, posterior_like, report

SEEDS = 40
STEPS, WARM_UP = 6000, 1000
COUNTS = shamble.read_counts(IN_BED).columns["in_bed"]
CENTRE, SPREAD = np.array([1.735, 0.542, 0.1375]), np.array([0.0529, 0.0454, 0.0748])


class Posterior(pints.LogPDF):
    def n_parameters(self):
        return 3

    def __call__(self, point):
        beta, gamma, overdispersion = point
        if min(point) <= 0:
            return -np.inf
        mean, k = by_odeint(beta, gamma)[:, 1], 1 / overdispersion
        counts = (
            gammaln(COUNTS + k)
            - gammaln(k)
            + k * np.log(k)
            + COUNTS * np.log(mean)
            - (COUNTS + k) * np.log(k + mean)
        )
        return counts.sum() - (beta - 2) ** 2 / 2 - 2 * (gamma - 0.4) ** 2 - 5 * overdispersion


def by_pints(seed):
    np.random.seed(seed)  # noqa: NPY002, as PINTS uses the global generator
    chain = pints.MCMCController(
        Posterior(), 1, [CENTRE], SPREAD**2, method=pints.HaarioBardenetACMC
    )
    chain.set_max_iterations(STEPS)
    chain.set_log_to_screen(False)
    return chain.run()[0, WARM_UP:].mean(axis=0)


def by_shamble(seed):
    return shamble.fit(SCHOOL, IN_BED, seed=seed, threads=1).summary()["mean"].values[:3]


runs = shamble.fit(SCHOOL, IN_BED, seed=0, threads=1).simulations
pairs = np.column_stack([*posterior_like(1000).values()]).tolist()
fit, calls = best_times(lambda: by_shamble(0), lambda: [by_odeint(*pair) for pair in pairs])
report("a whole fit, seconds", fit)
report("a whole fit, µs for each simulation", fit / runs * 1e6)
report("odeint, µs a call", calls / len(pairs) * 1e6)
report("simulations for the cost of one odeint call", calls / len(pairs) / (fit / runs), target=80)

seconds, means = np.zeros(2), np.empty((2, SEEDS, 3))
for seed in range(SEEDS):
    for index, method in enumerate((by_shamble, by_pints)):
        start = time.perf_counter()
        means[index, seed] = method(seed)
        seconds[index] += (time.perf_counter() - start) / SEEDS
assert (np.abs(means.mean(axis=1) - CENTRE) < 0.1 * SPREAD).all(), "the two must agree"
own, peer = (SPREAD**2 / means.var(axis=1, ddof=1)).min(axis=1) / seconds
report("shamble, effective samples a second", own)
report("PINTS, effective samples a second", peer)
report("times more than PINTS", own / peer, target=50)

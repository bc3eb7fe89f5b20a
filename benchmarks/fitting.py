"""A whole fit of the boarding school, against Stan, odeint and PINTS's adaptive MCMC.

A method's effective samples are the posterior's variance over the variance of its means between
seeds, for the worst parameter. PINTS starts at the posterior's centre, with its spread as a hint.
Most of its time goes on odeint, so that ratio says little about its sampler.
"""

import time
from functools import partial

import numpy as np
import pints
from scipy.special import gammaln

import shamble
from benchmarks.common import IN_BED, SCHOOL, best_times, by_odeint, posterior_like, report
from benchmarks.school_in_stan import by_stan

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


def timed(method, seed):
    start = time.perf_counter()
    return method(seed), time.perf_counter() - start


RIVALS = {
    "shamble": partial(timed, by_shamble),
    "Stan": partial(by_stan, warm_up=300, draws=2000),
    "PINTS": partial(timed, by_pints),
}
rounds = [[rival(seed) for rival in RIVALS.values()] for seed in range(SEEDS)]
speeds = {}
for name, results in zip(RIVALS, zip(*rounds, strict=True), strict=True):
    means, seconds = map(np.array, zip(*results, strict=True))
    assert (np.abs(means.mean(axis=0) - CENTRE) < 0.1 * SPREAD).all(), f"{name} must agree"
    speeds[name] = (SPREAD**2 / means.var(axis=0, ddof=1)).min() / seconds.mean()
    report(f"{name}, effective samples a second", speeds[name])
report("times more than Stan", speeds["shamble"] / speeds["Stan"])
report("times more than PINTS", speeds["shamble"] / speeds["PINTS"], target=50)

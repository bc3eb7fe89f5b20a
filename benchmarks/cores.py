"""Large batches on two cores against one."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np

import shamble
from benchmarks.common import IN_BED, SCHOOL, best_times, posterior_like, report
from shamble.engines.table import choose_solver
from shamble.inference.likelihood.member import Member


@numba.njit(nogil=True, fastmath=True)
def _churn(length):
    total = 0.0
    for index in range(length):
        total += (index * 0.5 + 1) * (index * 0.25 + 3)
    return total


RUNS = 500_000
draws = np.array([*posterior_like(RUNS).values(), np.full(RUNS, 0.14)])

# What the machine gives to work that shares nothing, which is the most that can be hoped for.
lengths = [8 * 10**6] * 16
with ThreadPoolExecutor(2) as pool:
    one, two = best_times(lambda: [*map(_churn, lengths)], lambda: [*pool.map(_churn, lengths)])
report("plain arithmetic, for reference: speed on two cores", one / two)

for engine in ("ode", "euler"):
    problems = (
        Member(SCHOOL, shamble.read_counts(IN_BED), choose_solver(SCHOOL, engine=engine), n)
        for n in (1, 2)
    )
    one, two = best_times(*(partial(member.log_likelihood, draws) for member in problems))
    report(f"{engine}, {RUNS:,} likelihoods: speed on two cores", one / two, target=1.7)

one, two = best_times(
    *(partial(shamble.simulate, SCHOOL, 14, runs=RUNS, threads=n) for n in (1, 2))
)
report(f"simulate, {RUNS:,} runs: speed on two cores", one / two, target=1.7)
one, two = best_times(*(partial(shamble.fit, SCHOOL, IN_BED, seed=1, threads=n) for n in (1, 2)))
report("a whole default fit: speed on two cores", one / two)

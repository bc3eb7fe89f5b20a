"""Particle marginal Metropolis-Hastings: exact, though each likelihood is only an estimate.

From Andrieu, Doucet and Holenstein, "Particle Markov chain Monte Carlo methods" (2010).
"""

from collections.abc import Iterator

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.common.streams import stream
from shamble.common.words import listed
from shamble.engines.status import Status, explain
from shamble.inference.likelihood.particle_filter import USUAL_PARTICLES, ParticleFilter
from shamble.inference.likelihood.problem import Problem
from shamble.inference.mcmc.pseudo_marginal import pseudo_marginal
from shamble.inference.particles import ImpossibleDataError
from shamble.inference.sampler import State
from shamble.inference.settings import ChainSettings


def pmmh(problem: Problem, seed: int, settings: ChainSettings) -> Iterator[State]:
    estimator = _Filters(problem, seed)
    try:
        yield from pseudo_marginal(estimator, seed, settings, has_evidence=True)
    except ImpossibleDataError:
        raise estimator.diagnosis() from None


class _Filters:
    # Fewer give too rough an estimate to tune by, and more would take days.
    fewest_particles, most_particles = 32, 20_000

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.transform, self.seed = problem, problem.transform, seed
        self.filter = ParticleFilter(problem)
        self.n_particles, self.calls, self.furthest = USUAL_PARTICLES, 0, 0

    def log_likelihood(self, draws: Floats) -> Floats:
        budget, runs = self.problem.budget, draws.shape[1] * self.n_particles
        budget.afford(runs)
        self.calls += 1
        random = stream(self.seed, "filters", self.calls)
        found = self.filter.run(
            self.problem.parameters(draws), self.n_particles, random, budget.watch_the_clock
        )
        failures = found.outcomes.sum(axis=1)
        budget.outcomes += failures
        budget.events += int(found.events.sum())
        budget.outcomes[Status.OK] += runs - failures.sum()
        self.furthest = max(self.furthest, found.lost_at.max(initial=0))
        return found.log_likelihood

    def diagnosis(self) -> ShambleError:
        outcomes = self.problem.budget.outcomes
        if outcomes[Status.OK] <= 0:
            return ShambleError(f"{self.problem.model.name} cannot be run: {explain(outcomes)}.")
        cells = listed(
            self.problem.cell(each, 0)
            for each in self.filter.rows[self.furthest].observations.series
        )
        return ShambleError(
            f"The model cannot produce {cells}: none of {outcomes.sum():,} runs got past it. Check "
            "that row and the priors, give the counts more noise, or try --method abc-smc."
        )

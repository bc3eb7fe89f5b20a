"""Particle marginal Metropolis-Hastings: exact, though each likelihood is only an estimate.

From Andrieu, Doucet and Holenstein, "Particle Markov chain Monte Carlo methods" (2010).
"""

from collections.abc import Iterator

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Advice
from shamble.common.errors import ShambleError
from shamble.common.streams import stream
from shamble.engines.status import Status, explain
from shamble.inference.filtering.collapse import explain_collapse
from shamble.inference.filtering.particle_filter import (
    NOTHING_MORE,
    USUAL_PARTICLES,
    Filtered,
    ParticleFilter,
    Wanted,
)
from shamble.inference.likelihood.member import Member
from shamble.inference.likelihood.problem import Problem
from shamble.inference.likelihood.transforms import ParameterTransform
from shamble.inference.mcmc.pseudo_marginal import pseudo_marginal
from shamble.inference.particles import ImpossibleDataError
from shamble.inference.sampler import State
from shamble.inference.settings import ChainSettings

REPEATS_TO_EXPLAIN = 12


def pmmh(problem: Problem, seed: int, settings: ChainSettings) -> Iterator[State]:
    estimator = _Filters(problem.first, seed)
    try:
        yield from pseudo_marginal(estimator, seed, settings, has_evidence=True)
    except ImpossibleDataError:
        raise estimator.diagnosis() from None


class _Filters:
    # Fewer give too rough an estimate to tune by, and more would take days.
    fewest_particles, most_particles = 16, 20_000

    def __init__(self, member: Member, seed: int) -> None:
        self.member, self.budget, self.seed = member, member.budget, seed
        self.filter = ParticleFilter(member, draws_paths=True)
        whole = member.transform
        others = [block for block in whole.own_blocks if block not in self.filter.paths]
        self.transform = ParameterTransform(whole.all_priors, others)
        self.n_particles, self.calls, self.furthest = USUAL_PARTICLES, 0, 0
        self.levels: dict[bytes, Floats] = {}
        """For each draw, the paths that came with its estimate."""

    def _run(self, draws: Floats, wanted: Wanted) -> Filtered:
        budget, runs = self.member.budget, draws.shape[1] * self.n_particles
        budget.afford(runs)
        self.calls += 1
        still = np.zeros((self.member.transform.size - len(draws), draws.shape[1]))
        found = self.filter.run(
            self.member.parameters(self._with_levels(draws, still)),
            self.n_particles,
            stream(self.seed, "filters", self.calls),
            budget.watch_the_clock,
            wanted,
        )
        failures = found.outcomes.sum(axis=1)
        budget.outcomes += failures
        budget.events += int(found.events.sum())
        budget.outcomes[Status.OK] += runs - failures.sum()
        self.furthest = max(self.furthest, found.lost_at.max(initial=0))
        return found

    def log_likelihood(self, draws: Floats) -> Floats:
        found = self._run(draws, NOTHING_MORE)
        if self.filter.paths:
            self.levels |= zip(
                map(_key, draws.T, found.log_likelihood), found.levels.T, strict=True
            )
        return found.log_likelihood

    def completed(self, draws: Floats, estimates: Floats) -> Floats:
        if not self.filter.paths:
            return draws
        levels = [self.levels[key] for key in map(_key, draws.T, estimates)]
        return self._with_levels(draws, np.transpose(levels))

    def _with_levels(self, draws: Floats, levels: Floats) -> Floats:
        """The paths follow the parameters, and come before the weekdays."""
        first = len(self.transform.all_priors)
        return np.vstack([draws[:first], levels, draws[first:]])

    def why_it_scatters(self, draw: Floats) -> str:
        found = self._run(draw.repeat(REPEATS_TO_EXPLAIN, axis=1), Wanted(by_step=True))
        return explain_collapse(self.filter, found, self.n_particles)

    def diagnosis(self) -> ShambleError:
        outcomes = self.member.budget.outcomes
        if outcomes[Status.OK] <= 0:
            return ShambleError(f"{self.member.model.name} cannot be run: {explain(outcomes)}.")
        return ShambleError(
            f"The model cannot produce {self.filter.counts_of(self.furthest)}: none of "
            f"{outcomes.sum():,} runs got past it.",
            Advice(
                "Check that row and the priors, give the counts more noise, or try {}.",
                "--method abc-smc",
            ),
        )


def _key(draw: Floats, estimate: float) -> bytes:
    """Rounded, as vector code may find the same draw again with another last digit."""
    return np.append(draw.astype(np.float32), estimate).tobytes()

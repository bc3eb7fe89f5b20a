"""An exact posterior from a likelihood that can only be estimated.

While a mixture can follow the posterior, importance sampling needs far fewer estimates than chains
do, and they are all made side by side. When it cannot, chains take over.
"""

from collections.abc import Generator, Iterator

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.streams import stream
from shamble.inference.convergence import (
    FEWEST_DRAWS_TO_JUDGE,
    WORST_R_HAT,
    effective_size,
    has_converged,
)
from shamble.inference.mcmc.chains import PseudoMarginalChains
from shamble.inference.mcmc.estimators import (
    Estimator,
    find_posterior,
    points_in_a_round,
    unknowns_of,
)
from shamble.inference.mcmc.importance import ImportanceSample, evidence_from
from shamble.inference.particles import concatenated
from shamble.inference.sampler import Sample, State
from shamble.inference.settings import ChainSettings
from shamble.inference.smc.mixture import Mixture

# Half as many as mh, since each needs its own costly warm-up.
DEFAULT_CHAINS = 8
DEFAULT_DRAWS = 8000
WARM_UP_BATCHES = 3
MAX_STEPS = 8000
# Above this rate of accepted jumps, the warm-up ends.
GOOD_JUMP_RATE = 0.25
# Looser than mh's, since every step costs a filter.
TARGET_R_HAT = 1.03
# A mean is then good to a fortieth of its sd.
ENOUGH_EFFECTIVE_DRAWS = 1600
# One lucky estimate far out can inflate an sd. More draws dilute it, up to this many times more.
WORST_ERROR_OF_AN_SD, MORE_FOR_A_LONG_TAIL = 0.1, 2.5
# If an estimate takes more events than this, fewer will do, down to a quarter. A run that has no
# events counts as so many.
CHEAP_ESTIMATE, USUAL_EVENTS = 15_000, 150
# Chains get about this much from each estimate. Importance sampling has a few rounds to beat it.
LEAST_EFFECTIVE_SHARE, ROUNDS_OF_GRACE, MOST_BATCHES = 0.02, 8, 60


def pseudo_marginal(
    estimator: Estimator, seed: int, settings: ChainSettings, has_evidence: bool
) -> Iterator[State]:
    if (mixture := (yield from find_posterior(estimator, seed))) is None:
        return
    sampling = _Sampling(estimator, seed, settings, has_evidence)
    if (mixture := (yield from sampling.by_importance(mixture))) is not None:
        yield from sampling.by_chains(mixture)


class _Sampling:
    def __init__(
        self, estimator: Estimator, seed: int, settings: ChainSettings, has_evidence: bool
    ) -> None:
        self.estimator, self.seed, self.has_evidence = estimator, seed, has_evidence
        self.chains, wanted = settings.chains or DEFAULT_CHAINS, settings.particles or DEFAULT_DRAWS
        self.kept = max(FEWEST_DRAWS_TO_JUDGE, -(-wanted // self.chains))
        events = estimator.budget.events / estimator.budget.spent or USUAL_EVENTS
        thrift = float(np.clip(CHEAP_ESTIMATE / (events * estimator.n_particles), 0.25, 1))
        more = max(1, wanted / DEFAULT_DRAWS)
        self.enough = min(more * thrift * ENOUGH_EFFECTIVE_DRAWS, self.kept * self.chains / 2)

    def by_importance(self, mixture: Mixture) -> Generator[State, None, Mixture | None]:
        """If it does not pay, return its last mixture."""
        sample = ImportanceSample(self.estimator, mixture)
        smallest = points_in_a_round(self.estimator)
        for number in range(MOST_BATCHES):
            random = stream(self.seed, "importance", number)
            missing = (self.enough - sample.ess) * sample.size / max(sample.ess, 1)
            sample.add(int(max(smallest, min(missing, sample.size))), random)
            if sample.ess:
                picked = sample.resampled(self.chains * self.kept, random)
                draws = unknowns_of(self.estimator, picked).reshape(-1, self.chains, self.kept)
                diagnostics = {
                    "estimates": sample.size,
                    "effective_share": sample.ess / sample.size,
                }
                yield self._state(draws, sample.ess, sample.log_weights, diagnostics)
                is_steady = sample.error_of_sds < WORST_ERROR_OF_AN_SD
                needed = self.enough * (1 if is_steady else MORE_FOR_A_LONG_TAIL)
                if sample.ess >= needed and self._has_converged(draws, WORST_R_HAT):
                    return None
            is_poor = sample.ess < LEAST_EFFECTIVE_SHARE * sample.size
            if is_poor and sample.size >= ROUNDS_OF_GRACE * smallest:
                break
        return sample.mixture

    def by_chains(self, mixture: Mixture) -> Iterator[State]:
        seed, chains = self.seed, self.chains
        sampler = PseudoMarginalChains(
            self.estimator, mixture, chains, stream(seed, "chains start")
        )
        for number in range(WARM_UP_BATCHES):
            yield State(0.3 + 0.03 * number, "warming up")
            sampler.advance(stream(seed, "chains warm-up", number))
            if sampler.independence_acceptance > GOOD_JUMP_RATE:
                break
        sampler.end_warm_up(stream(seed, "chains relearn"))
        while (steps := len(sampler.path)) < MAX_STEPS:
            sampler.advance(stream(seed, "chains", steps))
            steps = len(sampler.path)
            thinned = np.linspace(0, steps - 1, min(self.kept, steps)).astype(int)
            path = concatenated([sampler.path[values] for values in thinned])
            draws = (
                unknowns_of(self.estimator, path).reshape(-1, len(thinned), chains).swapaxes(1, 2)
            )
            effective = min(map(effective_size, draws))
            diagnostics = {"acceptance": sampler.accepted / (steps * chains), "steps": steps}
            yield self._state(draws, effective, np.concatenate(sampler.ratios), diagnostics)
            if effective >= self.enough and self._has_converged(draws, TARGET_R_HAT):
                return

    def _has_converged(self, draws: Floats, r_hat: float) -> bool:
        return has_converged(draws, min(self.enough, draws[0].size / 4) / 2, r_hat)

    def _state(
        self, draws: Floats, effective: float, log_weights: Floats, diagnostics: dict[str, float]
    ) -> State:
        evidence, error = evidence_from(log_weights) if self.has_evidence else (None, None)
        diagnostics["runs_for_each_estimate"] = self.estimator.n_particles
        done = 0.4 + 0.6 * min(1, effective / self.enough)
        return State(
            done, f"{effective:.0f} effective draws", Sample(draws, evidence, error, diagnostics)
        )

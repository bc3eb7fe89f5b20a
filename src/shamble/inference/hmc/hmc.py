"""Hamiltonian Monte Carlo: search, warm up, and sample until the chains agree."""

from collections.abc import Generator, Iterator

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Advice
from shamble.common.errors import ShambleError
from shamble.common.streams import stream
from shamble.common.words import rounded
from shamble.compile.tape import MAX_ROWS, TapeTooLongError
from shamble.inference.convergence import (
    FEWEST_DRAWS_TO_JUDGE,
    WORST_EVIDENCE_ERROR,
    standard_error,
    worst_mixing,
)
from shamble.inference.evidence.bridge import bridge
from shamble.inference.hmc.chains import Positions, Transition
from shamble.inference.hmc.coordinates import Coordinates
from shamble.inference.hmc.search import find_optima
from shamble.inference.hmc.step_length import NEGLIGIBLE_ERROR, Refinement, scatter
from shamble.inference.hmc.warm_up import Tuned, warm_up, with_shorter_steps
from shamble.inference.likelihood.problem import Problem
from shamble.inference.sampler import Sample, State
from shamble.inference.settings import ChainSettings
from shamble.model.probability.blocks import log_normal_density

USUAL_CHAINS, USUAL_DRAWS = 32, 4000
# The run doubles until its worst unknown has this share of the draws as effective ones.
ENOUGH, GOOD_R_HAT, MOST_DOUBLINGS = 0.25, 1.02, 3
# For a few draws, only some of the chains go on after the warm-up, as short ones cannot be judged.
SHORTEST_CHAIN = 100
# A few trajectories always stray into the far tails. On Wakefield's counts, an sd is a fifth too
# small when 1% do. So above the first share the step is halved, and above the second there is a
# warning.
FEW_DIVERGENCES, NOTABLE_DIVERGENCES, MOST_RETRIES = 0.001, 0.005, 3
# Once it has had to double, every other trajectory is this much longer, to get along a long tail.
LONG_REACH = 4
# A tail in which trajectories diverged is slow to fill, and no diagnostic shows that. So with fewer
# rows than this, when it costs only a second, such a run is made longer, and fewer may diverge.
QUICK_TAPE, FEW_DIVERGENCES_IF_QUICK = 1500, 0.0002
GROUPS_FOR_THE_EVIDENCE = 8
# An optimum is another mode if it is this many sds from the draws, and as high as some of them.
FAR_AWAY = 6.0
DRAWS_CHECKED = 256


def hmc(problem: Problem, seed: int, settings: ChainSettings) -> Iterator[State]:
    try:
        yield from _hmc(problem, seed, settings)
    except TapeTooLongError:
        raise ShambleError(
            f"For hmc, a run of this model would hold over {MAX_ROWS:,} numbers, which is the "
            "limit.",
            Advice("Fit fewer rows or a smaller model, or use {}.", "--method smc"),
        ) from None


def _hmc(problem: Problem, seed: int, settings: ChainSettings) -> Iterator[State]:
    count, wanted = settings.chains or USUAL_CHAINS, settings.particles or USUAL_DRAWS
    shown = settings.chains or int(np.clip(wanted // SHORTEST_CHAIN, 2, count))
    length = max(FEWEST_DRAWS_TO_JUDGE, -(-wanted // shown))
    refinement = Refinement(problem, Coordinates(problem.transform))
    optima = refinement.coordinates.to_points((yield from find_optima(problem, seed)))
    tuned = yield from warm_up(problem, refinement, optima[:, 0], count, seed)
    for retries_left in range(MOST_RETRIES, -1, -1):
        random = stream(seed, "hmc", retries_left)
        sample, kept = yield from _sampling(
            tuned, shown, length, random, may_give_up=retries_left > 0
        )
        if sample:
            break
        tuned = yield from with_shorter_steps(tuned, refinement, seed)
    assert sample
    doubts = [*_other_modes(tuned, optima, kept), *_inaccuracy(tuned, kept)]
    sample = sample._replace(convergence_warnings=[*sample.convergence_warnings, *doubts])
    yield State(0.99, "weighing the evidence", sample)
    yield State(1.0, "done", _with_evidence(sample, tuned, kept, seed))


def _sampling(
    tuned: Tuned, chains: int, length: int, random: np.random.Generator, may_give_up: bool
) -> Generator[State, None, tuple[Sample | None, list[Positions]]]:
    """It gives up if too many trajectories diverge."""
    tuned = tuned._replace(here=Positions._make(values[..., :chains] for values in tuned.here))
    kept, statistics, divergences = list[Positions](), list[Transition](), 0.0
    is_quick = len(tuned.chains.density.tape.is_active) < QUICK_TAPE
    fewest_doublings = MOST_DOUBLINGS - 1 if is_quick and tuned.longest_step < 1 else 0
    allowed = FEW_DIVERGENCES_IF_QUICK if is_quick else FEW_DIVERGENCES
    for doubling in range(MOST_DOUBLINGS + 1):
        stride, kept = 2**doubling, kept[1::2]
        while len(kept) < length:
            for turn in range(stride):
                here, transition = tuned.move(
                    len(statistics), random, reach=LONG_REACH if turn % 2 else 1
                )
                tuned = tuned._replace(here=here)
                divergences = divergences + transition.diverging.sum()
                statistics.append(transition)
            if may_give_up and divergences > 2 + allowed * chains * length * stride:
                return None, kept
            kept.append(here)
            is_shown = len(kept) >= FEWEST_DRAWS_TO_JUDGE and len(kept) & (len(kept) - 1) == 0
            so_far = _sample(tuned, kept, statistics, stride) if is_shown else None
            yield State(1 - 0.5 * length / (length + 3 * len(statistics)), "sampling", so_far)
        sample = _sample(tuned, kept, statistics, stride)
        mixing = worst_mixing(sample.draws)
        has_mixed = (
            mixing["ess"] >= ENOUGH * chains * length and mixing["r_hat"] < GOOD_R_HAT + 2 / length
        )
        if has_mixed and doubling >= fewest_doublings:
            break
    return sample, kept


def _sample(
    tuned: Tuned, kept: list[Positions], statistics: list[Transition], stride: int
) -> Sample:
    points = np.stack([snapshot.points for snapshot in kept], axis=2)
    draws = tuned.chains.coordinates.to_draws(points.reshape(len(points), -1)).reshape(points.shape)
    every = Transition._make(np.stack(values, axis=1) for values in zip(*statistics, strict=True))
    own = {
        name: values[:, stride - 1 :: stride][:, : len(kept)]
        for name, values in every._asdict().items()
    }
    by_draw = every.diverging[:, : stride * len(kept)].reshape(-1, len(kept), stride)
    own["diverging"] = by_draw.any(axis=2)
    diagnostics = {
        "divergences": int(every.diverging.sum()),
        "trajectories": every.diverging.size,
        "acceptance": float(every.acceptance_rate.mean()),
        "gradients_in_a_trajectory": float(every.n_steps.mean()) + 1,
        "step_size": tuned.step,
        "warm_up": tuned.iterations,
        "solver_steps": tuned.chains.posterior.steps,
        "unknowns": len(points),
    }
    warnings = [] if tuned.has_settled else ["the chains had not settled by the end of the warm-up"]
    if (share := every.diverging.mean()) > NOTABLE_DIVERGENCES:
        warnings.append(
            f"{share:.1%} of its trajectories diverged, so a part of the posterior may be missing"
        )
    return Sample(draws, diagnostics=diagnostics, convergence_warnings=warnings, statistics=own)


def _other_modes(tuned: Tuned, optima: Floats, kept: list[Positions]) -> Iterator[str]:
    points, chains = np.hstack([snapshot.points for snapshot in kept]), tuned.chains
    others = optima.copy()
    others[chains.transport.scales] = chains.transport.centre[chains.transport.scales, None]
    gaps = np.abs(others - points.mean(axis=1, keepdims=True))
    is_far = (gaps > FAR_AWAY * points.std(axis=1, keepdims=True)).any(axis=0)
    typical = np.median(chains.posterior.log_density(tuned.here.points))
    if (is_far & (chains.posterior.log_density(others) > typical - 2)).any():
        yield "quite different values fit about as well, and hmc cannot cross between such modes"


def _inaccuracy(tuned: Tuned, kept: list[Positions]) -> Iterator[str]:
    chains, points = tuned.chains, np.hstack([snapshot.points for snapshot in kept])
    points = points[:, :: max(1, points.shape[1] // DRAWS_CHECKED)]
    if not chains.is_corrected:
        truth = chains.problem.log_likelihood(chains.coordinates.to_draws(points))
        error = scatter(truth - chains.posterior.log_likelihood(points))
        if error > 5 * NEGLIGIBLE_ERROR:
            yield f"its solver's steps change the log likelihood by about {rounded(error, 2)}"


def _with_evidence(sample: Sample, tuned: Tuned, kept: list[Positions], seed: int) -> Sample:
    """By bridge sampling from the standard normal that the warm-up aimed at."""

    def log_ratios(at: Positions) -> Floats:
        return at.log_density + at.correction - log_normal_density(at.positions)

    chains, at_posterior = tuned.chains, np.stack([*map(log_ratios, kept)], axis=1)
    groups = min(GROUPS_FOR_THE_EVIDENCE, len(at_posterior))
    at_posterior = at_posterior[: len(at_posterior) // groups * groups].reshape(groups, -1)
    proposed = stream(seed, "hmc evidence").standard_normal(
        (chains.density.size, at_posterior.size)
    )
    at_proposal = log_ratios(chains.at(proposed)).reshape(at_posterior.shape)
    estimate = float(bridge(at_posterior.reshape(1, -1), at_proposal.reshape(1, -1))[0])
    error = standard_error(bridge(at_posterior, at_proposal))
    if not error <= WORST_EVIDENCE_ERROR:
        why = "the posterior is too far from Gaussian, in too many dimensions, for bridge sampling"
        return sample._replace(diagnostics={**sample.diagnostics, "no_evidence": why})
    if not chains.is_corrected:  # the tape's error is nearly constant, but may not be 0
        points = tuned.here.points
        truth = chains.problem.log_likelihood(chains.coordinates.to_draws(points))
        estimate += float(np.median(truth - chains.posterior.log_likelihood(points)))
    return sample._replace(log_evidence=estimate, log_evidence_se=error)

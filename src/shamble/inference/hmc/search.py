"""Finding the posterior, by Levenberg and Marquardt's least squares from several starts."""

from collections.abc import Callable, Generator, Iterable
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.streams import stream
from shamble.engines.status import OK
from shamble.inference.hmc.coordinates import Coordinates, GaussianPrior
from shamble.inference.hmc.density import TapedPosterior
from shamble.inference.hmc.step_length import Refinement
from shamble.inference.likelihood.moments import RoughResiduals
from shamble.inference.likelihood.problem import Problem
from shamble.inference.particles import initial_particles
from shamble.inference.sampler import State

PRIOR_DRAWS = 2000
MOST_STARTS, FEWEST_STARTS = 8, 2
# The number of starts times the unknowns.
UNKNOWNS_TO_SEARCH = 160
MOST_ITERATIONS = 100
# In half a sum of squares, which is like a log density.
SETTLED = 0.02
NUDGE = 1e-6
DAMPINGS = np.append(0, 10.0 ** np.linspace(-2, 9, 12))
SHARES_OF_A_STEP = np.array([1, 0.5, 0.2, 0.05])


def jacobian(
    function: Callable[[Floats], Floats], point: Floats, directions: Floats
) -> tuple[Floats, Floats]:
    """A function's value, and its derivative along each column of `directions`."""
    values = function(np.column_stack([point, point[:, None] + NUDGE * directions]))
    with np.errstate(all="ignore"):
        return values[:, 0], np.nan_to_num(
            (values[:, 1:] - values[:, :1]) / NUDGE, posinf=0, neginf=0
        )


def joined(priors: Iterable[GaussianPrior]) -> GaussianPrior:
    """Independent priors as one, with their rows one after another."""
    rows, means, roots = zip(*priors, strict=True)
    root, first = np.zeros((sum(map(len, rows)),) * 2), 0
    for each in roots:
        root[first : first + len(each), first : first + len(each)], first = each, first + len(each)
    return GaussianPrior(np.concatenate(rows), np.concatenate(means), root)


class Optimum(NamedTuple):
    misfit: float
    point: Floats


def find_optima(
    problem: Problem, refinement: Refinement, seed: int
) -> Generator[State, None, list[Optimum]]:
    """The best comes first."""
    transform, found = problem.transform, list[Optimum]()
    count = int(np.clip(UNKNOWNS_TO_SEARCH // transform.size, FEWEST_STARTS, MOST_STARTS))
    for start in _starts(problem, refinement.coordinates, seed, count).T:
        yield State(0.05 * len(found) / count, "searching")
        point, step = start, 0.0
        # The steps that suit the start may not suit where it leads.
        for _ in range(3):
            posterior = refinement.for_searching(point[:, None])
            if posterior.step == step:
                break
            step = posterior.step
            misfit, point = _descend(problem, posterior, refinement.coordinates, point)
        found.append(Optimum(misfit, point))
    return sorted(found, key=lambda each: each.misfit)


def _starts(problem: Problem, coordinates: Coordinates, seed: int, count: int) -> Floats:
    """The priors' medians, and the best of many draws whose paths stand still."""
    transform, random = problem.transform, stream(seed, "hmc start")
    shares = random.random((transform.size, PRIOR_DRAWS))
    shares[len(transform.all_priors) :], shares[:, 0] = 0.5, 0.5
    draws = transform.quantiles(shares)
    scores = problem.log_likelihood(draws) + np.where(transform.allows(draws), 0, -np.inf)
    if not np.isfinite(scores).any():
        particles, _ = initial_particles(problem, random, count)
        draws, scores = transform.to_draws(particles.points)[0], particles.log_likelihood
    best = [*dict.fromkeys([*np.argsort(-scores)[: count - 1], 0])]
    return coordinates.to_points(draws[:, [each for each in best if scores[each] > -np.inf]])


def _descend(
    problem: Problem, posterior: TapedPosterior, coordinates: Coordinates, point: Floats
) -> Optimum:
    rough, misfit = RoughResiduals(posterior.series), np.inf

    def residuals(points: Floats) -> Floats:
        return rough.of(posterior.moments(points))

    for _ in range(MOST_ITERATIONS):
        priors = coordinates.gaussian_priors(point)
        prior = joined(sorted(priors.values(), key=lambda each: each.rows[0]))
        problem.budget.afford(runs := len(point) + len(DAMPINGS) * len(SHARES_OF_A_STEP))
        problem.budget.spend(np.full(runs, OK))
        here, slopes = jacobian(residuals, point, prior.root)
        if not (
            np.isfinite(here).all()
            and np.isfinite(prior.root).all()
            and prior.root.diagonal().all()
        ):
            break
        scores = np.linalg.solve(prior.root, point - prior.mean)
        curvatures, axes = np.linalg.eigh(slopes.T @ slopes)
        pull = axes.T @ (slopes.T @ here + scores)
        steps = -axes @ (pull[:, None] / (1 + curvatures.clip(0)[:, None] + DAMPINGS))
        steps = np.column_stack([0 * scores, *(share * steps for share in SHARES_OF_A_STEP)])
        trials = point[:, None] + prior.root @ steps
        with np.errstate(all="ignore"):
            misfits = (
                np.square(residuals(trials)).sum(0) + np.square(scores[:, None] + steps).sum(0)
            ) / 2
        misfits[np.isnan(misfits)] = np.inf
        best = int(misfits.argmin())
        point, misfit = trials[:, best], misfits[best]
        if misfits[0] - misfit < SETTLED:
            break
    return Optimum(float(misfit), point)

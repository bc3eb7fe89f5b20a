"""Finding the posterior from several starts, so that another mode may be noticed."""

from collections.abc import Generator

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.streams import stream
from shamble.inference.likelihood.problem import Problem
from shamble.inference.mode.approximation import Approximation
from shamble.inference.particles import initial_particles
from shamble.inference.sampler import State

PRIOR_DRAWS = 2000
MOST_STARTS, FEWEST_STARTS = 8, 2
# The number of starts times the unknowns.
UNKNOWNS_TO_SEARCH = 160
# A start is given up if so many more steps like its last would leave it this far behind the best.
PATIENCE, RIVAL_MARGIN = 15, 100


def find_optima(problem: Problem, seed: int) -> Generator[State, None, Floats]:
    """A column of unknowns for each, with the best first."""
    transform, optima = problem.transform, list[Approximation]()
    count = int(np.clip(UNKNOWNS_TO_SEARCH // transform.size, FEWEST_STARTS, MOST_STARTS))
    for start in transform.to_scores(_starts(problem, seed, count)).T:
        search = Approximation(problem)
        search.move_to(start)
        best, before = min((found.misfit for found in optima), default=np.inf), np.inf
        for _ in search.descend(is_rough=True):
            yield State(0.05 * len(optima) / count, "searching")
            if search.misfit - PATIENCE * (before - search.misfit) > best + RIVAL_MARGIN:
                break
            before = search.misfit
        optima.append(search)
    optima.sort(key=lambda search: search.misfit)
    return transform.from_scores(np.column_stack([search.scores for search in optima]))


def _starts(problem: Problem, seed: int, count: int) -> Floats:
    """The priors' medians, and the best of many draws whose paths stand still."""
    transform, random = problem.transform, stream(seed, "hmc start")
    shares = random.random((transform.size, PRIOR_DRAWS))
    shares[len(transform.all_priors) :] = shares[:, 0] = 0.5
    draws = transform.quantiles(shares)
    scores = problem.log_likelihood(draws) + np.where(transform.allows(draws), 0, -np.inf)
    if not np.isfinite(scores).any():
        particles, _ = initial_particles(problem, random, count)
        draws, scores = transform.to_draws(particles.points)[0], particles.log_likelihood
    best = dict.fromkeys([*np.argsort(-scores)[: count - 1], 0])
    return draws[:, [column for column in best if scores[column] > -np.inf]]

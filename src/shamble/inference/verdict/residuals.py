"""Each count as a normal score, given a draw from the posterior.

If the model is right, one draw's scores are independent standard normals, however much was fitted
(Johnson, "Bayesian model assessment using pivotal quantities", 2007). Whole numbers are jittered
(Dunn and Smyth, "Randomized quantile residuals", 1996).
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from shamble.common import special
from shamble.common.arrays import Floats
from shamble.engines.observation.predictions import ObservedSeries, Prediction
from shamble.engines.status import OK
from shamble.inference.filtering.particle_filter import ParticleFilter
from shamble.inference.likelihood.member import Member

# With fewer draws, a verdict near a threshold would change with the seed.
DRAWS, DRAWS_FILTERED = 256, 16
# One wild count must not pass for a pattern.
LARGEST_SCORE = 3.5
ROUNDS, CANDIDATES, SURVIVORS, WIDENING = 14, 512, 64, 1.5


class Residuals(NamedTuple):
    series: ObservedSeries
    scores: Floats
    """By (count, draw)."""
    unexplained: float = 1
    """The share of the counts' own variance that is a lasting error in the curve."""


def spread_over(draws: Floats, most: int) -> Floats:
    return draws[:, np.linspace(0, draws.shape[1], most, endpoint=False).astype(np.int64)]


def _scores(below: Floats, at_most: Floats, random: Generator) -> Floats:
    shares = below + (at_most - below) * random.random(np.shape(below))
    return np.nan_to_num(special.ndtri(shares.clip(0, 1))).clip(-LARGEST_SCORE, LARGEST_SCORE)


def of_equations(member: Member, draws: Floats, random: Generator) -> list[Residuals]:
    predictions, status = member.predict(spread_over(draws, DRAWS))
    found = []
    for prediction in predictions:
        below, at_most = (prediction.whole(tail)[:, status == OK] for tail in prediction.tails())
        curve = np.median(prediction.expected()[:, status == OK], axis=1)
        found.append(
            Residuals(
                prediction.series,
                _scores(below, at_most, random),
                _unexplained(prediction.series.counts[:, 0], curve),
            )
        )
    return found


def _unexplained(counts: Floats, curve: Floats) -> float:
    """On whichever is worse of two scales, which stress the peak and the tails."""
    shares = []
    for scale in (np.sqrt, np.log1p):
        errors = (seen := scale(np.abs(counts))) - scale(np.abs(curve))
        shares.append(errors[1:] @ errors[:-1] / (len(seen) * seen.var() + 1e-300))
    return float(max(shares))


def of_a_filter(
    member: Member, draws: Floats, particles: int, random: Generator
) -> list[Residuals]:
    """Each count is set against what the earlier ones foretold."""
    parameters = member.parameters(spread_over(draws, DRAWS_FILTERED))
    tails = _filtered_tails(member, parameters, particles, random)
    # The count itself is taken as one more particle, so that its chance is never 0.
    kept = particles / (particles + 1)
    return [
        Residuals(
            series,
            _scores(kept * tails[series.name][0], 1 - kept * (1 - tails[series.name][1]), random),
        )
        for series in member.observations.series
    ]


def _filtered_tails(
    member: Member, parameters: Floats, particles: int, random: Generator
) -> dict[str, Floats]:
    """For each name, by (tail, count, draw): the chance of a lower count than was seen, and of one
    no higher."""
    draws, series = (
        parameters.shape[1],
        {series.name: series for series in member.observations.series},
    )
    found = {name: np.full((2, len(one.times), draws), np.nan) for name, one in series.items()}

    def watch(prediction: Prediction) -> None:
        name, row = prediction.series.name, prediction.series.rows[0]
        tails = [np.nan_to_num(prediction.whole(tail), nan=0.5) for tail in prediction.tails()]
        place = np.searchsorted(series[name].rows, row)
        found[name][:, place] = np.reshape(tails, (2, draws, particles)).mean(axis=2)

    ParticleFilter(member).watch(parameters, particles, random, watch)
    return found


def near_the_mode(member: Member, draws: Floats, random: Generator) -> Floats:
    """An approximate posterior is too wide, which is not the model's fault. This narrows it by
    differential evolution."""
    transform = member.transform
    points, heights = transform.to_points(spread_over(draws, CANDIDATES)), np.empty(0)
    for _ in range(ROUNDS):
        new, log_prior = transform.to_draws(points[:, len(heights) :])
        outputs = member.evaluator.evaluate_chunk(member.parameters(new))
        heights = np.append(heights, log_prior + member.observations.log_likelihood(outputs))
        best = np.argsort(-heights)[:SURVIVORS]
        points, heights = points[:, best], heights[best]
        # Differences between the best are steps of the right size and direction.
        one, two, three = (points[:, random.integers(SURVIVORS, size=CANDIDATES)] for _ in range(3))
        points = np.hstack([points, one + WIDENING * random.random(CANDIDATES) * (two - three)])
    return transform.to_draws(points[:, :SURVIVORS])[0]

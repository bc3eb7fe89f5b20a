"""From the particles' weights at one row to their parents at the next."""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.jit import kernel


class Resampled(NamedTuple):
    parents: Integers
    """For every particle of every filter. They are -1 in a filter that has none left."""
    log_likelihood: Floats
    """For each filter: of this row, given those before."""
    ess: Floats
    """How many of its particles counted."""


def resample_filters(log_weights: Floats, offsets: Floats) -> Resampled:
    """Systematically, with a uniform offset for each. It overwrites the weights."""
    peaks = log_weights.max(axis=1).clip(-np.finfo(float).max)
    log_weights -= peaks[:, None]
    weights = np.exp(log_weights, out=log_weights)
    totals, parents = weights.sum(axis=1), np.zeros(weights.size + 1, np.int64)
    _pick_parents(weights, totals, np.ascontiguousarray(offsets), parents)
    with np.errstate(divide="ignore"):
        log_likelihood = peaks + np.log(totals / weights.shape[1])
    ess = totals**2 / np.einsum("ij,ij->i", weights, weights).clip(1)
    return Resampled(parents[:-1], log_likelihood, ess)


@kernel
def _pick_parents(weights: Floats, totals: Floats, offsets: Floats, parents: Integers) -> None:
    """Each particle marks where its children would begin, and the last mark on a place stands.
    That needs no branch on chance."""
    size = weights.shape[1]
    for number in range(len(weights)):
        own, first = parents[number * size : (number + 1) * size + 1], number * size
        if not totals[number] > 0:
            for place in range(size):
                own[place] = -1
            continue
        scale, reached, last = size / totals[number], offsets[number], 0
        for particle in range(size):
            own[np.uint64(min(int(reached), size))] = particle
            reached += weights[number, particle] * scale
            last = particle if weights[number, particle] > 0 else last
        own[size], parent = 0, 0
        for place in range(size):
            parent = max(parent, own[place])
            own[place] = first + min(parent, last)

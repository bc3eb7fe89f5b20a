"""Systematic resampling, which keeps the order, so that relatives stay side by side."""

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats, Integers


def resample(weights: Floats, count: int, random: Generator) -> Integers:
    return resample_rows(weights[None], count, 1 - random.random(1))


def resample_rows(weights: Floats, count: int, offsets: Floats) -> Integers:
    """`count` picks from each row, given a uniform offset for each, as places in the flat array."""
    edges = np.cumsum(weights, axis=1)
    reached = np.minimum((edges / edges[:, -1:] * count + offsets[:, None]).astype(np.int64), count)
    return np.arange(weights.size).repeat(np.diff(reached, axis=1, prepend=0).ravel())


def relative_weights(log_weights: Floats) -> Floats:
    """Scaled so that the largest in each row is 1."""
    return np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))

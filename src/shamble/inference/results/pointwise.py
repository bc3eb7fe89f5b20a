"""Each count's log likelihood in each draw, from which ArviZ finds its leave-one-out scores."""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import note
from shamble.inference.likelihood.member import Member

# 200 MB.
MOST_VALUES = 25_000_000


class Pointwise(NamedTuple):
    days: Floats
    values: Floats
    """By (count, draw)."""


def pointwise(member: Member, draws: Floats) -> dict[str, Pointwise]:
    """There is none with a random engine, whose counts are not independent given the parameters."""
    series, chunk = member.observations.series, member.evaluator.chunk
    if member.solver.is_random or member.traits.noiseless:
        return {}
    if sum(len(one.times) for one in series) * draws.shape[1] > MOST_VALUES:
        note(
            "no-pointwise-likelihood",
            "There are too many draws to store each count's log likelihood. For ArviZ's loo, "
            "use fewer --particles.",
        )
        return {}
    found = {
        one.name: Pointwise(one.times, np.empty((len(one.times), draws.shape[1]))) for one in series
    }
    for first in range(0, draws.shape[1], chunk):
        for prediction in member.predict(draws[:, first : first + chunk])[0]:
            found[prediction.series.name].values[:, first : first + chunk] = (
                prediction.log_density()
            )
    return found

"""A search for the best mode of a rugged posterior, by taking in the counts from the start onward.

Over many cycles, an oscillating model fits only if its period is almost exactly right, and
tempering can miss so narrow a mode. Over the first cycle or two the same mode is broad. Scouts
find it there and follow it as the rest of the counts arrive. They only ever suggest moves, so a
wrong lead costs time but biases nothing.
"""

from collections.abc import Generator

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.streams import stream
from shamble.inference.sampler import State, Target, possible_start, weigh
from shamble.inference.smc.mutation import Mover
from shamble.inference.smc.tempering import MEMORY, next_rise, reweighted, temper

SCOUTS = 1000
MOST_ROUNDS = 6


def scout(target: Target, seed: int) -> Generator[State, None, Floats | None]:
    """Return draws from round the best mode found, if the counts are enough to divide."""
    first, *later = [*target.openings(), target]
    if not later:
        return None
    mover = Mover(first)
    swarm, _ = possible_start(first, stream(seed, "scouts start"), SCOUTS)
    for generation in temper(mover, swarm, 1, seed, "scouts"):
        swarm = generation.swarm
        yield State(0.9, "looking for other modes")
    for number, longer in enumerate(later):
        mover.target = longer
        swarm = weigh(longer, mover.space, swarm.points)
        if not len(possible := np.flatnonzero(swarm.log_likelihood > -np.inf)):
            return None
        swarm = swarm.take(np.resize(possible, SCOUTS))
        for attempt in range(MOST_ROUNDS):
            random, before = (
                stream(seed, "scouts follow", number, attempt),
                np.median(swarm.log_likelihood),
            )
            greed = next_rise(swarm.log_likelihood, most=1.0, share=0.3)
            swarm = reweighted(mover, swarm, greed * swarm.log_likelihood[None], random)
            swarm = mover.move(swarm, 1.0, MEMORY, random)
            yield State(0.9, "looking for other modes")
            if np.median(swarm.log_likelihood) < before + 1:
                break
    return mover.draws(swarm)

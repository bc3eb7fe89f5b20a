"""For each draw from a posterior, one run that agrees with the counts, from which to forecast."""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.progress import Progress
from shamble.common.streams import stream
from shamble.engines.engine import RandomKeys
from shamble.inference.filtering.particle_filter import ParticleFilter, Wanted

# Each has three times the particles of the last.
RETRIES = 4
FOLLOWING = Wanted(line_of_descent=True, is_forgiving=True)


class Histories(NamedTuple):
    random_keys: RandomKeys
    """Up to the last row."""
    log_likelihood: Floats
    """It is -inf if the closest run had to do."""
    lost_at: Integers
    """The last step at which that was so, or -1."""

    def beside(self, other: "Histories") -> "Histories":
        return Histories(
            self.random_keys.beside(other.random_keys),
            np.append(self.log_likelihood, other.log_likelihood),
            np.append(self.lost_at, other.lost_at),
        )


def follow(
    particle_filter: ParticleFilter,
    parameters: Floats,
    particles: int,
    seed: int,
    progress: Progress,
) -> Histories:
    found = particle_filter.run(parameters, particles, stream(seed, "follow"), progress, FOLLOWING)
    lost = np.flatnonzero(found.lost_at >= 0)
    # If nearly all were lost, the model cannot match the counts, and the closest must do.
    for attempt in range(1, RETRIES + 1):
        if not 0 < len(lost) < 0.9 * parameters.shape[1] / 2 ** (attempt - 1):
            break
        random, more = stream(seed, "follow", attempt), particles * 3**attempt
        again = particle_filter.run(parameters[:, lost], more, random, progress, FOLLOWING)
        for whole, own in zip(found, again, strict=True):
            whole[..., lost] = own
        lost = lost[again.lost_at >= 0]
    found.log_likelihood[lost] = -np.inf
    guidance, first = {}, 0
    for number, targets in particle_filter.targets.items():
        rows = found.guidance[first : (first := first + len(targets.combinations) + 1)]
        guidance[number] = targets.guidance._replace(needed=rows[:-1], log_ratios=rows[-1])
    breaks = tuple(float(step.times[-1]) for step in particle_filter.steps)
    return Histories(RandomKeys(found.keys, breaks, guidance), found.log_likelihood, found.lost_at)

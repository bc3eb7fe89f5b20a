"""Preconditioned Crank-Nicolson moves, which leave a standard normal as it is."""

from typing import Any

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Flags, Floats
from shamble.inference.particles import metropolis_accepts

WANTED_ACCEPTANCE = 0.4
# Every proposal is then a fresh draw, whatever its jitter.
LARGEST_STEP = 2.0


def propose(here: Floats, step_size: float, random: Generator) -> Floats:
    share = np.minimum(1, step_size * random.uniform(0.5, 1.5, here.shape[1]))
    return np.sqrt(1 - share**2) * here + share * random.standard_normal(here.shape)


def is_accepted(
    here: Floats, proposal: Floats, before: Floats, after: Floats, random: Generator
) -> Flags:
    """Given the target's log density before and after."""
    log_prior_ratio = (np.square(here) - np.square(proposal)).sum(axis=0) / 2
    with np.errstate(invalid="ignore"):
        return metropolis_accepts(after - before - log_prior_ratio, random)


def adapted(step_size: Any, acceptance: Any) -> Any:
    return np.minimum(LARGEST_STEP, step_size * np.exp(2 * (acceptance - WANTED_ACCEPTANCE)))

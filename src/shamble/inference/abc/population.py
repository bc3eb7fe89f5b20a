"""Draws whose runs came within a tolerance of the data."""

from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Keys, log_mean_exp
from shamble.inference.sampler import Sample


class AbcPopulation(NamedTuple):
    draws: Floats
    distances: Floats
    keys: Keys
    """The random keys of each accepted run, from which it can be made again."""
    log_weights: Floats
    """Prior over proposal density."""
    tolerance: float
    proposals: int
    """How many were proposed to get these, including any outside the prior."""

    @property
    def weights(self) -> Floats:
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()

    def log_share_within(self, tolerance: float) -> tuple[float, float]:
        """The log of the prior's chance of landing this close, and its standard error."""
        close = self.distances <= tolerance
        if not close.any():
            return -np.inf, np.inf
        weights = self.weights * close
        variance = (weights**2).sum() / weights.sum() ** 2 - 1 / self.proposals
        share = log_mean_exp(self.log_weights[close]) + np.log(close.sum() / self.proposals)
        return float(share), float(np.sqrt(max(variance, 0)))

    def sample(self, tolerances: list[float]) -> Sample:
        diagnostics = {"tolerances": [*tolerances], "tolerance": self.tolerance}
        diagnostics["share_of_prior_accepted"] = float(
            np.exp(self.log_share_within(self.tolerance)[0])
        )
        return Sample(
            self.draws[:, None], diagnostics=diagnostics, weights=self.weights, keys=self.keys
        )

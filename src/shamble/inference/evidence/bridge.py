"""The evidence by bridge sampling.

From Meng and Wong, "Simulating ratios of normalizing constants via a simple identity" (1996).
It looks only at the posterior, so it is right even when tempering found the best mode late.
"""

import numpy as np

from shamble.common.arrays import Floats, log_mean_exp

MAX_ITERATIONS = 100


def bridge(at_posterior: Floats, at_proposal: Floats) -> Floats:
    """The log evidence for each row, from log(prior × likelihood / proposal density) at draws
    from the posterior and at draws from the proposal."""
    balance = np.log(at_posterior.shape[1] / at_proposal.shape[1])
    estimate = np.median(at_posterior, axis=1)
    for _ in range(MAX_ITERATIONS):
        posterior, proposal = (
            np.clip(ratios - estimate[:, None], -200, 200) for ratios in (at_posterior, at_proposal)
        )
        change = log_mean_exp(proposal - np.log1p(np.exp(proposal + balance))) - log_mean_exp(
            -np.log1p(np.exp(posterior + balance))
        )
        estimate = estimate + change
        if np.abs(change).max() < 1e-4:
            break
    return estimate

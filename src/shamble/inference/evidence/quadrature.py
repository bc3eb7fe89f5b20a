"""Adding up a ladder of power posteriors. Each takes log likelihoods as (rung, draw)."""

import numpy as np

from shamble.common.arrays import Floats, log_mean_exp


def areas(temperatures: Floats, log_likelihoods: Floats) -> tuple[Floats, Floats]:
    """The area under the mean log likelihood in each gap, and an estimate of its error.

    The mean falls away as 1 / temperature, so the curve is nearly flat against log temperature.
    Its slope is the variance, which corrects the trapezium rule (Friel, Hurn and Wyse, "Improving
    power posterior estimation of statistical evidence"). The correction stands as the error.
    """
    top = log_likelihoods[-1].mean()
    scaled = temperatures[:, None] * (log_likelihoods - top)
    heights, widths = scaled.mean(axis=1), np.diff(np.log(temperatures))
    slopes = heights + scaled.var(axis=1, ddof=1)
    corrections = -(widths**2) / 12 * np.diff(slopes)
    trapezia = widths * (heights[:-1] + heights[1:]) / 2
    return top * np.diff(temperatures) + trapezia + corrections, corrections


def stepping_stones(temperatures: Floats, log_likelihoods: Floats) -> float:
    """The same total by importance sampling from each rung to the next (Xie, Lewis, Fan, Kuo and
    Chen, "Improving marginal likelihood estimation for Bayesian phylogenetic model selection")."""
    return float(log_mean_exp(np.diff(temperatures)[:, None] * log_likelihoods[:-1]).sum())

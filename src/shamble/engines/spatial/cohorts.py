"""Effective R, from the cases of each day and those whom they went on to infect."""

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.engines.spatial.agents import CASES, CAUSED, UNFINISHED

STRAGGLERS = 0.01
"""The share of a row's cases that may still be infecting. With exponential stays some always are,
and they leave the result too low by about this share."""


def effective_r(cohorts: Integers, times: Floats, is_over: bool) -> Floats:
    """The mean number infected by those who were infected since the row before.

    It is NaN until they have finished infecting, as all have if it `is_over` for want of people.
    """
    last = np.minimum(np.ceil(times), len(cohorts) - 1).astype(int)
    first = np.minimum(np.append(last[0], last[:-1] + 1), last)
    totals = np.vstack([np.zeros(3), cohorts.cumsum(axis=0)])
    rows = (totals[last + 1] - totals[first]).T
    is_known = (rows[CASES] > 0) & (is_over | (rows[UNFINISHED] <= STRAGGLERS * rows[CASES]))
    return rows[CAUSED] / np.where(is_known, rows[CASES], np.nan)

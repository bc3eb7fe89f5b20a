"""Array types. In a batch, the last axis always runs over the draws."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Keys = NDArray[np.uint64]
Image = NDArray[np.uint8]
Flags = NDArray[np.bool_]


def log_mean_exp(values: Floats, axis: int = -1) -> Floats:
    """The log of the mean of exp(values), without overflow."""
    peak = values.max(axis=axis, keepdims=True)
    peak = np.where(np.isfinite(peak), peak, 0.0)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - peak).mean(axis=axis)) + peak.squeeze(axis)


def integer_table(rows: Sequence[Sequence[int]], columns: int) -> Integers:
    """With its shape even when it is empty."""
    return np.array(rows, np.int64).reshape(len(rows), columns)

"""Array types. In a batch, the last axis always runs over the draws."""

import math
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


def eigenvalues(*entries: Floats) -> NDArray[np.complex128]:
    """Of many square matrices, given entry by entry in rows. The last axis runs over a matrix's."""
    size = math.isqrt(len(entries))
    stacked = np.stack(np.broadcast_arrays(*entries), axis=-1)
    is_known = np.isfinite(stacked).all(axis=-1, keepdims=True)
    matrices = np.where(is_known, stacked, 0).reshape(*stacked.shape[:-1], size, size)
    return np.where(is_known, np.linalg.eigvals(matrices), np.nan)


def spectral_radius(*entries: Floats) -> Floats:
    return np.abs(eigenvalues(*entries)).max(axis=-1)

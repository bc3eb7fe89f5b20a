"""The leading eigenvalues of very many matrices at once, none of which has an entry below 0.

The matrices are never written out. Power iteration settles most; Arnoldi's method, with
restarts, sees to those whose second eigenvalue is near the first, as with towns that seldom meet.
"""

from typing import Protocol, Self

import numpy as np

from shamble.common.arrays import Flags, Floats

TOLERANCE = 1e-7
POWER_ROUNDS, BETWEEN_CHECKS = 6, 4
MOST_RESTARTS = 30
# Each matrix's own work grows with the cube of this, and the calls that all share only in step.
DIMENSIONS_FOR_MANY, DIMENSIONS_FOR_FEW, FEW = 8, 30, 300
SQUARINGS = 20


class Matrices(Protocol):
    def matvec(self, vectors: Floats) -> Floats:
        """There is a column for each matrix."""

    def only(self, kept: Flags) -> Self: ...


def leading_eigenvalues(matrices: Matrices, size: int, count: int) -> Floats:
    found = np.full(count, np.nan)
    left = np.arange(count)
    vectors = np.full((size, count), 1 / size)
    with np.errstate(all="ignore"):
        for attempt in range(POWER_ROUNDS + MOST_RESTARTS):
            if attempt >= POWER_ROUNDS:
                vectors = _arnoldi(matrices, vectors)
            for _ in range(BETWEEN_CHECKS if attempt < POWER_ROUNDS else 1):
                earlier, vectors = vectors, matrices.matvec(vectors)
                found[left] = values = vectors.sum(axis=0)
                vectors = vectors / np.where(values, values, 1)
            is_unsettled = (np.abs(vectors - earlier).sum(axis=0) > TOLERANCE) & (values != 0)
            if not is_unsettled.any():
                break
            left = left[is_unsettled]
            vectors = vectors[:, is_unsettled]
            matrices = matrices.only(is_unsettled)
    return found


def _arnoldi(matrices: Matrices, vectors: Floats) -> Floats:
    """The leading Ritz vectors."""
    size, count = vectors.shape
    depth = min(size, DIMENSIONS_FOR_FEW if count <= FEW else DIMENSIONS_FOR_MANY)
    basis, hessenberg = np.zeros((depth + 1, size, count)), np.zeros((depth + 1, depth, count))
    basis[0] = vectors / np.linalg.norm(vectors, axis=0)
    for column in range(depth):
        rest = matrices.matvec(basis[column])
        before = np.linalg.norm(rest, axis=0)
        for _ in range(2):  # twice is enough to keep the basis orthogonal
            shares = np.einsum("kij,ij->kj", basis[: column + 1], rest)
            hessenberg[: column + 1, column] += shares
            rest = rest - np.einsum("kij,kj->ij", basis[: column + 1], shares)
        length = np.linalg.norm(rest, axis=0)
        hessenberg[column + 1, column] = length = np.where(length > 1e-12 * before, length, 0)
        basis[column + 1] = rest / np.where(length, length, np.inf)
    # The shift breaks any tie with an eigenvalue of the other sign, as between hosts and vectors.
    power = np.ascontiguousarray(hessenberg[:depth].transpose(2, 0, 1))
    power += np.abs(power[:, :2, :1]).sum(axis=1, keepdims=True) / 3 * np.eye(depth)
    for _ in range(SQUARINGS // 4):
        power = np.linalg.matrix_power(power / np.abs(power).sum(axis=(1, 2), keepdims=True), 16)
    found = np.abs(np.einsum("kij,jk->ij", basis[:depth], power[:, :, 0]))
    return found / found.sum(axis=0)

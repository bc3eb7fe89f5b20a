"""What the chains' own draws show of the posterior's shape: its covariance, and any curved ridge.

Counts fix an outbreak's overall size far more tightly than any one rate, and that size is not
linear in the rates. So the posterior is a thin, bent sheet, off which straight steps fall.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.tape import Rows, Tape
from shamble.model.expressions.parser import parse_formula

# A full covariance is learnt from at least this many draws for each unknown.
DRAWS_FOR_A_COVARIANCE = 4
# A direction is across a ridge if its curvature is this many times what its spread would suggest.
THIN = 3.0
MOST_RIDGES, MOST_BENDS = 6, 24
# A bend counts if one sd along it moves the ridge by this share of the ridge's width.
SLIGHT_BEND = 0.03
NUDGE, ACROSS = 1e-4, 0.1


class Bend(NamedTuple):
    """A point moves by `shift` times the squares of its places `along` some directions.

    The shift is at right angles to those, so volume is kept, and it is easily undone.
    """

    along: Floats
    centre: Floats
    shift: Floats

    def straightened(self, points: Floats) -> Floats:
        return points - self.shift @ np.square(self.along @ points - self.centre[:, None])

    def on_tape(self, tape: Tape, points: Integers) -> Integers:
        rows = {"place": tape.product(self.along, points), "centre": tape.constant(self.centre)}
        shifts = tape.product(self.shift, tape.apply(parse_formula("(place - centre)^2"), rows))
        return tape.linear(len(points), np.arange(len(points)), [points, shifts], 1)


class Metric(NamedTuple):
    """A transport's coordinates are `mean`, plus `root` times the chains' positions, then bent."""

    mean: Floats
    root: Floats
    """A lower triangle, or only its diagonal."""
    bend: Bend | None = None

    def positions(self, coordinates: Floats) -> Floats:
        straight = self.bend.straightened(coordinates) if self.bend else coordinates
        gaps = straight - self.mean[:, None]
        if self.root.ndim == 1:
            return gaps / self.root[:, None]
        return np.asarray(np.linalg.solve(self.root, gaps), float)

    def on_tape(self, tape: Tape, terms: list[Rows]) -> Integers:
        diagonal = self.root.diagonal() if self.root.ndim == 2 else self.root
        terms.append(tape.constant(np.log(diagonal).sum()))
        size, one = len(diagonal), tape.constant(1.0)
        if self.root.ndim == 2:
            rows = tape.product(
                np.column_stack([self.mean, self.root]), np.append(one, tape.unknowns)
            )
        else:
            rows = tape.linear(
                size, np.arange(size), [np.full(size, one), tape.unknowns], [self.mean, self.root]
            )
        return self.bend.on_tape(tape, rows) if self.bend else rows


def learn_metric(draws: Floats, guess: Floats, gradient: Callable[[Floats], Floats]) -> Metric:
    """`guess` has a rough sd for each coordinate."""
    plain = _covariance(draws, guess)
    if not (bend := _bend(plain, gradient)):
        return plain
    bent = _covariance(bend.straightened(draws), guess)._replace(bend=bend)
    return min(plain, bent, key=lambda metric: _log_volume(metric.root))


def _log_volume(root: Floats) -> float:
    return float(np.log(root.diagonal() if root.ndim == 2 else root).sum())


def _covariance(draws: Floats, guess: Floats) -> Metric:
    """Correlations that could be noise are shrunk to 0."""
    size, count = draws.shape
    mean, sds = draws.mean(axis=1), np.sqrt(draws.var(axis=1) + 1e-3 * guess**2)
    if count < DRAWS_FOR_A_COVARIANCE * size or size == 1:
        return Metric(mean, sds)
    scaled = (draws - mean[:, None]) / sds[:, None]
    values, axes = np.linalg.eigh(scaled @ scaled.T / count)
    # Marchenko and Pastur's edges, for draws that are worth half their number.
    low, high = (1 + np.array([-1, 1]) * math.sqrt(2 * size / count)) ** 2
    values = np.where((low < values) & (values < high), 1, values.clip(1e-6))
    return Metric(mean, sds[:, None] * np.linalg.cholesky(axes * values @ axes.T))


def _bend(metric: Metric, gradient: Callable[[Floats], Floats]) -> Bend | None:
    """Across a ridge, the Hessian changes by the ridge's curvature times its own."""
    root = metric.root if metric.root.ndim == 2 else np.diag(metric.root)

    def hessian(position: Floats) -> Floats:
        point = (metric.mean + root @ position)[:, None]
        slopes = root.T @ gradient(np.hstack([point, point + NUDGE * root]))
        with np.errstate(all="ignore"):
            found = np.nan_to_num((slopes[:, 1:] - slopes[:, :1]) / NUDGE, posinf=0, neginf=0)
        return (found + found.T) / 2

    middle = hessian(0 * metric.mean)
    curvatures, axes = np.linalg.eigh(-middle)
    ridges = min(MOST_RIDGES, int((curvatures > THIN).sum()), len(axes) // 2)
    rest, found = axes[:, : len(axes) - ridges], []
    for curvature, across in zip(curvatures[::-1][:ridges], axes.T[::-1], strict=False):
        step = ACROSS / math.sqrt(curvature)
        bends, along = np.linalg.eigh(
            rest.T @ (hessian(step * across) - middle) @ rest / (2 * step * curvature)
        )
        for column in np.argsort(-np.abs(bends))[:MOST_BENDS]:
            if (size := abs(bends[column]) * math.sqrt(curvature)) > SLIGHT_BEND:
                found.append((size, rest @ along[:, column], bends[column] * across))
    kept = [bend[1:] for bend in sorted(found, key=lambda bend: -bend[0])[:MOST_BENDS]]
    if not kept:
        return None
    directions, shifts = map(np.column_stack, zip(*kept, strict=True))
    along = np.linalg.solve(root.T, directions).T
    return Bend(along, along @ metric.mean, root @ shifts)

"""A change of variables under which the posterior is nearly a standard normal, with no funnel.

Where counts are large, they fix a path's levels whatever its sd. Where they are small, its moves
scale with that sd. One series often has both. So each block is turned to the axes on which its
prior and the data's curvature are both diagonal, and each axis gets the mean and the sd that it
would have in a linear model, given the *scales*: the parameters that set other priors, or the
counts' noise. The curvature is Gauss and Newton's, as in Girolami and Calderhead, "Riemann manifold
Langevin and Hamiltonian Monte Carlo methods" (2011). However rough all this is, the posterior stays
exact.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.tape import Rows, Tape
from shamble.inference.hmc.coordinates import Coordinates, GaussianPrior
from shamble.inference.hmc.density import TapedPosterior
from shamble.inference.likelihood.problem import Problem
from shamble.inference.likelihood.transforms import ParameterTransform
from shamble.model.expressions.expression import Name, evaluate
from shamble.model.expressions.parser import parse_formula

# The change in a scale from which its effect is judged, and the most that is extrapolated.
NUDGE, FURTHEST = 0.1, 3.0
LIMITED = f"change / sqrt(1 + (change / {FURTHEST})^2)"
PRECISION = "curvature * exp(data) + exp(prior)"
MEAN = "(exp(data) * pull + exp(prior) * prior_mean) / precision"
# Until the chains have shown it, a scale's own sd is taken to be no more than this.
FIRST_SPREAD = 0.15
# For finite differences. A tape's fixed steps are smooth enough for one so small.
DIFFERENCE = 1e-6


class Axes(NamedTuple):
    """One block's. Its values are their centre, plus `directions` times its coordinates."""

    rows: Integers
    directions: Floats
    inverse: Floats
    curvature: Floats
    """The data's, where the prior's is 1."""
    data: Floats
    """How the log of that changes with each scale."""
    prior: Floats
    """Likewise for the prior's."""
    prior_mean: Floats
    """At the centre, and then its change with each scale."""
    pull: Floats
    """The data's, at the centre, and then its change with each of the earlier unknowns."""


class Transport:
    def __init__(
        self,
        problem: Problem,
        coordinates: Coordinates,
        posterior: TapedPosterior,
        centre: Floats,
        around: Floats,
    ) -> None:
        """The curvature is averaged over the points `around`."""
        self.centre, names = centre, problem.scales
        self.scales = np.array([coordinates.row[name] for name in names], np.int64)
        nudges = NUDGE * np.eye(len(centre))[self.scales]
        here = coordinates.gaussian_priors(centre)
        groups = [*_groups(problem.transform, names)]
        priors = [_joined(here[name] for name in group) for group in groups]
        nudged = [coordinates.gaussian_priors(centre + nudge) for nudge in nudges]
        whole = _joined(
            [GaussianPrior(self.scales, centre[self.scales], np.eye(len(names))), *priors]
        )
        self.order = whole.rows
        usual, *others = (
            _marginalised(curvature, priors)
            for curvature in _curvatures(posterior, around, nudges, whole)
        )
        self.blocks = [
            self._axes(
                prior,
                [_joined(shifted[name] for name in group) for shifted in nudged],
                usual[place + 1],
                [other[place + 1] for other in others],
                whole,
            )
            for place, (group, prior) in enumerate(zip(groups, priors, strict=True))
        ]
        widest = np.minimum(FIRST_SPREAD, [here[name].root.item() for name in names])
        self.spreads = np.ones(len(centre))
        """A first guess at each coordinate's sd."""
        self.spreads[self.scales] = (usual[0].diagonal().clip(0) + widest**-2) ** -0.5

    def _axes(
        self,
        prior: GaussianPrior,
        nudged: Sequence[GaussianPrior],
        curvature: Floats,
        others: Sequence[Floats],
        whole: GaussianPrior,
    ) -> Axes:
        size, earlier = len(curvature), curvature.shape[1] - len(curvature)
        values, axes = np.linalg.eigh(curvature[:, earlier:])
        values, directions = values.clip(0), prior.root @ axes
        inverse = np.linalg.solve(prior.root.T, axes).T
        mean = inverse @ (prior.mean - self.centre[prior.rows])
        data, own, shifts = (np.zeros((size, len(nudged))) for _ in range(3))
        for scale, (other, shifted) in enumerate(zip(others, nudged, strict=True)):
            changed = (
                (axes * (other[:, earlier:] @ axes)).sum(axis=0)
                if (other != curvature).any()
                else values
            )
            data[:, scale] = np.log((changed.clip(0) + 1e-9) / (values + 1e-9))
            if (shifted.root != prior.root).any():
                own[:, scale] = np.log(
                    np.square(np.linalg.solve(shifted.root, directions)).sum(axis=0)
                )
            shifts[:, scale] = inverse @ (shifted.mean - prior.mean)
        coupling = np.linalg.solve(
            whole.root[:earlier, :earlier].T, curvature[:, :earlier].T @ axes
        ).T
        data, own, shifts = (np.nan_to_num(change / NUDGE) for change in (data, own, shifts))
        return Axes(
            prior.rows,
            directions,
            inverse,
            values,
            data,
            own,
            np.column_stack([mean, shifts]),
            -np.column_stack([mean, coupling]),
        )

    def from_points(self, points: Floats) -> Floats:
        changes = points - self.centre[:, None]
        found, with_one = changes.copy(), np.vstack([np.ones(points.shape[1]), changes[self.order]])
        limited = evaluate(parse_formula(LIMITED), {"change": changes[self.scales]})
        for block in self.blocks:
            values = {
                "curvature": block.curvature[:, None],
                "data": block.data @ limited,
                "prior": block.prior @ limited,
                "prior_mean": block.prior_mean @ with_one[: block.prior_mean.shape[1]],
                "pull": block.pull @ with_one[: block.pull.shape[1]],
            }
            precision = values["precision"] = evaluate(parse_formula(PRECISION), values)
            gaps = block.inverse @ changes[block.rows] - evaluate(parse_formula(MEAN), values)
            found[block.rows] = gaps * np.sqrt(precision)
        return found

    def on_tape(self, tape: Tape, coordinates: Integers, terms: list[Rows]) -> Integers:
        """The rows of the points. The log of the change in volume joins the `terms`."""
        changes, one = coordinates.copy(), tape.constant(1.0)
        limited = (
            tape.apply(parse_formula(LIMITED), {"change": changes[self.scales]})
            if len(self.scales)
            else self.scales
        )
        for block in self.blocks:
            with_one = np.append(one, changes[self.order])
            rows = {
                "curvature": tape.constant(block.curvature),
                "data": tape.product(block.data, limited),
                "prior": tape.product(block.prior, limited),
                "prior_mean": tape.product(block.prior_mean, with_one[: block.prior_mean.shape[1]]),
                "pull": tape.product(block.pull, with_one[: block.pull.shape[1]]),
                "own": coordinates[block.rows],
            }
            rows["precision"] = tape.apply(parse_formula(PRECISION), rows)
            along = tape.apply(parse_formula(f"{MEAN} + own / sqrt(precision)"), rows)
            changes[block.rows] = tape.product(block.directions, along)
            terms.append(tape.apply(parse_formula("-log(precision) / 2"), rows, is_term=True))
            terms.append(tape.constant(np.linalg.slogdet(block.directions)[1]))
        return tape.apply(
            Name("centre") + Name("change"),
            {"centre": tape.constant(self.centre), "change": changes},
        )


def _groups(transform: ParameterTransform, scales: Collection[str]) -> Iterator[list[str]]:
    """The blocks, largest first; parameters that have the same parents; and then the rest."""
    yield from (
        [block.name] for block in sorted(transform.own_blocks, key=lambda block: -block.size)
    )
    by_parents: dict[frozenset[str], list[str]] = {}
    for name, prior in transform.all_priors.items():
        if name not in scales:
            by_parents.setdefault(prior.parents, []).append(name)
    yield from (by_parents[parents] for parents in sorted(by_parents, key=len, reverse=True))


def _curvatures(
    posterior: TapedPosterior, around: Floats, nudges: Floats, whole: GaussianPrior
) -> Floats:
    """In the priors' scores: as the noise is, and then with each scale nudged."""
    directions = np.empty(whole.root.shape)
    directions[whole.rows] = whole.root
    found = np.zeros((1 + len(nudges), *directions.shape))
    for point in around.T:
        _, slopes = _jacobian(lambda points: posterior.moments(points).centres, point, directions)
        variances = posterior.moments(np.column_stack([point, *(point + nudges)])).variances
        weights = np.where(variances > 1e-200, variances, np.inf) ** -0.5
        usual = _gram(slopes * weights[:, :1])
        for place, weight in enumerate(weights.T):
            found[place] += (
                usual if np.array_equal(weight, weights[:, 0]) else _gram(slopes * weight[:, None])
            )
    return found / around.shape[1]


def _gram(columns: Floats) -> Floats:
    return columns.T @ columns


def _marginalised(curvature: Floats, priors: Sequence[GaussianPrior]) -> list[Floats]:
    """For the scales and then each block: its rows up to its own columns, once later blocks are
    integrated out."""
    found = []
    for size in (len(prior.rows) for prior in reversed(priors)):
        found.append(curvature[-size:])
        own, coupling = curvature[-size:, -size:] + np.eye(size), curvature[-size:, :-size]
        curvature = curvature[:-size, :-size] - coupling.T @ np.linalg.solve(own, coupling)
    return [curvature, *reversed(found)]


def _jacobian(
    function: Callable[[Floats], Floats], point: Floats, directions: Floats
) -> tuple[Floats, Floats]:
    """A function's value, and its derivative along each column of `directions`."""
    values = function(np.column_stack([point, point[:, None] + DIFFERENCE * directions]))
    with np.errstate(all="ignore"):
        return values[:, 0], np.nan_to_num(
            (values[:, 1:] - values[:, :1]) / DIFFERENCE, posinf=0, neginf=0
        )


def _joined(priors: Iterable[GaussianPrior]) -> GaussianPrior:
    """Independent priors as one, with their rows one after another."""
    rows, means, roots = zip(*priors, strict=True)
    root, first = np.zeros((sum(map(len, rows)),) * 2), 0
    for block in roots:
        root[first : first + len(block), first : first + len(block)], first = (
            block,
            first + len(block),
        )
    return GaussianPrior(np.concatenate(rows), np.concatenate(means), root)

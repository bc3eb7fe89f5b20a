"""The fitted parameters, each through a bijector that suits a sampler.

No one scale suits every posterior. A ridge such as a + b = c is straight on the plain scale,
a × b = c on the log scale, and a pile-up against a bound is tamed by stretching that bound away.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.random import Generator

from shamble.common import special
from shamble.common.arrays import Flags, Floats, Integers
from shamble.inference.likelihood.bijectors import WHOLE_LINE, Coordinate, stretched
from shamble.model.probability.blocks import Block, dependent_parameters, log_normal_density
from shamble.model.probability.priors import Prior

# The greedy search seldom changes anything after its second sweep.
MOST_SWEEPS = 3


def _choices(prior: Prior) -> tuple[Coordinate, Coordinate, Coordinate]:
    """Stretched, plain, and logarithmic if the prior allows."""
    return (
        stretched(prior),
        Coordinate(WHOLE_LINE),
        Coordinate(WHOLE_LINE, is_logarithmic=prior.bounds[0] >= 0),
    )


class ParameterTransform:
    """A *draw* holds the unknowns themselves, and a *point* holds them on these scales.

    The parameters with priors of their own come first. Then come the blocks, whose points are
    standard normal scores.
    """

    def __init__(
        self,
        priors: Mapping[str, Prior],
        blocks: Sequence[Block] = (),
        coordinates: Sequence[Coordinate] = (),
    ) -> None:
        self.all_priors, self.own_blocks = priors, blocks
        self.priors = {name: prior for name, prior in priors.items() if not prior.parents}
        self.blocks = [*dependent_parameters(priors), *blocks]
        self.coordinates = coordinates or [*map(stretched, self.priors.values())]
        self.rows: dict[str, slice] = {}
        self.size = 0
        sizes = dict.fromkeys(self.priors, 1) | {block.name: block.size for block in self.blocks}
        for name, size in sizes.items():
            self.rows[name] = slice(self.size, self.size + size)
            self.size += size

    def named(self, draws: Floats) -> dict[str, Floats]:
        """Views of each parameter's row, and then of each other block's rows."""
        found = {name: draws[self.rows[name].start] for name in self.all_priors}
        return found | {block.name: draws[self.rows[block.name]] for block in self.own_blocks}

    def rows_of(self, names: Iterable[str]) -> Integers:
        every = np.arange(self.size)
        return np.concatenate([every[:0], *(every[self.rows[name]] for name in names)])

    def draw(self, random: Generator, count: int) -> Floats:
        return self.quantiles(random.random((self.size, count)))

    def draw_evenly(self, random: Generator, count: int) -> Floats:
        """A Latin hypercube, whose averages scatter less than those of independent draws."""
        strata = np.array([random.permutation(count) for _ in range(self.size)])
        return self.quantiles((strata + random.random(strata.shape)) / count)

    def quantiles(self, shares: Floats) -> Floats:
        """In place."""
        for row, prior in enumerate(self.priors.values()):
            shares[row] = prior.quantile(shares[row].clip(1e-16))
        if self.blocks:
            scores = shares[len(self.priors) :]
            scores[:] = special.ndtri(scores.clip(1e-16))
            self._fill_in_blocks(shares)
        return shares

    def from_scores(self, scores: Floats) -> Floats:
        """The unknowns, as a function of standard normals under which they have their prior."""
        draws = scores.copy()
        for row, prior in enumerate(self.priors.values()):
            draws[row] = prior.quantile(special.ndtr(scores[row]).clip(1e-300, 1 - 1e-16))
        self._fill_in_blocks(draws)
        return draws

    def to_scores(self, draws: Floats) -> Floats:
        scores = self.to_points(draws)
        for row, prior in enumerate(self.priors.values()):
            scores[row] = special.ndtri(prior.cdf(draws[row]).clip(1e-300, 1 - 1e-16))
        return scores

    def _fill_in_blocks(self, draws: Floats) -> None:
        known = self.named(draws)
        with np.errstate(all="ignore"):
            for block in self.blocks:
                draws[self.rows[block.name]] = block.from_scores(
                    draws[self.rows[block.name]], known
                )

    def log_prior(self, draws: Floats) -> Floats:
        known = self.named(draws)
        terms = [prior.log_density(known[name]) for name, prior in self.priors.items()]
        with np.errstate(all="ignore"):
            terms += [
                block.log_density(draws[self.rows[block.name]], known) for block in self.blocks
            ]
        return np.nan_to_num(np.sum(terms, axis=0), nan=-np.inf, neginf=-np.inf)

    def allows(self, draws: Floats) -> Flags:
        if self.blocks:
            return self.log_prior(draws) > -np.inf
        low, high = np.array([prior.bounds for prior in self.priors.values()]).T[:, :, None]
        return ((low < draws) & (draws < high)).all(axis=0)

    def to_points(self, draws: Floats) -> Floats:
        points, known = np.empty(draws.shape), self.named(draws)
        for row, coordinate in enumerate(self.coordinates):
            points[row] = coordinate.to_point(draws[row])
        with np.errstate(all="ignore"):
            for block in self.blocks:
                points[self.rows[block.name]] = block.to_scores(draws[self.rows[block.name]], known)
        return points

    def to_draws(self, points: Floats) -> tuple[Floats, Floats]:
        """The unknowns at these points, and the log of the prior's density over points."""
        draws, density = points.copy(), np.zeros(points.shape[1])
        with np.errstate(all="ignore"):
            for row, (coordinate, prior) in enumerate(
                zip(self.coordinates, self.priors.values(), strict=True)
            ):
                draws[row], log_jacobian = coordinate.to_draw(points[row])
                density += prior.log_density(draws[row]) + log_jacobian
            if self.blocks:
                self._fill_in_blocks(draws)
                density += log_normal_density(points[len(self.priors) :]) + 0 * draws.sum(axis=0)
        return draws, np.where(np.isfinite(density), density, -np.inf)

    def most_gaussian(self, draws: Floats) -> "ParameterTransform":
        """The scales on which these draws look most Gaussian, by a greedy search."""
        if not (choices := [_choices(prior) for prior in self.priors.values()]):
            return self
        size, kinds = len(choices), len(choices[0])
        options = [
            (coordinate, row)
            for own, row in zip(choices, draws, strict=False)
            for coordinate in own
        ]
        with np.errstate(all="ignore"):
            points = np.array([coordinate.to_point(row) for coordinate, row in options])
            log_jacobians = np.array(
                [np.mean(s.to_draw(p)[1]) for (s, _), p in zip(options, points, strict=True)]
            )
            covariance = np.cov(points)

        def misfit(picks: list[int]) -> float:
            """The entropy of the best Gaussian on these scales, as a density of the parameters."""
            rows = np.arange(size) * kinds + picks
            with np.errstate(all="ignore"):
                sign, volume = np.linalg.slogdet(covariance[np.ix_(rows, rows)])
            entropy = volume / 2 + log_jacobians[rows].sum()
            return float(entropy) if sign > 0 and np.isfinite(entropy) else math.inf

        best = min(([kind] * size for kind in range(kinds)), key=misfit)
        for row in [*range(size)] * min(size, MOST_SWEEPS):
            best = min(([*best[:row], kind, *best[row + 1 :]] for kind in range(kinds)), key=misfit)
        return ParameterTransform(
            self.all_priors,
            self.own_blocks,
            [own[pick] for own, pick in zip(choices, best, strict=True)],
        )

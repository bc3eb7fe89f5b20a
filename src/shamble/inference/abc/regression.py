"""Learning the unknowns from runs' features, so that each unknown's estimate is its summary.

From Fearnhead and Prangle, "Constructing summary statistics for approximate Bayesian computation"
(2012).
"""

import numpy as np

from shamble.common.arrays import Floats
from shamble.inference.abc.features import Features, signed_root

# For each run, on regressors whose variance is 1.
PENALTIES = np.logspace(-7, 2, 19)
# Above 1, as Kim and Gu advise, so that a few runs are never fitted exactly.
COST_OF_A_SLOPE = 1.4
# A regressor is cut off this many sds from its mean, so that no odd run is extrapolated to.
FURTHEST = 6.0
# Beyond this many unknowns, later stages do without their products.
MOST_MULTIPLIED = 8
# Measured on the boarding school: a third gains little. Gaps are multiplied by estimates only when
# there are runs enough to learn from that.
LATER_STAGES, RUNS_FOR_A_PRODUCT = 2, 40
# Among fewer runs, each sways the first stage enough to flatter the others, so all are fitted
# again without each fold.
MOST_CROSS_FITTED, FOLDS = 1500, 8
LEAST_ERROR = 1e-4
"""Of each unknown's sd among the runs."""


class Ridge:
    """Each target's penalty is chosen by generalised cross-validation."""

    def __init__(self, regressors: Floats, targets: Floats, leaves_out: bool = False) -> None:
        """If it `leaves_out`, each run's miss is that of a fit without it."""
        self.centre, spread = (f(regressors, axis=1, keepdims=True) for f in (np.mean, np.std))
        self.scale = 1 / np.where(spread > 1e-9 * np.abs(self.centre) + 1e-100, spread, np.inf)
        white, runs = self._whitened(regressors), regressors.shape[1]
        self.offset = white.mean(axis=1, keepdims=True)
        self.mean = targets.mean(axis=1, keepdims=True)
        white -= self.offset
        variances, axes = np.linalg.eigh(white @ white.T)
        variances, centred = variances.clip(0), targets - self.mean
        products, shrinkages = centred @ white.T @ axes, 1 / (variances + runs * PENALTIES[:, None])
        explained = np.square(products) @ (shrinkages * (2 - variances * shrinkages)).T
        unexplained = (np.square(centred).sum(axis=1, keepdims=True) - explained).clip(0)
        freedom = (runs - 1 - COST_OF_A_SLOPE * shrinkages @ variances).clip(1e-9)
        chosen = shrinkages[(unexplained / freedom**2).argmin(axis=1)]
        self.slopes = (products * chosen) @ axes.T
        self.fitted = self.mean + self.slopes @ white
        self.misses = targets - self.fitted
        if leaves_out:
            leverages = chosen @ np.square(axes.T @ white) + 1 / runs
            self.misses /= (1 - leverages).clip(1e-9)

    def _whitened(self, regressors: Floats) -> Floats:
        white = regressors - self.centre
        white *= self.scale
        return white.clip(-FURTHEST, FURTHEST, out=white)

    def predict(self, regressors: Floats) -> Floats:
        return self.mean + self.slopes @ self._whitened(regressors) - self.slopes @ self.offset


class LearntSummaries:
    def __init__(self, features: Features, runs: Floats, points: Floats) -> None:
        whole, places = _Stages(features, runs, points), np.arange(runs.shape[1])
        self.of, self.left_out = whole.of, whole.left_out
        for fold in range(FOLDS if len(places) < MOST_CROSS_FITTED else 0):
            own = places % FOLDS == fold
            rest = _Stages(features, runs[:, ~own], points[:, ~own])
            self.left_out[:, own] = rest.of(runs[:, own])
        floor = np.diag(np.square(LEAST_ERROR * points.std(axis=1)) + 1e-200)
        errors = np.atleast_2d(np.cov(points - self.left_out))
        self.whitener = np.linalg.inv(np.linalg.cholesky(errors + floor))
        """It puts summaries in units of their own error, which is about the posterior's sd."""


class _Stages:
    """Each after the first corrects the last estimates. It sees them multiplied together, and how
    far each level is from what they would lead one to expect, which tells of the noise."""

    def __init__(self, features: Features, runs: Floats, points: Floats) -> None:
        self.features, regressors = features, features.regressors(runs)
        self.first, levels = Ridge(regressors, points), self._levels(runs)
        estimates, self.runs = self.first.fitted, runs.shape[1]
        self.later: list[tuple[Ridge, Floats, Ridge]] = []
        for stage in range(1, LATER_STAGES + 1):
            expected = Ridge(self._curved(estimates), levels)
            gaps = expected.misses
            noise = gaps.std(axis=1, keepdims=True) + 1e-100
            enriched = self._enriched(regressors, estimates, gaps / noise)
            correction = Ridge(enriched, points - estimates, leaves_out=stage == LATER_STAGES)
            self.later.append((expected, noise, correction))
            estimates = estimates + correction.fitted
        self.left_out = points - correction.misses

    def of(self, runs: Floats) -> Floats:
        regressors, levels = self.features.regressors(runs), self._levels(runs)
        estimates = self.first.predict(regressors)
        for expected, noise, correction in self.later:
            gaps = (levels - expected.predict(self._curved(estimates))) / noise
            estimates += correction.predict(self._enriched(regressors, estimates, gaps))
        return estimates

    def _levels(self, runs: Floats) -> Floats:
        levels = runs[: self.features.levels]
        return np.vstack([signed_root(levels), np.arcsinh(levels)])

    def _curved(self, estimates: Floats) -> Floats:
        centred = estimates - self.first.mean
        rows, columns = np.triu_indices(len(centred) * (len(centred) <= MOST_MULTIPLIED))
        return np.vstack([centred, centred[rows] * centred[columns], centred**2 * centred])

    def _enriched(self, regressors: Floats, estimates: Floats, gaps: Floats) -> Floats:
        overall = np.square(gaps).reshape(2, -1, gaps.shape[1]).mean(axis=1)
        found = [regressors, self._curved(estimates), abs(gaps), np.log(overall + 1e-3), overall]
        logs = gaps[len(gaps) // 2 :]
        if RUNS_FOR_A_PRODUCT * len(gaps) * len(estimates) < self.runs:
            found += [
                one * error for error in estimates - self.first.mean for one in (logs, abs(logs))
            ]
        return np.vstack(found)

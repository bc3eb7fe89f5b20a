"""How finely the tape must solve the equations, and whether its likelihood is then the true one."""

import math
from collections.abc import Callable

import numpy as np

from shamble.common.arrays import Floats
from shamble.engines.taped.counts import needed_times
from shamble.inference.hmc.coordinates import Coordinates
from shamble.inference.hmc.density import TapedPosterior
from shamble.inference.likelihood.problem import Problem
from shamble.model.expressions.expression import total

# An error of this sd in the log likelihood moves no mean by more than this many of its own sds.
NEGLIGIBLE_ERROR = 0.02
FEWEST_STEPS, MOST_STEPS = 8, 50_000
# Runge-Kutta's error falls 16-fold as the step halves. One that falls less than this is from a
# switch or a kink, which finer steps would mend only at great cost.
SLOW_FALL = 5.0
# The engine's own likelihood can correct an error of this size and still accept most moves.
CORRECTABLE_ERROR = 0.3
STABLE_SHARE, FINEST_FOR_STABILITY = 0.97, 16


def scatter(errors: Floats) -> float:
    """Like an sd, but a few wild values do not count. A constant error changes no posterior."""
    is_finite = np.isfinite(errors)
    gaps = np.abs(errors - np.median(errors[is_finite])) if is_finite.any() else errors
    return float(np.quantile(np.where(np.isfinite(gaps), gaps, 1e300), 0.98, method="lower")) / 2.33


def _share_near(found: Floats, truth: Floats) -> float:
    """Of the log likelihoods that are finite. A very low one need only be roughly right."""
    found, truth = found[np.isfinite(truth)], truth[np.isfinite(truth)]
    return float(np.mean(np.abs(found - truth) < 1 + 0.01 * np.abs(truth))) if len(truth) else 1.0


class Refinement:
    def __init__(self, problem: Problem, coordinates: Coordinates) -> None:
        self.problem, self.coordinates = problem, coordinates
        times = np.union1d(0, needed_times(problem.first.observations.series).clip(0))
        self.span = max(times[-1], 1e-6)
        usual_gap = float(np.median(np.diff(times))) if len(times) > 1 else self.span
        self.coarsest = usual_gap / math.ceil(FEWEST_STEPS * usual_gap / self.span)
        self.has_fitted_delays = any(
            not total(delay.arguments).names.isdisjoint(problem.first.model.priors)
            for delay in problem.first.model.parts.delays.values()
        )
        self._tapes: dict[int, TapedPosterior] = {}

    def _tape(self, halvings: int, points: Floats) -> TapedPosterior:
        if halvings not in self._tapes:
            self._tapes[halvings] = TapedPosterior(
                self.problem, self.coordinates, self.coarsest / 2**halvings, points
            )
        return self._tapes[halvings]

    def _true_likelihood(self, points: Floats) -> Floats:
        return self.problem.log_likelihood(self.coordinates.to_draws(points))

    def for_searching(self, points: Floats) -> TapedPosterior:
        """Roughly right at most of these points, which may be far from the posterior."""
        truth = self._true_likelihood(points)
        if not np.isfinite(truth).any():
            return self._tape(0, points)
        points, truth = points[:, np.isfinite(truth)], truth[np.isfinite(truth)]
        return self._first(
            points, lambda tape, _: _share_near(tape.log_likelihood(points), truth) >= 0.5
        )

    def for_sampling(self, points: Floats) -> tuple[TapedPosterior, float]:
        """For points from the posterior; with the error that is left."""
        truth = self._true_likelihood(points)

        # Steps that are unstable just beyond the draws would be a wall that no draw could show.
        beyond = 2 * points - points.mean(axis=1, keepdims=True)
        truth_beyond = self._true_likelihood(beyond)

        def is_enough(tape: TapedPosterior, earlier: TapedPosterior | None) -> bool:
            if (
                _share_near(tape.log_likelihood(beyond), truth_beyond) < STABLE_SHARE
                and tape.step * FINEST_FOR_STABILITY > self.coarsest
            ):
                return False
            found = tape.log_likelihood(points)
            coarser = earlier.log_likelihood(points) if earlier else None
            with np.errstate(invalid="ignore"):
                error = scatter(found - truth)
                if error < NEGLIGIBLE_ERROR or coarser is None:
                    return error < NEGLIGIBLE_ERROR
                has_settled = scatter(found - coarser) < NEGLIGIBLE_ERROR
                is_slow = scatter(coarser - truth) < SLOW_FALL * error
            return has_settled or (is_slow and error < CORRECTABLE_ERROR)

        posterior = self._first(points, is_enough)
        with np.errstate(invalid="ignore"):
            return posterior, scatter(posterior.log_likelihood(points) - truth)

    def _first(
        self, points: Floats, is_enough: Callable[[TapedPosterior, TapedPosterior | None], bool]
    ) -> TapedPosterior:
        if self.has_fitted_delays:
            self._tapes.clear()
        posterior, coarser = self._tape(0, points), None
        for halvings in range(1, int(math.log2(MOST_STEPS))):
            is_fixed = (
                self.problem.first.solver.engine == "euler" or 2 * posterior.steps > MOST_STEPS
            )
            if is_fixed or is_enough(posterior, coarser):
                break
            posterior, coarser = self._tape(halvings, points), posterior
        return posterior

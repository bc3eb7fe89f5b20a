"""The posterior's mode, and Laplace's approximation there, in the priors' normal scores.

The search is Levenberg and Marquardt's, on Gauss and Newton's curvature. Members depend on each
other only through what they share. So each is eliminated by itself, as a Schur complement, and the
cost grows in line with their number.
"""

from collections.abc import Generator
from statistics import median_low

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.streams import stream
from shamble.engines.status import OK
from shamble.inference.likelihood.problem import Embedding, Problem
from shamble.inference.mode.moments import RoughResiduals, moments_of
from shamble.inference.sampler import State

STARTS, MOST_ITERATIONS = 256, 60
# In log density, for each member.
ROUGHLY_SETTLED, SETTLED = 0.1, 0.002
# In sds given all the other unknowns: small enough to be linear, and far above the solver's error.
NUDGE, FIRST_NUDGE = 0.1, 1e-3
# All of these are tried at once, as a batch of runs costs little more than one.
SHARES_OF_A_STEP = np.array([1, 0.5, 0.15, 0])
DAMPINGS = np.append(0, 10.0 ** np.linspace(-1, 9, 11))
SHORTENED = np.array([0.5, 0.2, 0.05, 0])
# A member's chi-square should be no more than its number of counts and this margin. It is an
# outlier at so many times that, and so many times the median member's.
OUTLIER_MARGIN, OUTLIER_FACTOR = 7, 3


class MemberApproximation:
    """One member's own scores at the mode so far, and its misfit's gradient and curvature there.

    The misfit is minus the log density; or if it `is_rough`, half the sum of squares of
    `RoughResiduals`, which leads to the mode from much further away.
    """

    def __init__(self, embedding: Embedding, shared_rows: Integers) -> None:
        self.member, self.rows = embedding.member, embedding.rows
        is_shared = np.isin(self.rows, shared_rows)
        self.own = np.flatnonzero(~is_shared)
        self.shared = np.flatnonzero(is_shared)[np.argsort(self.rows[is_shared])]
        self.rough = RoughResiduals(self.member.observations.series)
        # Least squares would widen every prior that it could, so it leaves these at their medians.
        self.spreads = self.member.transform.rows_of(self.member.traits.spreads)
        self.mode = np.zeros(len(self.own))
        self.nudges = np.full(len(self.rows), FIRST_NUDGE)
        self.in_shared_likelihood = True

    def scores(self, shared: Floats, own: Floats) -> Floats:
        scores = np.empty((len(self.rows), own.shape[1]))
        scores[self.shared], scores[self.own] = shared, own
        return scores

    def log_density(self, shared: Floats, own: Floats) -> Floats:
        """Its likelihood, and the prior of what is its own."""
        draws = self.member.transform.from_scores(self.scores(shared, own))
        return self.member.log_likelihood(draws) - np.square(own).sum(axis=0) / 2

    def own_scores(self, departure: Floats, position: Floats) -> Floats:
        """From standard normals, given how far the shared scores are from their mode."""
        return self.mode[:, None] + self.response @ departure + self.root @ position

    def start(self, random: np.random.Generator) -> None:
        """From the best of some draws whose paths stand still."""
        is_free = (self.own < len(self.member.model.priors)) & ~np.isin(self.own, self.spreads)
        own = random.standard_normal((len(self.own), STARTS)) * is_free[:, None]
        own[:, 0] = 0
        misfits = self.misfits(np.zeros((len(self.shared), 1)), own, is_rough=True)
        self.mode = own[:, misfits.argmin()]

    def _predict(self, scores: Floats, is_rough: bool) -> tuple[Floats, Floats]:
        """The counts' residuals in sds, and their misfit."""
        self.member.budget.afford(scores.shape[1])
        predictions, status = self.member.predict(self.member.transform.from_scores(scores))
        self.member.budget.spend(np.full(len(status), OK))
        arguments = ([*map(p.whole, p.arguments)] for p in predictions)
        moments = moments_of(self.member.observations.series, arguments)
        with np.errstate(all="ignore"):
            if is_rough:
                residuals = self.rough.of(moments)
                return residuals, np.square(residuals).sum(axis=0) / 2
            sds = np.sqrt(moments.variances[:, :1] + 1e-300)
            residuals = (moments.centres - self.rough.counts) / sds
        return residuals, -np.sum([p.log_density().sum(axis=0) for p in predictions], axis=0)

    def misfits(self, shared: Floats, own: Floats, is_rough: bool) -> Floats:
        _, found = self._predict(self.scores(shared, own), is_rough)
        return np.where(np.isnan(found), np.inf, found) + np.square(own).sum(axis=0) / 2

    def linearise(self, shared: Floats, is_rough: bool) -> None:
        """Find its gradient and curvature where it stands, and all that follows from those."""
        here, nudges = self.scores(shared[:, None], self.mode[:, None]), np.diag(self.nudges)
        residuals, misfits = self._predict(
            np.hstack([here, here + nudges, here - nudges]), is_rough
        )

        def central_differences(values: Floats) -> Floats:
            above, below = np.split(values[..., 1:], 2, axis=-1)
            return np.nan_to_num((above - below) / (2 * self.nudges), posinf=0, neginf=0)

        with np.errstate(all="ignore"):
            jacobian = central_differences(residuals).clip(-1e12, 1e12)
            at_mode = np.nan_to_num(residuals[:, 0])
            if is_rough:
                jacobian[:, self.spreads] = 0
                self.gradient = at_mode.clip(-1e12, 1e12) @ jacobian
            else:
                self.gradient = central_differences(misfits)
            chi_square = float(at_mode @ at_mode + self.mode @ self.mode)
        self.reduced_chi_square = chi_square / (len(at_mode) + OUTLIER_MARGIN)
        self.curvature = jacobian.T @ jacobian
        self.nudges = NUDGE / np.sqrt(1 + self.curvature.diagonal())
        values, self.axes = np.linalg.eigh(self.curvature[np.ix_(self.own, self.own)])
        self.precisions = 1 + values.clip(0)
        self.coupling = self.curvature[np.ix_(self.own, self.shared)]
        self.root = self.axes / np.sqrt(self.precisions)
        """Of the covariance of its own scores, given the shared ones."""
        self.response = -self.root @ (self.root.T @ self.coupling)
        """How its own scores follow the shared ones."""

    def steps(self, shared_step: Floats) -> Floats:
        """One for each damping, then shortened ones, and last no step at all."""
        gradient = self.axes.T @ (self.gradient[self.own] + self.mode + self.coupling @ shared_step)
        damped = -self.axes @ (gradient[:, None] / (self.precisions[:, None] + DAMPINGS))
        return np.hstack([damped, damped[:, :1] * SHORTENED])


class Approximation:
    """Its `mode`, and the `root` of its covariance, are those of the shared scores."""

    def __init__(self, problem: Problem) -> None:
        uses = np.bincount(np.concatenate([part.rows for part in problem.embeddings]))
        self.size, self.rows = len(uses), np.flatnonzero(uses > 1)
        self.members = [MemberApproximation(part, self.rows) for part in problem.embeddings]
        self.mode, self.root = np.zeros(len(self.rows)), np.eye(len(self.rows))
        self.misfit = np.inf

    @property
    def scores(self) -> Floats:
        """All of them."""
        scores = np.empty(self.size)
        for member in self.members:
            scores[member.rows[member.own]] = member.mode
        scores[self.rows] = self.mode
        return scores

    @property
    def excluded(self) -> list[int]:
        return [number for number, m in enumerate(self.members) if not m.in_shared_likelihood]

    def move_to(self, scores: Floats) -> None:
        self.mode = scores[self.rows]
        for member in self.members:
            member.mode = scores[member.rows[member.own]]

    def find(self, seed: int) -> Generator[State, None, bool]:
        """Whether it settled. Any member that is an outlier is left out of the sharing."""
        for number, member in enumerate(self.members):
            member.start(stream(seed, "laplace start", number))
        yield from self._approximate(is_rough=True)
        has_settled = yield from self._approximate(is_rough=False)
        # The lower median, so that of two members one can be an outlier.
        usual = max(1.0, median_low(m.reduced_chi_square for m in self.members))
        outliers = [m for m in self.members if m.reduced_chi_square > OUTLIER_FACTOR * usual]
        if len(self.rows) and outliers:
            for member in outliers:
                member.in_shared_likelihood = False
            has_settled = yield from self._approximate(is_rough=False)
        return has_settled

    def _approximate(self, is_rough: bool) -> Generator[State, None, bool]:
        if has_settled := (yield from self.descend(is_rough)):
            self._linearise(is_rough)
        return has_settled

    def descend(self, is_rough: bool) -> Generator[State, None, bool]:
        enough = (ROUGHLY_SETTLED if is_rough else SETTLED) * len(self.members)
        for iteration in range(MOST_ITERATIONS):
            yield State(0.1 * (2 - is_rough - 4 / (4 + iteration)), "searching")
            if self._move(self._linearise(is_rough), is_rough) < enough:
                return True
        return False

    def _linearise(self, is_rough: bool) -> Floats:
        """Renew the approximation where it stands, and return Newton's step in what is shared."""
        precision, gradient = np.eye(len(self.rows)), self.mode.copy()
        for member in self.members:
            member.linearise(self.mode, is_rough)
            if member.in_shared_likelihood:
                precision += member.curvature[np.ix_(member.shared, member.shared)]
                precision += member.coupling.T @ member.response
                own_gradient = member.gradient[member.own] + member.mode
                gradient += member.gradient[member.shared] + member.response.T @ own_gradient
        values, axes = np.linalg.eigh(precision)
        self.root = axes / np.sqrt(values.clip(1))
        return -self.root @ (self.root.T @ gradient)

    def _move(self, step: Floats, is_rough: bool) -> float:
        """Take the best share of this step, with each member's best for it. Return the gain."""
        steps = np.outer(step, SHARES_OF_A_STEP if len(step) else [0])
        shared, shares = self.mode[:, None] + steps, steps.shape[1]
        totals = np.square(shared).sum(axis=0) / 2
        before, best_modes = totals[-1], []
        for member in self.members:
            own = member.mode[:, None] + np.hstack([*map(member.steps, steps.T)])
            trials = shared.repeat(own.shape[1] // shares, axis=1)
            # Backwards, so that the first run, whose variances serve for all, is where it stands.
            misfits = member.misfits(trials[:, ::-1], own[:, ::-1], is_rough)[::-1]
            misfits = misfits.reshape(shares, -1)
            by_share = own.reshape(len(own), *misfits.shape)
            best_modes.append(by_share[:, range(shares), misfits.argmin(axis=1)])
            if member.in_shared_likelihood:
                totals = totals + misfits.min(axis=1)
                before += misfits[-1, -1]  # with no step, shared or own
        chosen = int(totals.argmin())
        self.mode, self.misfit = shared[:, chosen], float(totals[chosen])
        for member, modes in zip(self.members, best_modes, strict=True):
            member.mode = modes[:, chosen]
        return float(before - self.misfit) if self.misfit < np.inf else 0.0

"""Laplace's approximation, by Gauss and Newton's steps in the priors' normal scores.

Places depend on each other only through what they share. So each is eliminated by itself, and the
cost grows in line with their number.
"""

from collections.abc import Generator, Sequence

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.streams import stream
from shamble.engines.status import OK
from shamble.inference.likelihood.moments import Moments, RoughResiduals, moments_of
from shamble.inference.likelihood.problem import Member, Problem
from shamble.inference.sampler import State

STARTS, MOST_ITERATIONS = 256, 60
# In log density, for each place.
ROUGHLY_SETTLED, SETTLED = 0.1, 0.002
# In sds given all the other unknowns: small enough to be linear, and far above the solver's error.
NUDGE, FIRST_NUDGE = 0.1, 1e-3
SHARES_OF_A_STEP = np.array([1, 0.5, 0.15, 0])
DAMPINGS = np.append(0, 10.0 ** np.linspace(-1, 9, 11))
SHORTENED = np.array([0.5, 0.2, 0.05, 0])
# Squares of residuals and scores should add up to no more than the number of counts and a margin. A
# place with so many times that, and so many times what others have, has no say in what is shared.
ODD_FACTOR, ODD_MARGIN = 3, 7


class Place:
    """One member's scores at the mode so far, and the slope and curvature of its misfit there."""

    def __init__(self, member: Member, shared_rows: Integers) -> None:
        self.problem, self.rows = member.problem, member.rows
        is_shared = np.isin(member.rows, shared_rows)
        self.own = np.flatnonzero(~is_shared)
        self.shared = np.flatnonzero(is_shared)[np.argsort(member.rows[is_shared])]
        self.rough = RoughResiduals(self.problem.observations.series)
        self.mode = np.zeros(len(self.own))
        self.slope, self.curvature = np.zeros(len(self.rows)), np.zeros((len(self.rows),) * 2)
        self.nudges = np.full(len(self.rows), FIRST_NUDGE)
        self.has_a_say, self.surprise = True, 0.0

    def scores(self, shared: Floats, own: Floats) -> Floats:
        scores = np.empty((len(self.rows), own.shape[1]))
        scores[self.shared], scores[self.own] = shared, own
        return scores

    def log_density(self, shared: Floats, own: Floats) -> Floats:
        """Its likelihood, and the prior of what is its own."""
        draws = self.problem.transform.from_scores(self.scores(shared, own))
        return self.problem.log_likelihood(draws) - np.square(own).sum(axis=0) / 2

    def start(self, random: np.random.Generator) -> None:
        """From the best of some draws whose paths stand still."""
        is_parameter = self.own < len(self.problem.model.priors)
        own = random.standard_normal((len(self.own), STARTS)) * is_parameter[:, None]
        own[:, 0] = 0
        misfits = self.misfits(np.zeros((len(self.shared), 1)), own, is_rough=True)
        self.mode = own[:, misfits.argmin()]

    def _predict(self, scores: Floats) -> tuple[Moments, Floats]:
        self.problem.budget.afford(scores.shape[1])
        predictions, status = self.problem.predict(self.problem.transform.from_scores(scores))
        self.problem.budget.spend(np.full(len(status), OK))
        arguments = ([*map(each.whole, each.arguments)] for each in predictions)
        likelihoods = np.sum([each.log_density().sum(axis=0) for each in predictions], axis=0)
        return moments_of(self.problem.observations.series, arguments), likelihoods

    def misfits(self, shared: Floats, own: Floats, is_rough: bool) -> Floats:
        moments, likelihoods = self._predict(self.scores(shared, own))
        with np.errstate(all="ignore"):
            found = np.square(self.rough.of(moments)).sum(axis=0) / 2 if is_rough else -likelihoods
        return np.where(np.isnan(found), np.inf, found) + np.square(own).sum(axis=0) / 2

    def linearise(self, shared: Floats, is_rough: bool) -> None:
        here, nudges = self.scores(shared[:, None], self.mode[:, None]), np.diag(self.nudges)
        moments, likelihoods = self._predict(np.hstack([here, here + nudges, here - nudges]))

        def slopes(values: Floats) -> Floats:
            above, below = np.split(values[..., 1:], 2, axis=-1)
            return np.nan_to_num((above - below) / (2 * self.nudges), posinf=0, neginf=0)

        with np.errstate(all="ignore"):
            plain = (moments.centres - self.rough.counts) / np.sqrt(
                moments.variances[:, :1] + 1e-300
            )
            residuals = self.rough.of(moments) if is_rough else plain
            jacobian, at_mode = slopes(residuals).clip(-1e12, 1e12), np.nan_to_num(residuals[:, 0])
            self.slope = at_mode.clip(-1e12, 1e12) @ jacobian if is_rough else -slopes(likelihoods)
            self.surprise = float(at_mode @ at_mode + self.mode @ self.mode) / (
                len(at_mode) + ODD_MARGIN
            )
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
        """Levenberg and Marquardt's, from the boldest to none."""
        pull = self.axes.T @ (self.slope[self.own] + self.mode + self.coupling @ shared_step)
        damped = -self.axes @ (pull[:, None] / (self.precisions[:, None] + DAMPINGS))
        return np.hstack([damped, damped[:, :1] * SHORTENED])


class Approximation:
    def __init__(self, problem: Problem) -> None:
        members = problem.members
        repeats = np.bincount(np.concatenate([each.rows for each in members]))
        self.rows = np.flatnonzero(repeats > 1)
        self.places = [Place(each, self.rows) for each in members]
        self.mode, self.root = np.zeros(len(self.rows)), np.eye(len(self.rows))

    @property
    def heard(self) -> Sequence[Place]:
        return [each for each in self.places if each.has_a_say]

    def find(self, seed: int) -> Generator[State, None, bool]:
        """Whether it settled."""
        for number, place in enumerate(self.places):
            place.start(stream(seed, "laplace start", number))
        yield from self._descend(is_rough=True)
        has_settled = yield from self._descend(is_rough=False)
        usual = max(1.0, float(np.median([each.surprise for each in self.places])))
        odd = [each for each in self.places if each.surprise > ODD_FACTOR * usual]
        if len(self.rows) and odd:
            for place in odd:
                place.has_a_say = False
            has_settled = yield from self._descend(is_rough=False)
        return has_settled

    def _descend(self, is_rough: bool) -> Generator[State, None, bool]:
        enough = (ROUGHLY_SETTLED if is_rough else SETTLED) * len(self.places)
        for iteration in range(MOST_ITERATIONS):
            yield State(0.1 * (2 - is_rough - 4 / (4 + iteration)), "searching")
            if self._move(self._shared_step(is_rough), is_rough) < enough:
                self._shared_step(is_rough)
                return True
        return False

    def _shared_step(self, is_rough: bool) -> Floats:
        precision, pull = np.eye(len(self.rows)), self.mode.copy()
        for each in self.places:
            each.linearise(self.mode, is_rough)
        for each in self.heard:
            precision += each.curvature[np.ix_(each.shared, each.shared)]
            precision += each.coupling.T @ each.response
            pull += each.slope[each.shared] + each.response.T @ (each.slope[each.own] + each.mode)
        values, axes = np.linalg.eigh(precision)
        self.root = axes / np.sqrt(values.clip(1))
        return -self.root @ (self.root.T @ pull)

    def _move(self, step: Floats, is_rough: bool) -> float:
        """Take the best share of this step, with each place's best for it. Return the gain."""
        steps = np.outer(step, SHARES_OF_A_STEP if len(step) else [0])
        shared = self.mode[:, None] + steps
        totals, best = np.square(shared).sum(axis=0) / 2, []
        before = totals[-1]
        for place in self.places:
            # Backwards, so that the first trial is where it stands.
            own = place.mode[:, None] + np.hstack([*map(place.steps, steps.T)])[:, ::-1]
            trials = shared.repeat(own.shape[1] // len(totals), axis=1)[:, ::-1]
            misfits = place.misfits(trials, own, is_rough)[::-1].reshape(len(totals), -1)
            best.append(
                own[:, ::-1].reshape(len(own), *misfits.shape)[
                    :, range(len(totals)), misfits.argmin(axis=1)
                ]
            )
            if place.has_a_say:
                totals, before = totals + misfits.min(axis=1), before + misfits[-1, -1]
        chosen = int(totals.argmin())
        self.mode = shared[:, chosen]
        for place, modes in zip(self.places, best, strict=True):
            place.mode = modes[:, chosen]
        return float(before - totals[chosen]) if totals[chosen] < np.inf else 0.0

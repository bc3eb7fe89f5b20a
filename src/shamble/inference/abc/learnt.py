"""Sequential ABC on summaries that it learns, which makes do with a few hundred runs.

Each round draws from a mixture round the last posterior, and every round's runs count. Before a
round's runs are learnt from, they stand in for the data, to check the posteriors of the one before.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats
from shamble.common.streams import stream
from shamble.inference.abc.distance import check_distance
from shamble.inference.abc.features import Features
from shamble.inference.abc.reference_table import Neighbourhood, ReferenceTable
from shamble.inference.budget import StopEarly
from shamble.inference.likelihood.functions import FunctionMember
from shamble.inference.likelihood.problem import Problem
from shamble.inference.likelihood.simulator import NoDistanceError, make_simulator
from shamble.inference.resampling import relative_weights
from shamble.inference.sampler import CHECKED, Sample, State
from shamble.inference.settings import AbcSettings
from shamble.inference.smc.mixture import Mixture, fit_mixture

# The default budget is about half a minute of events, within these numbers of runs.
EVENTS_TO_SPEND, FEWEST_RUNS, MOST_RUNS, RUNS_OF_A_FUNCTION = 1e9, 1000, 100_000, 30_000
RUNS_TO_JUDGE_COST = 50
# With a few hundred runs, the first round must have most of what a regression needs.
FIRST_SHARE, LARGEST_FIRST_ROUND, LATER_ROUNDS, LARGEST_ROUND = 0.35, 5000, 3, 40_000
SMALLEST_ROUND = 100
# Within a long first round, so that there is something to return if time runs out.
EARLY_RESULTS = (150, 900)
# The draws returned are this share of the runs, within these numbers.
SHARE_KEPT, FEWEST_KEPT, MOST_KEPT = 1 / 25, 300, 4000
# Runs that are far from the data have errors of another size.
LARGEST_SHARE_KEPT = 0.3
# Only the closest runs are held between rounds: this many for each draw, and no fewer than that.
HELD_FOR_A_DRAW, FEWEST_HELD = 8, 40_000
# Wide enough that the runs teach of the posterior's tails, and that the weights stay even.
WIDENING, COMPONENTS = 2.1, 3
CHECKED_RUNS, CHECKED_INTERVAL = 200, 0.9
# In standard errors of the share covered, and in plain terms.
NOTABLE_SHORTFALL, SMALLEST_SHORTFALL = 3.0, 0.1
FEWEST_USABLE = 20


def abc_learnt(problem: Problem, seed: int, settings: AbcSettings) -> Iterator[State]:
    rounds, budget = _Rounds(problem, seed, settings), problem.budget
    yield State(0.0, "the first runs")
    rounds.simulate(budget.at_most(RUNS_TO_JUDGE_COST))
    runs = settings.simulations or _default_runs(problem, settings.particles or 0)
    kept = settings.particles or int(np.clip(SHARE_KEPT * runs, FEWEST_KEPT, MOST_KEPT))
    from_the_prior = int(
        min(runs, np.clip(FIRST_SHARE * runs, SMALLEST_ROUND, LARGEST_FIRST_ROUND))
    )
    for end in _ends_of_rounds(runs, from_the_prior):
        if end > budget.spent:
            rounds.simulate(end - budget.spent)
        sample = rounds.learn(kept, narrows=end >= from_the_prior)
        yield State(end / runs, f"learnt from {end:,} runs", sample)


def _ends_of_rounds(runs: int, from_the_prior: int) -> list[int]:
    """With runs to spare, later rounds are larger, as theirs are nearer the data."""
    left = runs - from_the_prior
    early = [share for share in EARLY_RESULTS if 2 * share < from_the_prior]
    later = max(-(-left // LARGEST_ROUND), min(LATER_ROUNDS, left // SMALLEST_ROUND))
    shares = np.linspace(0, 1, later + 1) ** (2 if left > later**2 * LARGEST_FIRST_ROUND else 1)
    return [*early, *(from_the_prior + round(left * share) for share in shares)]


def _default_runs(problem: Problem, particles: int) -> int:
    cost = max(1, problem.budget.events / problem.budget.spent)
    most = RUNS_OF_A_FUNCTION if isinstance(problem.first, FunctionMember) else MOST_RUNS
    return max(4 * particles, int(np.clip(EVENTS_TO_SPEND / cost, FEWEST_RUNS, most)))


class _Rounds:
    def __init__(self, problem: Problem, seed: int, settings: AbcSettings) -> None:
        self.simulator, self.transform = make_simulator(problem.first, "counts"), problem.transform
        self.seed, self.distance = seed, check_distance(settings.distance)
        self.features = Features(self.simulator.series)
        self.observed = self.features.of(self.simulator.observed[:, None])
        self.table = ReferenceTable(np.empty((self.transform.size, 0)), self.observed[:, :0])
        self.new = self.table
        """The runs that have yet to be learnt from."""
        self.proposals: list[tuple[Mixture | None, int]] = []
        """Each with its number of runs. None stands for the prior."""
        self.proposal: Mixture | None = None
        self.near: Neighbourhood | None = None
        self.tolerances: list[float] = []

    def simulate(self, count: int) -> None:
        """It keeps the runs that did not fail."""
        transform, number = self.transform, len(self.proposals)
        random = stream(self.seed, "learnt proposals", number)
        if self.proposal is None:
            points = transform.to_points(transform.draw_evenly(random, count))
        else:
            points = self.proposal.jump(random, count)
        into, draws = np.empty((len(self.observed), count)), transform.to_draws(points)[0]
        self.simulator.simulate(draws, self.seed, f"learnt {number}", self.features.of, into)
        self.proposals.append((self.proposal, count))
        ran = np.flatnonzero((abs(into) < 1e100).all(axis=0))
        self.new = self.new.beside(ReferenceTable(points, into).take(ran))

    def learn(self, kept: int, narrows: bool) -> Sample | None:
        """If it `narrows`, later runs are drawn from around this posterior."""
        random = stream(self.seed, "learnt", len(self.proposals))
        table = self.table.beside(self.new)
        if table.size < max(FEWEST_USABLE, 2 * self.transform.size):
            if not narrows:
                return None
            if not table.size:
                raise NoDistanceError
            raise StopEarly(f"{table.size} runs are too few to learn summaries from")
        check, kept = self._check(self.new, kept), _few_enough(kept, table.size)
        self.new = self.new.take(np.arange(0))
        self.near = near = Neighbourhood(table, self.features, self.observed, self.distance, kept)
        self.table = table.take(np.sort(near.ranked[: max(FEWEST_HELD, HELD_FOR_A_DRAW * kept)]))
        points, tolerance = near.adjusted(near.observed, kept)
        draws, log_prior = self.transform.to_draws(points)
        weights = _truncated(log_prior - self._log_proposal(points, self.proposals))
        if narrows:
            self.proposal = self._next_proposal(points, weights, random)
        self.tolerances.append(tolerance)
        diagnostics = {"tolerances": [*self.tolerances], "tolerance": tolerance, **check}
        doubts = [*_doubts(check), *self._beyond_the_runs(near)]
        return Sample(draws[:, None], None, None, diagnostics, doubts, weights / weights.sum())

    def _next_proposal(self, points: Floats, weights: Floats, random: Generator) -> Mixture:
        whole, parts = (fit_mixture(points, np.sqrt(weights), n, random) for n in (1, COMPONENTS))
        return whole.blended(parts, 0.3).widened(WIDENING)

    def _log_proposal(self, points: Floats, proposals: list[tuple[Mixture | None, int]]) -> Floats:
        """Of these rounds together, but for a constant."""
        logs = [
            np.log(count)
            + (self.transform.to_draws(points)[1] if one is None else one.log_density(points))
            for one, count in proposals
        ]
        return np.logaddexp.reduce(logs, axis=0).clip(-1e300)

    def _check(self, new: ReferenceTable, kept: int) -> dict[str, float]:
        """How often the intervals hold the truth of the new runs that are most like the data.
        Their prior is the latest proposal."""
        if (near := self.near) is None or new.size < FEWEST_USABLE:
            return {}
        summaries, (*earlier, latest) = near.learnt.of(new.features), self.proposals
        gaps = near.learnt.whitener @ (summaries - near.observed[:, None])
        closest = np.argsort(np.square(gaps).sum(axis=0))[: min(CHECKED_RUNS, new.size * 2 // 3)]
        ranks, count = [], _few_enough(min(kept, FEWEST_KEPT), self.table.size)
        for run in closest:
            points = near.adjusted(summaries[:, run], count)[0]
            weights = _truncated(
                self._log_proposal(points, [latest]) - self._log_proposal(points, earlier)
            )
            ranks.append((points < new.points[:, [run]]) @ weights / weights.sum())
        covered = (np.abs(np.array(ranks) - 0.5) <= CHECKED_INTERVAL / 2).mean(axis=0)
        return {CHECKED: len(closest), "covered": covered.mean(), "least_covered": min(covered)}

    def _beyond_the_runs(self, near: Neighbourhood) -> Iterator[str]:
        low, high = near.summaries.min(axis=1), near.summaries.max(axis=1)
        if ((near.observed < low) | (near.observed > high)).any():
            yield "the counts lie beyond all the runs that it learnt from"


def _few_enough(kept: int, runs: int) -> int:
    return min(kept, max(min(runs, SMALLEST_ROUND), round(LARGEST_SHARE_KEPT * runs)))


def _truncated(log_weights: Floats) -> Floats:
    """A point that was moved to where few were proposed would otherwise outweigh many."""
    outliers = round(np.sqrt(len(log_weights)) / 3)
    return relative_weights(log_weights.clip(max=np.sort(log_weights)[-1 - outliers]))


def _doubts(check: dict[str, float]) -> Iterator[str]:
    if not check:
        yield "it had too few runs to check its own intervals"
        return
    runs, least = check[CHECKED], check["least_covered"]
    error = np.sqrt(CHECKED_INTERVAL * (1 - CHECKED_INTERVAL) / runs)
    if CHECKED_INTERVAL - least > max(SMALLEST_SHORTFALL, NOTABLE_SHORTFALL * error):
        yield f"on {runs} fresh runs, a 90% interval held the truth only {least:.0%} of the time"

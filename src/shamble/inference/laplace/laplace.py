"""Chains that start from Laplace's approximation, and use it to propose their moves.

A move keeps that Gaussian as it is (Cotter, Roberts, Stuart and White, "MCMC methods for
functions", 2013), so it is refused only as far as the posterior differs, and the approximation
leaves no bias. What is shared moves first, taking each member along, and then each moves in turn.
"""

import copy
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Flags, Floats
from shamble.common.streams import stream
from shamble.inference.convergence import FEWEST_DRAWS_TO_JUDGE, worst_mixing
from shamble.inference.likelihood.problem import Problem
from shamble.inference.mode.approximation import Approximation
from shamble.inference.mode.crank_nicolson import LARGEST_STEP, adapted, is_accepted, propose
from shamble.inference.particles import ImpossibleDataError
from shamble.inference.sampler import EXCLUDED_PLACES, Sample, State
from shamble.inference.settings import ChainSettings

USUAL_CHAINS, USUAL_DRAWS, SHORTEST_CHAIN = 64, 3072, 48
# In sweeps. After each stretch, the Gaussian is moved to the chains' mean.
WARM_UP = (4, 4, 4)
# Until R-hat is this good, the run doubles for what is shared, and then so do each place's moves.
GOOD_R_HAT, MOST_DOUBLINGS, MOST_DOUBLINGS_FOR_A_PLACE = 1.04, 3, 6


class LaplaceChains:
    """Positions are standard normals under the approximation: shared, then each place's."""

    def __init__(self, approximation: Approximation, count: int, random: Generator) -> None:
        self.gaussian, self.members, self.random = approximation, approximation.members, random
        sizes = [len(approximation.rows), *(len(member.own) for member in self.members)]
        self.positions = [random.standard_normal((size, count)) for size in sizes]
        self.step_sizes = np.full(len(sizes), LARGEST_STEP)
        self.densities = self._densities(self.positions[0])

    def _scores(self, number: int, shared: Floats, own: Floats) -> tuple[Floats, Floats]:
        member, departure = self.members[number], self.gaussian.root @ shared
        return self.gaussian.mode[:, None] + departure, member.own_scores(departure, own)

    def _densities(self, shared: Floats) -> Floats:
        return np.array(
            [
                member.log_density(*self._scores(number, shared, self.positions[number + 1]))
                for number, member in enumerate(self.members)
            ]
        )

    def _proposal(self, block: int) -> Floats:
        return propose(self.positions[block], self.step_sizes[block], self.random)

    def _decide(self, block: int, proposal: Floats, before: Floats, after: Floats) -> Flags:
        here = self.positions[block]
        accepted = is_accepted(here, proposal, before, after, self.random)
        self.positions[block] = np.where(accepted, proposal, here)
        return accepted

    def sweep(self) -> Floats:
        """The share of each block's moves that were accepted."""
        shares = np.ones(len(self.positions))
        for block in (block for block, position in enumerate(self.positions) if len(position)):
            shares[block] = (self.move_member(block - 1) if block else self._move_shared()).mean()
        return shares

    def move_member(self, number: int) -> Flags:
        proposal = self._proposal(number + 1)
        density = self.members[number].log_density(
            *self._scores(number, self.positions[0], proposal)
        )
        accepted = self._decide(number + 1, proposal, self.densities[number], density)
        self.densities[number, accepted] = density[accepted]
        return accepted

    def _move_shared(self) -> Flags:
        densities = self._densities(proposal := self._proposal(0))
        before = self._joint(self.positions[0], self.densities)
        accepted = self._decide(0, proposal, before, self._joint(proposal, densities))
        self.densities[:, accepted] = densities[:, accepted]
        return accepted

    def _joint(self, shared: Floats, densities: Floats) -> Floats:
        scores = self.gaussian.mode[:, None] + self.gaussian.root @ shared
        included = densities[[member.in_shared_likelihood for member in self.members]]
        return included.sum(axis=0) - np.square(scores).sum(axis=0) / 2

    def warm_up(self, sweeps: int) -> Iterator[None]:
        path = []
        for _ in range(sweeps):
            self.step_sizes = adapted(self.step_sizes, self.sweep())
            path.append([*self.positions])
            yield
        means = [np.mean(history, axis=(0, 2)) for history in zip(*path, strict=True)]
        departure = self.gaussian.root @ means[0]
        self.gaussian.mode = self.gaussian.mode + departure
        for member, mean in zip(self.members, means[1:], strict=True):
            member.mode = member.mode + member.response @ departure + member.root @ mean
        self.positions = [
            position - m[:, None] for position, m in zip(self.positions, means, strict=True)
        ]

    def snapshot(self, count: int) -> list[Floats]:
        return [values[:, :count].copy() for values in (*self.positions, self.densities)]

    def of_snapshots(self, kept: Sequence[list[Floats]]) -> "LaplaceChains":
        """With each draw as a chain of its own, in the order of (chain, draw)."""
        whole = copy.copy(self)
        *whole.positions, whole.densities = (
            np.stack(history, axis=2).reshape(len(history[0]), len(history) * history[0].shape[1])
            for history in zip(*kept, strict=True)
        )
        return whole

    def has_mixed(self, block: int, chains: int) -> bool:
        """Of snapshots."""
        if not len(path := self.positions[block]):
            return True
        if block:
            path = np.vstack([path, self._scores(block - 1, self.positions[0], path)[1]])
        return worst_mixing(path.reshape(len(path), chains, -1))["r_hat"] < GOOD_R_HAT

    def scores(self, size: int) -> Floats:
        found = np.empty((size, self.positions[0].shape[1]))
        for number, member in enumerate(self.members):
            own = self._scores(number, self.positions[0], self.positions[number + 1])
            found[member.rows] = member.scores(*own)
        return found


def laplace(problem: Problem, seed: int, settings: ChainSettings) -> Iterator[State]:
    wanted = settings.particles or USUAL_DRAWS
    count = settings.chains or int(np.clip(wanted // SHORTEST_CHAIN, 2, USUAL_CHAINS))
    length, approximation = max(FEWEST_DRAWS_TO_JUDGE, -(-wanted // count)), Approximation(problem)
    has_settled = yield from approximation.find(seed)
    chains = LaplaceChains(approximation, max(count, USUAL_CHAINS), stream(seed, "laplace"))
    if not np.isfinite(chains.densities).any(axis=1).all():
        raise ImpossibleDataError
    for stretch, sweeps in enumerate(WARM_UP):
        yield from (State(0.2 + 0.05 * stretch, "warming up") for _ in chains.warm_up(sweeps))
    kept, acceptance = list[list[Floats]](), list[float]()

    def sample(whole: LaplaceChains) -> Sample:
        draws = problem.transform.from_scores(whole.scores(problem.transform.size))
        diagnostics = {
            "steps": len(acceptance),
            "acceptance": float(np.mean(acceptance)),
            EXCLUDED_PLACES: approximation.excluded,
        }
        warnings = [] if has_settled else ["its search for the mode had not settled"]
        return Sample(
            draws.reshape(len(draws), count, -1),
            diagnostics=diagnostics,
            convergence_warnings=warnings,
        )

    for doubling in range(MOST_DOUBLINGS + 1):
        kept = kept[1::2]
        while len(kept) < length:
            acceptance += [chains.sweep().mean() for _ in range(2**doubling)]
            kept.append(chains.snapshot(count))
            is_shown = FEWEST_DRAWS_TO_JUDGE <= len(kept) < length and len(kept).bit_count() == 1
            done = 0.9 - 0.55 * length / (length + 5 * len(acceptance))
            yield State(done, "sampling", sample(chains.of_snapshots(kept)) if is_shown else None)
        if (whole := chains.of_snapshots(kept)).has_mixed(0, count):
            break
    yield State(0.9, "sampling", sample(whole))
    # A place that mixes slowly need not hold up the rest, as its draws can all be moved at once.
    for number in range(len(whole.members)):
        for doubling in range(1, MOST_DOUBLINGS_FOR_A_PLACE + 1):
            if whole.has_mixed(number + 1, count):
                break
            for _ in range(2**doubling):
                whole.move_member(number)
            yield State(0.9 + 0.1 * number / len(whole.members), "sampling")
    yield State(1.0, "done", sample(whole))

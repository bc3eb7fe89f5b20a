"""Making summaries from parameters, which is all that the likelihood-free methods need."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.errors import ShambleError
from shamble.common.streams import stream
from shamble.engines.engine import RandomKeys, new_random_keys
from shamble.engines.status import Status
from shamble.inference.budget import Budget
from shamble.inference.likelihood.functions import FunctionMember
from shamble.inference.likelihood.member import Member
from shamble.inference.likelihood.summaries import choose_summaries
from shamble.inference.likelihood.transforms import ParameterTransform
from shamble.inference.settings import SummaryChoice
from shamble.runtime.batches import run_in_chunks

# Each has its own random stream, so that a cluster can share them out.
CHUNKS_OF_A_BATCH = 16

Reduce = Callable[[Floats], Floats]
"""From (summary, run) to whatever is wanted of each run, while it is still in the cache."""


class Simulator(Protocol):
    transform: ParameterTransform
    budget: Budget
    observed: Floats
    """The summaries of the data."""
    series: list[Integers]
    """The rows of each, if the summaries are the counts themselves."""
    largest_pilot: int

    def simulate(
        self, draws: Floats, seed: int, purpose: str, reduce: Reduce, into: Floats
    ) -> Floats:
        """Fill and return `into`, whose last axis is the draws. A failed run is NaN."""


def keys_of_batch(seed: int, purpose: str, runs: int) -> RandomKeys:
    return new_random_keys(stream(seed, f"luck of {purpose}"), runs)


class NoDistanceError(ShambleError):
    def __init__(self) -> None:
        super().__init__(
            "No simulation gave a distance: the runs failed, or their summaries were NaN."
        )


def _checked(observed: Floats) -> Floats:
    if not np.isfinite(observed).all():
        raise ShambleError("The summaries of the data are not all finite numbers.")
    return observed


class ModelSimulator:
    # As in Milner, Tata and Sansford: it fixes each summary's scale to about 1%.
    largest_pilot = 10_000

    def __init__(self, member: Member, summaries: SummaryChoice) -> None:
        self.member, self.transform, self.budget = member, member.transform, member.budget
        # Sorted, so that rival models list their summaries alike.
        in_order = sorted(member.observations.series, key=lambda series: series.name.casefold())
        self.summarise = choose_summaries(summaries, {s.name: s.times for s in in_order}, dict)
        self.observed = _checked(self.summarise({s.name: s.counts for s in in_order})[:, 0])
        ends = np.cumsum([len(series.times) for series in in_order])
        self.series = np.split(np.arange(ends[-1]), ends[:-1])

    def simulate(
        self, draws: Floats, seed: int, purpose: str, reduce: Reduce, into: Floats
    ) -> Floats:
        member, runs = self.member, draws.shape[1]
        self.budget.afford(runs)
        random_keys = keys_of_batch(seed, purpose, runs)

        def work(part: slice) -> tuple[Floats, Integers, Integers]:
            random, size = stream(seed, purpose, part.start), part.stop - part.start
            outputs = member.evaluator.evaluate_chunk(
                member.parameters(draws[:, part]), random_keys.of(part)
            )
            made = {
                prediction.series.name: prediction.draw(random)
                for prediction in member.observations.predict(outputs)
            }
            with np.errstate(all="ignore"):
                summaries = self.summarise(made)
                summaries[:, np.flatnonzero(outputs.status)] = np.nan
                return reduce(summaries), outputs.status, np.array(outputs.events // size)

        statuses, events = np.empty((2, runs), np.int64)
        chunk, poll = member.evaluator.chunk_for(runs), self.budget.watch_the_clock
        results = into, statuses, events
        run_in_chunks(work, results, chunk, member.threads, poll, even_out=False, draws=draws)
        self.budget.spend(statuses, int(events.sum()))
        return into


class FunctionSimulator:
    """A user's own function, called on one thread, since it may not be safe on more."""

    # Smaller, since a Python function is slow.
    largest_pilot = 4000

    def __init__(self, member: FunctionMember, summaries: SummaryChoice) -> None:
        self.call, self.shape = member.call, member.data.shape
        self.transform, self.budget = member.transform, member.budget
        self.summarise = choose_summaries(summaries, {"value": member.counts.days}, self._reshaped)
        self.observed = _checked(self.summarise({"value": member.data.reshape(-1, 1)})[:, 0])
        rows = np.arange(member.data.size).reshape((*self.shape[:1], -1))
        self.series = [*(rows.T if rows.shape[0] > rows.shape[-1] else np.atleast_2d(rows))]

    def _reshaped(self, made: Mapping[str, Floats]) -> Floats:
        return made["value"].reshape(self.shape)

    def simulate(
        self, draws: Floats, seed: int, purpose: str, reduce: Reduce, into: Floats
    ) -> Floats:
        runs = draws.shape[1]
        self.budget.afford(runs)

        def work(part: slice) -> list[Floats]:
            random = stream(seed, purpose, part.start)
            made = np.column_stack([self.call(draw, random) for draw in draws[:, part].T.tolist()])
            with np.errstate(all="ignore"):
                return [reduce(self.summarise({"value": made}))]

        chunk, poll = -(-runs // CHUNKS_OF_A_BATCH), self.budget.watch_the_clock
        run_in_chunks(work, [into], chunk, 1, poll, even_out=False, draws=draws)
        self.budget.spend(np.full(runs, Status.OK))
        return into


def make_simulator(member: Member, summaries: SummaryChoice) -> Simulator:
    if isinstance(member, FunctionMember):
        return FunctionSimulator(member, summaries)
    return ModelSimulator(member, summaries)

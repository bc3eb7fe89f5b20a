"""The pilot that every ABC method begins with."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from shamble.inference.abc.distance import Distance
from shamble.inference.abc.learnt import abc_learnt
from shamble.inference.likelihood.problem import Problem
from shamble.inference.likelihood.simulator import make_simulator
from shamble.inference.sampler import State
from shamble.inference.settings import AbcSettings


@dataclass
class AbcSampler:
    """A method whose steps can also be run on a scale that several models share."""

    after_pilot: Callable[[Distance, Any], Iterator[State]]
    can_learn: bool = False

    def __call__(self, problem: Problem, seed: int, settings: AbcSettings) -> Iterator[State]:
        if self.can_learn and settings.learns_summaries:
            yield from abc_learnt(problem, seed, settings)
            return
        distance = new_distance(problem, seed, settings)
        distance.set_scale((yield from distance.run_pilot()))
        yield from self.after_pilot(distance, settings)


def new_distance(problem: Problem, seed: int, settings: AbcSettings) -> Distance:
    return Distance(make_simulator(problem.first, settings.summaries), settings.distance, seed)

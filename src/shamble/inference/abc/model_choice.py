"""Choosing among models that have no likelihood.

The evidence of each is the chance that a run from its prior lands within one tolerance of the data,
on one scale of distance.
"""

from collections.abc import Generator, Iterator, Sequence

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.progress import Progress
from shamble.inference.abc.generation import AbcPopulation, Distance
from shamble.inference.job import FitJob, run_method
from shamble.inference.likelihood.problem import Problem
from shamble.inference.likelihood.simulator import ModelSimulator
from shamble.inference.methods import Options, start_abc
from shamble.inference.results.fit import Fit
from shamble.inference.sampler import Sample, State

FEWEST_WITHIN = 50


def choose_by_abc(
    jobs: Sequence[FitJob],
    problems: Sequence[Problem],
    options: Options,
    watchers: Sequence[Progress],
) -> tuple[list[Fit], list[tuple[float, float]], float]:
    """Each model's fit, its log evidence with an error, and the tolerance that they share."""
    judges, pilots = [], []
    for job, problem, watcher in zip(jobs, problems, watchers, strict=True):
        simulator = ModelSimulator(problem, options.summaries or "counts")
        judges.append(Distance(simulator, options.distance or "squared", job.seed))
        pilots.append(
            run_method(_as_method(judges[-1].run_pilot()), watcher, keeps_partial=False)[0].draws
        )
        problem.budget.started = None
    fits, histories = [], []
    for job, distance, watcher in zip(jobs, judges, watchers, strict=True):
        distance.set_scale(np.hstack(pilots))
        history: list[AbcPopulation] = []
        fits.append(job.run(_recorded(start_abc(job.method, distance, options), history), watcher))
        histories.append(history)
    tolerance = _shared_tolerance(histories)
    tightest = (
        [each for each in history if each.tolerance >= tolerance][-1] for history in histories
    )
    return fits, [each.log_share_within(tolerance) for each in tightest], tolerance


def _as_method(pilot: Generator[State, None, Floats]) -> Iterator[State]:
    yield State(0.0, "pilot", Sample((yield from pilot)))


def _recorded(states: Iterator[State], history: list[AbcPopulation]) -> Iterator[State]:
    for state in states:
        if state.sample and (population := state.sample.population):
            history.append(population._replace(draws=np.empty(0)))
        yield state


def _shared_tolerance(histories: Sequence[Sequence[AbcPopulation]]) -> float:
    """The smallest at which every model still has a few runs, if all their generations cover it."""
    last = [history[-1] for history in histories]
    supported = max(np.sort(each.distances)[:FEWEST_WITHIN][-1] for each in last)
    reached = min(each.tolerance for each in last)
    covered = min(max(each.tolerance for each in history) for history in histories)
    return float(min(max(supported, reached), covered))

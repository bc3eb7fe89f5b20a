"""Choosing among models that have no likelihood.

The evidence of each is the chance that a run from its prior lands within one tolerance of the data,
on one scale of distance.
"""

from collections.abc import Generator, Iterator, Sequence

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.progress import Progress
from shamble.inference.abc.population import AbcPopulation
from shamble.inference.abc.sampler import AbcSampler, new_distance
from shamble.inference.job import FitJob, run_method
from shamble.inference.results.fit import Fit
from shamble.inference.sampler import Sample, State
from shamble.inference.settings import AbcSettings

# A model's evidence is then good to about 15%.
FEWEST_WITHIN = 50


def choose_by_abc(
    jobs: Sequence[FitJob], watchers: Sequence[Progress]
) -> tuple[list[Fit], list[tuple[float, float]], float]:
    """Each model's fit, its log evidence with an error, and the tolerance that they share."""
    sampler, settings = jobs[0].method.sampler, jobs[0].settings
    assert isinstance(sampler, AbcSampler) and isinstance(settings, AbcSettings)
    distances, pilots = [new_distance(job.problem, job.seed, settings) for job in jobs], []
    for distance, watcher in zip(distances, watchers, strict=True):
        pilots.append(
            run_method(_as_method(distance.run_pilot()), watcher, keeps_partial=False)[0].draws
        )
        distance.budget.pause()

    fits: list[Fit] = []
    histories: list[list[AbcPopulation]] = []
    for job, distance, watcher in zip(jobs, distances, watchers, strict=True):
        distance.set_scale(np.hstack(pilots))
        histories.append([])
        distance.on_population = lambda population: histories[-1].append(
            population._replace(draws=np.empty(0))
        )
        fits += job.run(watcher, sampler.after_pilot(distance, settings))
    tolerance = _shared_tolerance(histories)
    tightest = (
        [population for population in history if population.tolerance >= tolerance][-1]
        for history in histories
    )
    return fits, [population.log_share_within(tolerance) for population in tightest], tolerance


def _as_method(pilot: Generator[State, None, Floats]) -> Iterator[State]:
    yield State(0.0, "pilot", Sample((yield from pilot)))


def _shared_tolerance(histories: Sequence[Sequence[AbcPopulation]]) -> float:
    """The smallest at which every model still has a few runs, if all their generations cover it."""
    last = [history[-1] for history in histories]
    supported = max(np.sort(population.distances)[:FEWEST_WITHIN][-1] for population in last)
    reached = min(population.tolerance for population in last)
    covered = min(max(population.tolerance for population in history) for history in histories)
    return float(min(max(supported, reached), covered))

"""The bootstrap particle filter: many random runs, thinned at each row to those that fit it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Flags, Floats, Integers, Keys
from shamble.common.errors import ShambleError
from shamble.common.progress import Progress, unwatched
from shamble.common.streams import stream
from shamble.engines.engine import RandomKeys, Resumable, Trajectories
from shamble.engines.group_series import with_groups
from shamble.engines.observation import ObservationModel, ObservedSeries, Prediction
from shamble.engines.outputs import DECIMALS, Lookups, Outputs, evaluate_request
from shamble.engines.status import OK, Status, tally
from shamble.inference.likelihood.problem import Problem
from shamble.inference.resampling import resample_rows
from shamble.model.expression import NEW, delayed_counts
from shamble.runtime.batches import run_in_chunks

# Their saved states then fit in the processor's cache.
PARTICLES_IN_A_CHUNK = 20_000
# Each has three times the particles of the last.
RETRIES = 4


# Where a filter starts, before any tuning.
USUAL_PARTICLES = 100


class FilterStep(NamedTuple):
    times: Floats
    """The row's own time comes last, after any that later rows count from."""
    observations: ObservationModel
    """Of the row's own counts."""
    still_needed: float
    """The earliest time that a later row counts from."""


class Filtered(NamedTuple):
    log_likelihood: Floats
    lost_at: Integers
    """The row at which each filter lost its last particle, or -1."""
    outcomes: Integers
    events: Integers
    keys: Keys
    """The random streams of one surviving line of descent, as (row, filter)."""


class ParticleFilter:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        cells: dict[float, list[ObservedSeries]] = {}
        for series in problem.observations.series:
            series = series._replace(times=series.times.round(DECIMALS))
            for place, time in enumerate(series.times):
                cells.setdefault(time, []).append(series.at([place]))
        ends, every_time = sorted(cells), problem.evaluator.times
        earliest = [min(map(_counted_from, cells[end])) for end in ends]
        later = np.minimum.accumulate([np.inf, *earliest[:0:-1]])[::-1]
        spans = np.split(every_time, np.searchsorted(every_time, ends[:-1], side="right"))
        self.rows = [
            FilterStep(times, ObservationModel(cells[end]), start)
            for times, end, start in zip(spans, ends, later, strict=True)
        ]

    @property
    def engine(self) -> Resumable:
        return cast(Resumable, self.problem.evaluator.engine)

    def run(
        self,
        parameters: Floats,
        particles: int,
        random: Generator,
        progress: Progress = unwatched,
        forgiving: bool = False,
    ) -> Filtered:
        """One filter for each column of parameters.

        A `forgiving` filter that has no possible particle goes on from the closest.
        """
        count, rows = parameters.shape[1], len(self.rows)
        first_key = random.integers(2**63, dtype=np.uint64)
        keys = first_key + np.arange(count, dtype=np.uint64) * np.uint64(rows * particles)
        offsets = random.random((rows + 1, count))
        whole = Filtered(
            np.empty(count),
            np.empty(count, np.int64),
            np.empty((len(Status), count), np.int64),
            np.empty(count, np.int64),
            np.empty((rows, count), np.uint64),
        )

        def work(part: slice) -> Filtered:
            return self._run_chunk(
                parameters[:, part], particles, keys[part], offsets[:, part], forgiving
            )

        chunk = max(1, min(PARTICLES_IN_A_CHUNK // particles, -(-count // self.problem.threads)))
        run_in_chunks(
            work, whole, chunk, self.problem.threads, progress, even_out=False, draws=parameters
        )
        return whole

    def _run_chunk(
        self,
        parameters: Floats,
        size: int,
        keys: Keys,
        offsets: Floats,
        forgiving: bool,
        watch: Callable[[Prediction], None] | None = None,
    ) -> Filtered:
        count = len(keys)
        result = Filtered(
            np.zeros(count),
            np.full(count, -1),
            np.zeros((len(Status), count), np.int64),
            np.zeros(count, np.int64),
            np.zeros((len(self.rows), count), np.uint64),
        )
        alive, lineage = np.arange(count), []
        totals: dict[float, dict[str, Floats]] = {}
        spread, saved = parameters.repeat(size, axis=1), np.empty(0)
        for number, row in enumerate(self.rows):
            steps = np.arange(number * size, (number + 1) * size, dtype=np.uint64)
            own_keys = np.add.outer(keys[alive], steps).ravel()
            if number == 0:
                runs, saved = self.engine.start(spread, row.times, own_keys)
            else:
                runs = self.engine.resume(spread, saved, row.times, own_keys)
            result.outcomes[:, 0] += tally(runs.status[runs.status != Status.OK])
            result.events[0] += runs.events
            counters = {
                name: values for name, values in runs.series.items() if name.startswith(NEW)
            }
            totals |= {
                time: {n: v[i] for n, v in counters.items()} for i, time in enumerate(row.times)
            }
            outputs = self._outputs(row, spread, runs, totals)
            log_weights, was_forgiven = _weigh(row.observations, outputs, size, forgiving)
            if watch:
                for prediction in row.observations.predict(outputs):
                    watch(prediction)
            result.lost_at[alive[was_forgiven]] = number

            peak = log_weights.max(axis=1)
            survives = peak > -np.inf
            result.lost_at[alive[~survives]], result.log_likelihood[alive[~survives]] = (
                number,
                -np.inf,
            )
            if not survives.any():
                return result
            weights = np.exp(log_weights[survives] - peak[survives, None])
            alive = alive[survives]
            result.log_likelihood[alive] += peak[survives] + np.log(weights.mean(axis=1))
            survivors = np.flatnonzero(survives.repeat(size))
            parents = survivors[resample_rows(weights, size, offsets[number, alive])]
            saved = saved.take(parents, axis=0)
            spread = spread if survives.all() else spread.take(parents, axis=1)
            totals = {
                t: {n: v[..., parents] for n, v in each.items()}
                for t, each in totals.items()
                if t >= row.still_needed
            }
            if forgiving:
                lineage.append((parents, own_keys))
        chosen = np.arange(len(alive)) * size + (offsets[-1, alive] * size).astype(int)
        for number, (parents, own_keys) in reversed([*enumerate(lineage)]):
            chosen = parents[chosen]
            result.keys[number, alive] = own_keys[chosen]
        return result

    def _outputs(
        self,
        row: FilterStep,
        parameters: Floats,
        runs: Trajectories,
        totals: dict[float, dict[str, Floats]],
    ) -> Outputs:
        groups = self.problem.model._parts.groups
        series, earlier = (
            with_groups(runs.series, groups),
            {time: with_groups(each, groups) for time, each in totals.items()},
        )
        values = [
            evaluate_request(
                self.problem.model, parameters, each, _lookups(series, earlier, each.since[0])
            )
            for each in row.observations.requests
        ]
        return Outputs(values, runs.status)

    def tails(self, parameters: Floats, particles: int, random: Generator) -> dict[str, Floats]:
        """For each name, by (tail, count, draw): the chance of a lower count than was seen, and of
        one no higher, given the earlier rows."""
        shapes = {
            each.name: (2, len(each.times), parameters.shape[1])
            for each in self.problem.observations.series
        }
        found = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
        rows = {each.name: each.rows for each in self.problem.observations.series}

        def watch(draw: int, prediction: Prediction) -> None:
            series = prediction.series
            place = np.searchsorted(rows[series.name], series.rows[0])
            found[series.name][:, place, draw] = [
                np.nan_to_num(each, nan=0.5).mean() for each in prediction.tails()
            ]

        for draw in range(parameters.shape[1]):
            key, offsets = (
                random.integers(2**63, size=1, dtype=np.uint64),
                random.random((len(self.rows) + 1, 1)),
            )
            self._run_chunk(
                parameters[:, [draw]], particles, key, offsets, True, partial(watch, draw)
            )
        return found

    def follow(
        self, parameters: Floats, particles: int, seed: int, progress: Progress
    ) -> tuple[RandomKeys, Floats]:
        """For each draw, the random keys up to the last row of a run that agrees with the data; and
        the log likelihood, which is -inf if the closest run had to do."""
        found = self.run(parameters, particles, stream(seed, "follow"), progress, forgiving=True)
        lost = np.flatnonzero(found.lost_at >= 0)
        # If nearly all were lost, the model cannot match the counts, and the closest must do.
        for attempt in range(1, RETRIES + 1):
            if not 0 < len(lost) < 0.9 * parameters.shape[1] / 2 ** (attempt - 1):
                break
            random = stream(seed, "follow", attempt)
            again = self.run(
                parameters[:, lost], particles * 3**attempt, random, progress, forgiving=True
            )
            found.keys[:, lost], found.log_likelihood[lost] = again.keys, again.log_likelihood
            lost = lost[again.lost_at >= 0]
        found.log_likelihood[lost] = -np.inf
        return RandomKeys(
            found.keys, tuple(float(row.times[-1]) for row in self.rows)
        ), found.log_likelihood


def _weigh(
    observations: ObservationModel, outputs: Outputs, size: int, forgiving: bool
) -> tuple[Floats, Flags]:
    """The log weights as (filter, particle), and which filters had none possible."""
    scores = observations.log_likelihood(outputs).reshape(-1, size)
    is_lost = scores.max(axis=1) == -np.inf
    if forgiving and is_lost.any():
        misses = _misses(observations, outputs).reshape(-1, size)
        is_closest = (misses == misses.min(axis=1, keepdims=True)) & (misses < np.inf)
        scores[is_lost] = np.where(is_closest[is_lost], 0.0, -np.inf)
    return scores, is_lost


def _counted_from(cell: ObservedSeries) -> float:
    """The earliest time at which a count needs the run's running totals."""
    if delayed_counts(*cell.observation.arguments):
        if cell.times[0] % 1:
            raise ShambleError(
                f"With a random engine, a delay needs each count of {cell.name} to be on a whole "
                "day. Use --engine ode, or --method abc-smc."
            )
        return 0.0
    return _rounded_start(cell.since[0]) if cell.observation.counted_flows else cell.times[0]


def _rounded_start(since: float) -> float:
    return np.round(max(since, 0.0), DECIMALS)


def _misses(observations: ObservationModel, outputs: Outputs) -> Floats:
    """How far each run is from a row's counts, as Pearson's statistic."""
    misses = np.where(outputs.status == OK, 0.0, np.inf)
    for prediction in observations.predict(outputs):
        count = prediction.series.counts[0]
        misses += np.nan_to_num(
            np.square(prediction.expected()[0] - count) / (1 + np.abs(count)), nan=1e300
        )
    return misses


def _lookups(
    series: Mapping[str, Floats], totals: Mapping[float, Mapping[str, Floats]], since: float
) -> Lookups:
    """The runs' last time is the row's. Any moment just before it is the last but one."""

    def new(name: str) -> Floats:
        return series[name][-1:] - totals[_rounded_start(since)][name]

    def daily(name: str) -> Floats:
        return np.diff([each[name] for time, each in totals.items() if time % 1 == 0], axis=0)

    return Lookups(lambda name: series[name][-1:], lambda name: series[name][-2:][:1], new, daily)

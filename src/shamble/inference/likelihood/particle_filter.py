"""The bootstrap particle filter: many random runs, thinned at each row to those that fit it."""

from typing import NamedTuple, cast

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Flags, Floats, Integers, Keys
from shamble.common.progress import Progress, unwatched
from shamble.common.streams import stream
from shamble.engines.engine import RandomKeys, Resumable, Trajectories
from shamble.engines.outputs import DECIMALS, Namespace, rows_of
from shamble.engines.status import Status, tally
from shamble.inference.likelihood.problem import ObservedSeries, Problem
from shamble.model.expression import NEW, evaluate
from shamble.runtime.batches import run_in_chunks

PARTICLES_IN_A_CHUNK = 20_000
RETRIES = 4


class Cell(NamedTuple):
    seen: ObservedSeries
    position: int
    since: float


class Row(NamedTuple):
    times: Floats
    """The row's own time comes last, after any that later rows count from."""
    cells: list[Cell]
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
        cells: dict[float, list[Cell]] = {}
        for seen in problem.seen:
            _, times, since = seen.request
            starts = since.clip(0) if seen.observation.counted_flows else times
            for position, (time, start) in enumerate(
                zip(times.round(DECIMALS), starts.round(DECIMALS), strict=True)
            ):
                cells.setdefault(time, []).append(Cell(seen, position, start))
        ends, every_time = sorted(cells), problem.evaluator.times
        earliest = [min(cell.since for cell in cells[end]) for end in ends]
        later = np.minimum.accumulate([np.inf, *earliest[:0:-1]])[::-1]
        stretches = np.split(every_time, np.searchsorted(every_time, ends[:-1], side="right"))
        self.rows = [
            Row(times, cells[end], start)
            for times, end, start in zip(stretches, ends, later, strict=True)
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
                runs = self.engine.resume(saved, row.times, own_keys)
            result.outcomes[:, 0] += tally(runs.status[runs.status != Status.OK])
            result.events[0] += runs.events
            counters = {
                name: values for name, values in runs.series.items() if name.startswith(NEW)
            }
            totals |= {
                time: {n: v[i] for n, v in counters.items()} for i, time in enumerate(row.times)
            }
            log_weights, was_forgiven = self._weigh(row, spread, runs, totals, size, forgiving)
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
            parents = _resample(weights, offsets[number, alive], np.flatnonzero(survives))
            saved = saved.take(parents, axis=0)
            spread = spread if survives.all() else spread.take(parents, axis=1)
            totals = {
                t: {n: v[parents] for n, v in each.items()}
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

    def _weigh(
        self,
        row: Row,
        parameters: Floats,
        runs: Trajectories,
        totals: dict[float, dict[str, Floats]],
        size: int,
        forgiving: bool,
    ) -> tuple[Floats, Flags]:
        """The log weights as (filter, particle), and which filters had none possible."""
        scores = np.where(runs.status == Status.OK, 0.0, -np.inf)[None]
        misses = -scores
        for seen, position, since in row.cells:
            now = rows_of(runs, slice(-1, None))
            namespace = Namespace(
                self.problem.model,
                parameters,
                row.times[-1:],
                now,
                totals[since].__getitem__ if since in totals else now,
            )
            arguments = [evaluate(argument, namespace) for argument in seen.observation.arguments]
            count, distribution = seen.counts[position], seen.observation.distribution
            scores = scores + distribution.score(count, *arguments)
            if forgiving:
                misses = misses + np.nan_to_num(
                    np.square(arguments[0] - count) / (1 + np.abs(count)), nan=1e300
                )
        scores, misses = scores.reshape(-1, size), misses.reshape(-1, size)
        is_lost = scores.max(axis=1) == -np.inf
        if forgiving:
            is_closest = (misses == misses.min(axis=1, keepdims=True)) & (misses < np.inf)
            scores[is_lost] = np.where(is_closest[is_lost], 0.0, -np.inf)
        return scores, is_lost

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


def _resample(weights: Floats, offsets: Floats, filters: Integers) -> Integers:
    """Systematic resampling within each row of weights, as places among all the particles."""
    size, edges = weights.shape[1], np.cumsum(weights, axis=1)
    reached = np.minimum((edges / edges[:, -1:] * size + offsets[:, None]).astype(np.int64), size)
    places = filters[:, None] * size + np.arange(size)
    return places.ravel().repeat(np.diff(reached, axis=1, prepend=0).ravel())

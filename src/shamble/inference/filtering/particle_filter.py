"""The particle filter: many random runs, thinned at each row to those that fit it.

From Gordon, Salmond and Smith, "Novel approach to nonlinear/non-Gaussian Bayesian state
estimation" (1993). Runs are left to chance, except that they are guided to exact counts.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats, Integers, Keys
from shamble.common.progress import Progress, unwatched
from shamble.common.words import listed
from shamble.engines.engine import Guidance, Resumable, Trajectories
from shamble.engines.observation.densities import add_log_density
from shamble.engines.observation.predictions import ObservationModel, Prediction
from shamble.engines.outputs.evaluator import Outputs
from shamble.engines.status import OK, Status, tally
from shamble.inference.filtering.paths import ParticlePaths
from shamble.inference.filtering.steps import RunningTotals, filter_steps
from shamble.inference.filtering.targets import targets_of
from shamble.inference.filtering.weights import Resampled, resample_filters
from shamble.inference.likelihood.member import Member
from shamble.model.probability.blocks import DriftPath
from shamble.runtime.batches import run_in_chunks
from shamble.runtime.workers import stop_if_cancelled

# Measured: with fewer, each row's fixed costs show, and with more, the states leave the cache.
PARTICLES_IN_A_CHUNK = 16_000
# Where a filter starts, before any tuning.
USUAL_PARTICLES = 100


class Filtered(NamedTuple):
    """Filters are on the last axis. Those that go by step are empty unless they are `Wanted`."""

    log_likelihood: Floats
    lost_at: Integers
    """The step at which it lost its last particle, or -1."""
    outcomes: Integers
    events: Integers
    levels: Floats
    """The drifting paths of one surviving line of descent, one after another."""
    by_step: Floats
    """The log likelihood of each step's counts, given those before."""
    ess: Floats
    keys: Keys
    """That line's random stream in each step."""
    guidance: Floats
    """And for each guided step, what it needed and then its log ratio."""


class Wanted(NamedTuple):
    by_step: bool = False
    line_of_descent: bool = False
    is_forgiving: bool = False
    """Whether a filter that has no possible particle goes on from the closest."""
    watch: Callable[[Prediction], None] | None = None


NOTHING_MORE = Wanted()


class ParticleFilter:
    def __init__(self, member: Member, draws_paths: bool = False) -> None:
        """If it does not draw the drifting paths, they are given with the parameters."""
        self.member, self.steps = member, filter_steps(member)
        blocks = member.transform.own_blocks
        self.paths = [block for block in blocks if isinstance(block, DriftPath) and draws_paths]
        self.targets = targets_of(member.model, self.engine, self.steps)

    @property
    def engine(self) -> Resumable:
        return cast(Resumable, self.member.evaluator.engine)

    def run(
        self,
        parameters: Floats,
        particles: int,
        random: Generator,
        progress: Progress = unwatched,
        wanted: Wanted = NOTHING_MORE,
    ) -> Filtered:
        """One filter for each column of parameters."""
        count, threads = parameters.shape[1], self.member.threads
        keys, offsets = self._randomness(count, particles, random)
        whole = self.blank(count, wanted)

        def work(part: slice) -> Filtered:
            chunk = _Chunk(self, parameters[:, part], particles, wanted)
            return chunk.run(keys[part], offsets[:, part])

        chunks = threads * max(1, -(-count * particles // (PARTICLES_IN_A_CHUNK * threads)))
        size = max(1, -(-count // chunks))
        run_in_chunks(work, whole, size, threads, progress, even_out=False, draws=parameters)
        return whole

    def watch(
        self,
        parameters: Floats,
        particles: int,
        random: Generator,
        watch: Callable[[Prediction], None],
    ) -> None:
        """Show each count's distribution in all the filters' particles, given the earlier rows."""
        chunk = _Chunk(self, parameters, particles, Wanted(is_forgiving=True, watch=watch))
        chunk.run(*self._randomness(parameters.shape[1], particles, random))

    def _randomness(self, count: int, particles: int, random: Generator) -> tuple[Keys, Floats]:
        """Each filter's first key, and its offsets for resampling."""
        first_key, steps = random.integers(2**63, dtype=np.uint64), len(self.steps)
        keys = first_key + np.arange(count, dtype=np.uint64) * np.uint64(steps * particles)
        return keys, random.random((steps + 1, count))

    def counts_of(self, step: int) -> str:
        """As the user would look for them. A step with none stands for the next that has some."""
        own = next(later for later in self.steps[step:] if later.observations.series)
        return listed(self.member.cell(series, 0) for series in own.observations.series)

    def blank(self, count: int, wanted: Wanted) -> Filtered:
        steps, guided = len(self.steps), sum(len(e.combinations) + 1 for e in self.targets.values())
        return Filtered(
            np.zeros(count),
            np.full(count, -1),
            np.zeros((len(Status), count), np.int64),
            np.zeros(count, np.int64),
            np.zeros((sum(path.size for path in self.paths), count)),
            np.full((steps * wanted.by_step, count), np.nan),
            np.zeros((steps * wanted.by_step, count)),
            np.zeros((steps * wanted.line_of_descent, count), np.uint64),
            np.zeros((guided * wanted.line_of_descent, count)),
        )


class _Chunk:
    """Several filters, whose particles are run as one batch."""

    def __init__(
        self, whole: ParticleFilter, parameters: Floats, size: int, wanted: Wanted
    ) -> None:
        self.filter, self.size, self.wanted = whole, size, wanted
        self.model, self.result = whole.member.model, whole.blank(parameters.shape[1], wanted)
        self.runs = whole.engine.begin(parameters.repeat(size, axis=1))
        self.paths = ParticlePaths(self.model.parts, whole.paths, self.runs.parameters)
        self.totals = RunningTotals(self.model)
        self.ancestry: list[Integers] = []
        self.guided: dict[int, Floats] = {}

    def run(self, keys: Keys, offsets: Floats) -> Filtered:
        result, parents, guidance = self.result, None, None
        own_keys = np.add.outer(keys, np.arange(self.size, dtype=np.uint64)).ravel()
        for number, step in enumerate(self.filter.steps):
            stop_if_cancelled()
            step_keys = own_keys + np.uint64(number * self.size)
            self.paths.extend(step.times[-1], step_keys, parents)
            runs, log_weights = self._advance(number, step_keys, parents, guidance)
            parents = self._resample(number, log_weights, offsets[number]).parents
            if result.log_likelihood.max() == -np.inf:
                return result
            self.totals.carry_on(step, runs, parents)
            targets = self.filter.targets.get(number + 1)
            guidance = targets.given(self.model, runs.series, parents) if targets else None
        if self.ancestry:
            self._trace(own_keys, offsets[-1])
        return result

    def _advance(
        self, number: int, keys: Keys, parents: Integers | None, guidance: Guidance | None
    ) -> tuple[Trajectories, Floats]:
        """The runs, and their log weights by (filter, particle)."""
        step, watch = self.filter.steps[number], self.wanted.watch
        if watch and guidance:
            unguided = self.runs.advance(step.times, ~keys, parents)
            self.runs.undo()
            outputs = self.totals.outputs(step, self.runs.parameters, unguided)
            for prediction in step.observations.predict(outputs):
                watch(prediction)
        runs = self.runs.advance(step.times, keys, parents, guidance)
        self.result.events[0] += runs.events
        log_weights = self.runs.log_ratios.copy()
        if guidance and self.wanted.line_of_descent:
            self.guided[number] = np.vstack([guidance.needed, log_weights])
        if runs.status.any():
            self.result.outcomes[:, 0] += tally(runs.status[runs.status > OK])
            log_weights[runs.status != OK] = -np.inf
        outputs = self.totals.outputs(step, self.runs.parameters, runs)
        for prediction in step.observations.predict(outputs):
            add_log_density(prediction, log_weights)
            if watch and not guidance:
                watch(prediction)
        log_weights = log_weights.reshape(-1, self.size)
        if self.wanted.is_forgiving and (is_lost := log_weights.max(axis=1) == -np.inf).any():
            misses = _misses(step.observations, outputs).reshape(-1, self.size)
            is_closest = (misses == misses.min(axis=1, keepdims=True)) & (misses < np.inf)
            log_weights[is_lost] = np.where(is_closest[is_lost], 0.0, -np.inf)
            self.result.lost_at[is_lost] = number
        return runs, log_weights

    def _resample(self, number: int, log_weights: Floats, offsets: Floats) -> Resampled:
        result, found = self.result, resample_filters(log_weights, offsets)
        result.lost_at[(found.ess == 0) & (result.log_likelihood > -np.inf)] = number
        result.log_likelihood[:] += found.log_likelihood
        if self.wanted.by_step:
            result.by_step[number], result.ess[number] = found.log_likelihood, found.ess
        if self.wanted.line_of_descent or self.filter.paths:
            self.ancestry.append(found.parents.astype(np.int32))
        return found

    def _trace(self, keys: Keys, offsets: Floats) -> None:
        """Follow one of each filter's last particles back to the start."""
        lines = np.empty((len(self.ancestry), len(offsets)), np.int64)
        chosen = np.arange(len(offsets)) * self.size + (offsets * self.size).astype(np.int64)
        for number in reversed(range(len(lines))):
            lines[number] = chosen = self.ancestry[number][chosen]
        if self.filter.paths:
            self.result.levels[:] = np.vstack(self.paths.along(lines))
        if self.wanted.line_of_descent:
            strides = np.arange(len(lines), dtype=np.uint64) * np.uint64(self.size)
            self.result.keys[:] = keys[lines] + strides[:, None]
        if self.guided:
            own = [guide[:, lines[number]] for number, guide in self.guided.items()]
            self.result.guidance[:] = np.vstack(own)


def _misses(observations: ObservationModel, outputs: Outputs) -> Floats:
    """How far each run is from a row's counts, as Pearson's statistic."""
    misses = np.where(outputs.status == OK, 0.0, np.inf)
    for prediction in observations.predict(outputs):
        count = prediction.series.counts[0]
        misses += np.nan_to_num(
            np.square(prediction.expected()[0] - count) / (1 + np.abs(count)), nan=1e300
        )
    return misses

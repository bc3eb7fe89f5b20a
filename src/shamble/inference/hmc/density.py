"""The log posterior on a tape, and its value and gradient at many points."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.compile.tape import Rows, Tape, find_gradient, run_sweep
from shamble.compile.tape_code import TAPE_LANES
from shamble.engines.observation.predictions import ObservedSeries
from shamble.engines.taped.counts import TapedCounts, needed_times
from shamble.engines.taped.run import TapedRun
from shamble.inference.hmc.coordinates import Coordinates
from shamble.inference.likelihood.member import Member
from shamble.inference.likelihood.problem import Problem
from shamble.inference.mode.moments import Moments, moments_of
from shamble.model.expressions.parser import parse_formula
from shamble.runtime.workers import stop_if_cancelled


class TapedDensity:
    def __init__(self, tape: Tape, terms: Sequence[Rows]) -> None:
        self.tape, self.size = tape, len(tape.unknowns)
        self.sweeps = tape.sweeps(tape.total(terms))
        self.unknowns = slice(tape.unknowns[0], tape.unknowns[0] + self.size)
        self._own = threading.local()

    @property
    def memory(self) -> tuple[Floats, Floats]:
        """This thread's values and adjoints."""
        if not hasattr(self._own, "memory"):
            self._own.memory = self.tape.new_memory(self.sweeps)
        return self._own.memory

    def _blocks(self, points: Floats) -> Iterator[tuple[slice, int]]:
        values, _ = self.memory
        for first in range(0, points.shape[1], TAPE_LANES):
            stop_if_cancelled()
            part = points[:, first : first + TAPE_LANES]
            values[self.unknowns, : part.shape[1]] = part
            yield slice(first, first + TAPE_LANES), part.shape[1]

    def values(self, points: Floats, rows: Rows) -> Floats:
        """What these rows hold, for each column of points."""
        sweeps, (values, adjoints) = self.sweeps, self.memory
        found = np.empty((*np.shape(rows), points.shape[1]))
        for part, lanes in self._blocks(points):
            for sweep in (sweeps.forward, sweeps.terms):
                run_sweep(sweep, sweeps.operands, values, adjoints)
            found[..., part] = values[rows, :lanes]
        return found

    def log_density(self, points: Floats) -> Floats:
        found = self.values(points, self.sweeps.target)
        return np.where(np.isfinite(found), found, -np.inf)

    def gradient(self, points: Floats) -> Floats:
        found, (values, adjoints) = np.empty(points.shape), self.memory
        for part, lanes in self._blocks(points):
            find_gradient(self.sweeps, values, adjoints)
            found[:, part] = adjoints[self.unknowns, :lanes]
        return found


class TapedPosterior(TapedDensity):
    """Over `Coordinates`, with the equations solved in steps of at most `step`."""

    def __init__(
        self, problem: Problem, coordinates: Coordinates, step: float, typical: Floats
    ) -> None:
        """Fitted delays are followed as far as they reach at the `typical` points."""
        tape, self.step = Tape(problem.transform.size, problem.first.model.parts.groups.cells), step
        self.series: list[ObservedSeries] = []
        self.arguments: list[Any] = []
        given, prior = coordinates.on_tape(tape)
        values = problem.transform.named(coordinates.to_draws(typical))
        self._true: list[Rows] = []
        self._smooth: list[Rows] = []
        for part in problem.embeddings:
            self._add_likelihood(tape, part.member, part.own(given), part.own(values))
        self.smooth_likelihood = tape.total(self._smooth)
        """It ignores any rounding, so as to have a gradient. The target is made of this."""
        self.likelihood = tape.total(self._true)
        super().__init__(tape, [self.smooth_likelihood, *prior])

    def _add_likelihood(
        self, tape: Tape, member: Member, given: dict[str, Rows], typical: Mapping[str, Floats]
    ) -> None:
        model, series = member.model, member.observations.series
        counted = set().union(*(one.observation.counted_flows for one in series))
        times, today = needed_times(series), member.counts.days[-1]
        run = TapedRun(tape, model, member.solver, given, counted, times, today, self.step)
        counts = TapedCounts(run, {**model.parameters, **typical})
        arguments = [counts.arguments(one) for one in series]
        self.series += series
        self.arguments += arguments
        self.steps = len(run.knots) - 1
        is_sound = parse_formula("0 if start >= 0 else log(start)")
        starts = tape.apply(is_sound, {"start": np.ravel([*run.starts.values()])}, is_term=True)
        true, smooth = zip(*map(counts.log_densities, series, arguments), strict=True)
        self._true += [*true, starts]
        self._smooth += [*smooth, starts]

    def log_likelihood(self, points: Floats) -> Floats:
        found = self.values(points, self.likelihood)
        return np.where(np.isfinite(found), found, -np.inf)

    def moments(self, points: Floats) -> Moments:
        rows = [
            np.broadcast_to(argument, len(series.times))
            for series, own in zip(self.series, self.arguments, strict=True)
            for argument in own
        ]
        values = iter(
            np.split(self.values(points, np.concatenate(rows)), np.cumsum([*map(len, rows)]))
        )
        return moments_of(self.series, ([next(values) for _ in own] for own in self.arguments))

"""The counts, cut into the stretches between a filter's resamplings."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.diagnostics import Advice
from shamble.common.errors import ShambleError
from shamble.engines.engine import Trajectories
from shamble.engines.observation.predictions import ObservationModel, ObservedSeries
from shamble.engines.outputs.evaluator import DECIMALS, Lookups, Outputs, evaluate_request
from shamble.engines.outputs.group_series import with_groups
from shamble.inference.likelihood.member import Member
from shamble.model.expressions.names import NEW, delayed_counts
from shamble.model.model import Model


class FilterStep(NamedTuple):
    times: Floats
    """The row's own time comes last, after any that later rows count from."""
    observations: ObservationModel
    """Of the row's own counts. There are none if it only begins the next one's guidance."""
    still_needed: float
    """The earliest time that a later row counts from."""


def filter_steps(member: Member) -> list[FilterStep]:
    cells: dict[float, list[ObservedSeries]] = {}
    for series in member.observations.series:
        series = series._replace(times=series.times.round(DECIMALS))
        for place, time in enumerate(series.times):
            cells.setdefault(time, []).append(series.at([place]))
        if not series.observation.distribution.formula:
            is_new = bool(series.observation.counted_flows)
            for start in map(start_of, series.since) if is_new else [0.0]:
                cells.setdefault(start, [])
    ends, every_time = sorted(cells), np.union1d(member.evaluator.times, [*cells])
    earliest = [min(map(_counted_from, cells[end]), default=end) for end in ends]
    later = np.minimum.accumulate([np.inf, *earliest[:0:-1]])[::-1]
    spans = np.split(every_time, np.searchsorted(every_time, ends[:-1], side="right"))
    return [
        FilterStep(times, ObservationModel(cells[end]), start)
        for times, end, start in zip(spans, ends, later, strict=True)
    ]


def _counted_from(cell: ObservedSeries) -> float:
    """The earliest time at which a count needs the run's running totals."""
    if delayed_counts(*cell.observation.arguments):
        if cell.times[0] % 1:
            raise ShambleError(
                f"With a random engine, a delay needs each count of {cell.name} to be on a "
                "whole day.",
                Advice("Use {}, or {}.", "--engine ode", "--method abc-smc"),
            )
        return 0.0
    return start_of(cell.since[0]) if cell.observation.counted_flows else cell.times[0]


def start_of(since: float) -> float:
    return float(np.float64(max(since, 0.0)).round(DECIMALS))


class RunningTotals:
    """Each counted flow's, by (time, particle), at the times that later rows count from."""

    def __init__(self, model: Model) -> None:
        self.model, self.times = model, np.empty(0)
        self.totals: dict[str, Floats] = {}

    def outputs(self, step: FilterStep, parameters: Floats, runs: Trajectories) -> Outputs:
        """What the step's counts need, once the runs have been taken through it."""
        groups, times = self.model.parts.groups, np.append(self.times, step.times)
        series, totals = (with_groups(record, groups) for record in (runs.series, self._and(runs)))
        values = [
            evaluate_request(
                self.model, parameters, request, _lookups(series, times, totals, request.since[0])
            )
            for request in step.observations.requests
        ]
        return Outputs(values, runs.status)

    def carry_on(self, step: FilterStep, runs: Trajectories, parents: Integers) -> None:
        times = np.append(self.times, step.times)
        first = np.searchsorted(times, step.still_needed)
        self.totals = {
            name: values[first:].take(parents, axis=-1) for name, values in self._and(runs).items()
        }
        self.times = times[first:]

    def _and(self, runs: Trajectories) -> dict[str, Floats]:
        return {
            name: np.concatenate([self.totals[name], values]) if self.totals else values
            for name, values in runs.series.items()
            if name.startswith(NEW)
        }


def _lookups(
    series: Mapping[str, Floats], times: Floats, totals: Mapping[str, Floats], since: float
) -> Lookups:
    """The runs' last time is the row's. Any moment just before it is the last but one."""

    def new(name: str) -> Floats:
        return totals[name][-1:] - totals[name][np.searchsorted(times, start_of(since))]

    def daily(name: str) -> Floats:
        return np.diff(totals[name][times % 1 == 0], axis=0)

    return Lookups(lambda name: series[name][-1:], lambda name: series[name][-2:][:1], new, daily)

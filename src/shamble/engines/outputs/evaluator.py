"""The values of expressions at chosen moments of a batch of runs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.diagnostics import Advice
from shamble.common.errors import ShambleError
from shamble.common.progress import Progress, unwatched
from shamble.engines.engine import RandomKeys
from shamble.engines.mechanics.schedule import scheduled_value, weekday_rows
from shamble.engines.observation.reporting import delayed_events, weekday_shares, whole_days
from shamble.engines.outputs import next_generation
from shamble.engines.outputs.group_series import with_groups
from shamble.engines.solver import Solver
from shamble.engines.status import Status
from shamble.engines.table import make_engine
from shamble.model.dating import require_calendar
from shamble.model.expressions.expression import Expr, evaluate
from shamble.model.expressions.names import (
    EACH,
    EVERYONE,
    NEW,
    THEN,
    TIME,
    TODAY,
    WEEKDAY,
    counted_flows,
    delayed_counts,
    flow_and_delays,
)
from shamble.model.model import Model
from shamble.model.reproduction import GROWTH, NEXT_GENERATION
from shamble.runtime.batches import chunk_size, run_in_chunks

MAX_VALUES = 250_000_000
MAX_DAYS_WITH_DELAYS = 1_000_000
# Times that differ only by rounding, such as 0.3 and 0.4 - 0.1, are one moment.
DECIMALS = 10
# Long enough before a time to be another moment, and too short for anything else to happen.
SHORTLY = 1e-8

SeriesLookup = Callable[[str], Floats]


class OutputRequest(NamedTuple):
    """Expressions to evaluate at some times. new(flow) counts from `since` up to each time."""

    exprs: Sequence[Expr]
    times: Floats
    since: Floats
    is_observed: bool = False
    """Whether it is for counts, which see a drifting parameter as it was just before."""


class Outputs(NamedTuple):
    values: list[list[Floats]]
    """For each request and each of its expressions, an array that broadcasts to (time, run)."""
    status: Integers
    events: int = 0

    def split(self, *sizes: int) -> list["Outputs"]:
        """For the first so many requests, the next so many, and so on; and then for the rest."""
        edges = [0, *np.cumsum(sizes).tolist(), len(self.values)]
        return [self._replace(values=self.values[a:b]) for a, b in pairwise(edges)]

    def of_runs(self, runs: Integers) -> "Outputs":
        values = [[series[:, runs] for series in group] for group in self.values]
        return Outputs(values, self.status[runs], self.events)


class OutputEvaluator:
    """Runs a model once for each draw, and meets several requests from that run."""

    def __init__(self, model: Model, solver: Solver, requests: Sequence[OutputRequest]) -> None:
        require_calendar(model)
        self.model, self.solver, self.requests = model, solver, requests
        counted = [counted_flows(*request.exprs) for request in requests]
        self.engine = make_engine(model, solver, set().union(*counted))
        ends = [np.round(request.times, DECIMALS) for request in requests]
        starts: list[Floats] = [
            request.since.clip(0).round(DECIMALS) if flows else end
            for request, flows, end in zip(requests, counted, ends, strict=True)
        ]
        lasts = [
            moment_before(end) if self._looks_back(request) else end
            for request, end in zip(requests, ends, strict=True)
        ]
        waiting = [request.times for request in requests if delayed_counts(*request.exprs)]
        days = whole_days(np.concatenate(waiting)) if waiting else np.empty(0)
        if len(days) > MAX_DAYS_WITH_DELAYS:
            raise ShambleError(f"A model with delays may run for {MAX_DAYS_WITH_DELAYS:,} days.")
        self.times: Floats = np.unique(np.concatenate([*ends, *starts, *lasts, days]))
        self._days = np.searchsorted(self.times, days)
        self._rows = [
            np.searchsorted(self.times, moments)
            for moments in zip(starts, lasts, ends, strict=True)
        ]
        self.chunk = chunk_size(len(self.times) * self.engine.width)

    def __reduce__(
        self,
    ) -> tuple[type["OutputEvaluator"], tuple[Model, Solver, Sequence[OutputRequest]]]:
        """Machine code cannot travel, so a worker compiles its own."""
        return OutputEvaluator, (self.model, self.solver, self.requests)

    def chunk_for(self, runs: int) -> int:
        return (
            min(self.chunk, -(-runs // self.solver.kind.fewest_chunks))
            if self.solver.kind.fewest_chunks > 1
            else self.chunk
        )

    def _looks_back(self, request: OutputRequest) -> bool:
        changing = self.model.parts.changing
        return any(
            counted_flows(expr) and not expr.names.isdisjoint(changing) for expr in request.exprs
        )

    def evaluate_chunk(self, parameters: Floats, random_keys: RandomKeys | None = None) -> Outputs:
        """For one chunk of a batch, on this thread."""
        runs = self.engine.run(parameters, self.times, random_keys)
        series = with_groups(runs.series, self.model.parts.groups)
        values = [
            evaluate_request(self.model, parameters, request, _lookups(series, self._days, *rows))
            for request, rows in zip(self.requests, self._rows, strict=True)
        ]
        return Outputs(values, runs.status, runs.events)

    def evaluate_batch(
        self,
        parameters: Floats,
        threads: int,
        random_keys: RandomKeys | None = None,
        progress: Progress = unwatched,
    ) -> Outputs:
        """For a whole batch, in full (time, run) arrays, with NaN where a run failed."""
        runs = parameters.shape[1]
        size = runs * sum(len(q.exprs) * len(q.times) for q in self.requests)
        if size > MAX_VALUES:
            raise ShambleError(
                f"That would make {size:,} numbers, and the limit is {MAX_VALUES:,}.",
                Advice("Ask for fewer runs or days, or a longer {}.", "--every"),
            )
        values = [[np.empty((len(q.times), runs)) for _ in q.exprs] for q in self.requests]
        status = np.empty(runs, np.int64)

        def work(part: slice) -> list[Floats | Integers]:
            outputs = self.evaluate_chunk(parameters[:, part], random_keys and random_keys.of(part))
            found = [value for group in outputs.values for value in group]
            if (failed := outputs.status != Status.OK).any():
                found = [np.where(failed, np.nan, value) for value in found]
            return [outputs.status, *found]

        into = [status, *(value for group in values for value in group)]
        run_in_chunks(work, into, self.chunk_for(runs), threads, progress)
        return Outputs(values, status)


class Namespace(Mapping[str, Floats]):
    """What each name is worth at some times, worked out only when it is asked for."""

    def __init__(
        self,
        model: Model,
        parameters: Floats,
        request: OutputRequest,
        lookups: "Lookups",
        looks_back: bool,
    ) -> None:
        self.model = model
        self.parameters = parameters
        self.request = request
        self.lookups = lookups
        self.looks_back = looks_back
        self.known = dict(zip([*model.parts.parameters, TODAY], parameters, strict=False))
        self.known[TIME], self.changing = request.times[:, None], {*model.parts.changing}

    def __getitem__(self, name: str) -> Floats:
        if name in self.changing:
            return self.lookups.just_before(name) if self.looks_back else self.lookups.now(name)
        if name not in self.known:
            self.known[name] = self._find(name)
        return self.known[name]

    def _find(self, name: str) -> Floats:
        parts, (_, times, since, is_observed) = self.model.parts, self.request
        if name in (NEXT_GENERATION, GROWTH):
            return next_generation.find(name, parts, self, (len(times), self.parameters.shape[1]))
        if name.startswith(EVERYONE):
            return np.sum(
                [self[compartment + name.removeprefix(EVERYONE)] for compartment in parts.starts],
                axis=0,
            )
        if EACH in name:
            cells = self.lookups.now(name).swapaxes(0, 1)
            return cells.reshape(*parts.groups.cells, *cells.shape[1:])
        if THEN in name and name.startswith(NEW):
            daily = np.maximum(self.lookups.daily(NEW + flow_and_delays(name)[0]), 0)
            return delayed_events(parts, name, daily, self.known, since, times)
        if name.startswith(NEW):
            return np.maximum(self.lookups.new(name), 0)
        if name.startswith(WEEKDAY):
            factors = self.parameters[weekday_rows(parts, name.removeprefix(WEEKDAY))]
            return weekday_shares(since, times) @ factors
        if name in parts.varying:
            return scheduled_value(
                self.model, name, self.parameters, times, self.looks_back or is_observed
            )
        return self.lookups.now(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.known)

    def __len__(self) -> int:
        return len(self.known)


class Lookups(NamedTuple):
    """The recorded series for some times, by name."""

    now: SeriesLookup
    just_before: SeriesLookup
    new: SeriesLookup
    """A counted flow's events in the interval that ends at each time."""
    daily: SeriesLookup
    """Its events on each day from day 1, if any expression has a delay."""


def evaluate_request(
    model: Model, parameters: Floats, request: OutputRequest, lookups: Lookups
) -> list[Floats]:
    """Beside new(flow), a parameter has the value that held at the end of the interval."""
    namespaces = {
        looks_back: Namespace(model, parameters, request, lookups, looks_back)
        for looks_back in (True, False)
    }
    return [evaluate(expr, namespaces[bool(counted_flows(expr))]) for expr in request.exprs]


def moment_before(times: Floats) -> Floats:
    return (times - np.maximum(SHORTLY, SHORTLY * 1e-3 * times)).clip(0).round(DECIMALS)


def window_sums(increments: Floats, first: Integers, last: Integers) -> Floats:
    """The sums of rows after `first` and up to `last`.

    They are built from blocks that double in size. A difference of running totals would lose a
    small sum in the rounding of a large one.
    """
    lengths, sums, block = last - first, np.zeros((len(last), increments.shape[1])), increments
    for power in range(int(lengths.max()).bit_length()):
        if power:
            block = block[: -(2 ** (power - 1))] + block[2 ** (power - 1) :]
        takes = np.flatnonzero(lengths >> power & 1)
        sums[takes] += block[first[takes] + 1 + lengths[takes] % 2**power]
    return sums


def _lookups(
    series: Mapping[str, Floats], days: Integers, starts: Integers, lasts: Integers, ends: Integers
) -> Lookups:
    # A slice copies nothing.
    rows = slice(ends[0], ends[-1] + 1) if (ends[1:] - ends[:-1] == 1).all() else ends

    def new(name: str) -> Floats:
        return (
            series[name][rows]
            if (ends - starts == 1).all()
            else window_sums(series[name], starts, ends)
        )

    def daily(name: str) -> Floats:
        if (np.diff(days) == 1).all():
            return series[name][days[1:]]
        return window_sums(series[name], days[:-1], days[1:])

    return Lookups(lambda name: series[name][rows], lambda name: series[name][lasts], new, daily)

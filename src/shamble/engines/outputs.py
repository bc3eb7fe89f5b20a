"""The values of expressions at chosen moments of a batch of runs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.errors import ShambleError
from shamble.common.progress import Progress, unwatched
from shamble.engines.engine import RandomKeys, Trajectories
from shamble.engines.solver import Solver
from shamble.engines.status import Status
from shamble.engines.table import make_engine
from shamble.model.expression import EVERYONE, NEW, TIME, TODAY, Expr, counted_flows, evaluate
from shamble.model.model import Model
from shamble.runtime.batches import chunk_size, run_in_chunks

MAX_VALUES = 250_000_000
# Times that differ only by rounding, such as 0.3 and 0.4 - 0.1, are one moment.
DECIMALS = 10

SeriesLookup = Callable[[str], Floats]


class OutputRequest(NamedTuple):
    """Expressions to evaluate at some times. new(flow) counts from `since` up to each time."""

    exprs: Sequence[Expr]
    times: Floats
    since: Floats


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
        values = [[each[:, runs] for each in group] for group in self.values]
        return Outputs(values, self.status[runs], self.events)


class OutputEvaluator:
    """Runs a model once for each draw, and meets several requests from that run."""

    def __init__(self, model: Model, solver: Solver, requests: Sequence[OutputRequest]) -> None:
        self.model, self.solver, self.requests = model, solver, requests
        counted = [counted_flows(*request.exprs) for request in requests]
        self.engine = make_engine(model, solver, set().union(*counted))
        ends = [np.round(request.times, DECIMALS) for request in requests]
        starts: list[Floats] = [
            request.since.clip(0).round(DECIMALS) if flows else end
            for request, flows, end in zip(requests, counted, ends, strict=True)
        ]
        self.times: Floats = np.unique(np.concatenate(ends + starts))
        self._rows = [
            (self._rows_at(a), self._rows_at(b)) for a, b in zip(starts, ends, strict=True)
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

    def _rows_at(self, times: Floats) -> Integers | slice:
        """Where these times are recorded: a slice if possible, since that copies nothing."""
        rows = np.searchsorted(self.times, times)
        return slice(rows[0], rows[-1] + 1) if np.all(np.diff(rows) == 1) else rows

    def evaluate_chunk(self, parameters: Floats, random_keys: RandomKeys | None = None) -> Outputs:
        """For one chunk of a batch, on this thread."""
        runs = self.engine.run(parameters, self.times, random_keys)
        values = []
        for request, (starts, ends) in zip(self.requests, self._rows, strict=True):
            namespace = Namespace(
                self.model, parameters, request.times, rows_of(runs, ends), rows_of(runs, starts)
            )
            values.append([evaluate(expr, namespace) for expr in request.exprs])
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
                f"That would make {size:,} numbers, and the limit is {MAX_VALUES:,}. "
                "Ask for fewer runs or days, or a longer --every."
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
    """What each name is worth at some times, worked out only when it is asked for.

    `now` holds the recorded series at those times, and `before` the running totals at the start of
    each interval.
    """

    def __init__(
        self,
        model: Model,
        parameters: Floats,
        times: Floats,
        now: SeriesLookup,
        before: SeriesLookup,
    ) -> None:
        self.compartments, self.now, self.before = model.compartments, now, before
        self.known = dict(zip([*model.parameters, TODAY], parameters, strict=True))
        self.known[TIME] = times[:, None]
        for name in model._parts.changing:
            del self.known[name]

    def __getitem__(self, name: str) -> Floats:
        if name.startswith(NEW):
            return np.maximum(self.now(name) - self.before(name), 0)
        if name == EVERYONE:
            return np.sum([*map(self.now, self.compartments)], axis=0)
        return self.known[name] if name in self.known else self.now(name)

    def __iter__(self) -> Iterator[str]:
        return iter([*self.known, *self.compartments])

    def __len__(self) -> int:
        return len(self.known) + len(self.compartments)


def rows_of(runs: Trajectories, rows: Integers | slice) -> SeriesLookup:
    return lambda name: runs.series[name][rows]

"""The values of expressions at chosen moments of a batch of runs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.errors import ShambleError
from shamble.common.progress import Progress, unwatched
from shamble.engines.batches import piece_size, run_in_pieces
from shamble.engines.engine import Solver, Trajectories, make_engine
from shamble.engines.status import Status
from shamble.model.expression import EVERYONE, NEW, TIME, TODAY, Expr, counted_flows, evaluate
from shamble.model.model import Model

MAX_VALUES = 250_000_000
# Times that differ only by rounding, such as 0.3 and 0.4 - 0.1, are one moment.
DECIMALS = 10


class Question(NamedTuple):
    """Expressions to evaluate at some times. new(flow) counts from `since` up to each time."""

    exprs: Sequence[Expr]
    times: Floats
    since: Floats


class Answers(NamedTuple):
    values: list[list[Floats]]
    """For each question and each of its expressions, an array that broadcasts to (time, run)."""
    status: Integers


class Probe:
    """Runs a model once for each draw, and answers several questions from that run."""

    def __init__(self, model: Model, solver: Solver, questions: Sequence[Question]) -> None:
        self.model, self.questions = model, questions
        counted = [counted_flows(*question.exprs) for question in questions]
        self.engine = make_engine(model, solver, set().union(*counted))
        ends = [np.round(question.times, DECIMALS) for question in questions]
        starts: list[Floats] = [
            question.since.clip(0).round(DECIMALS) if flows else end
            for question, flows, end in zip(questions, counted, ends, strict=True)
        ]
        self.times: Floats = np.unique(np.concatenate(ends + starts))
        self._rows = [
            (self._rows_at(a), self._rows_at(b)) for a, b in zip(starts, ends, strict=True)
        ]
        self.piece = piece_size(len(self.times) * self.engine.width)

    def _rows_at(self, times: Floats) -> Integers | slice:
        """Where these times are recorded: a slice if possible, since that copies nothing."""
        rows = np.searchsorted(self.times, times)
        return slice(rows[0], rows[-1] + 1) if np.all(np.diff(rows) == 1) else rows

    def ask(self, parameters: Floats) -> Answers:
        """Answer for one piece of a batch, on this thread."""
        runs = self.engine.run(parameters, self.times)
        values = []
        for question, (starts, ends) in zip(self.questions, self._rows, strict=True):
            moment = _Moment(self.model, parameters, runs, question.times, starts, ends)
            values.append([evaluate(expr, moment) for expr in question.exprs])
        return Answers(values, runs.status)

    def ask_all(self, parameters: Floats, threads: int, progress: Progress = unwatched) -> Answers:
        """Answer for a whole batch, in full (time, run) arrays, with NaN where a run failed."""
        runs = parameters.shape[1]
        size = runs * sum(len(q.exprs) * len(q.times) for q in self.questions)
        if size > MAX_VALUES:
            raise ShambleError(
                f"That would make {size:,} numbers, and the limit is {MAX_VALUES:,}. "
                "Ask for fewer runs or days, or a longer --every."
            )
        values = [[np.empty((len(q.times), runs)) for _ in q.exprs] for q in self.questions]
        status = np.empty(runs, np.int64)

        def work(part: slice) -> list[Floats | Integers]:
            answers = self.ask(parameters[:, part])
            found = [value for group in answers.values for value in group]
            if (failed := answers.status != Status.OK).any():
                found = [np.where(failed, np.nan, value) for value in found]
            return [answers.status, *found]

        into = [status, *(value for group in values for value in group)]
        run_in_pieces(work, into, self.piece, threads, progress)
        return Answers(values, status)


class _Moment(Mapping[str, Floats]):
    """What each name is worth at a question's times, worked out only when it is asked for."""

    def __init__(
        self,
        model: Model,
        parameters: Floats,
        runs: Trajectories,
        times: Floats,
        starts: Integers | slice,
        ends: Integers | slice,
    ) -> None:
        self.compartments, self.series = model.compartments, runs.series
        self.starts, self.ends = starts, ends
        self.known = dict(zip([*model.parameters, TODAY], parameters, strict=True))
        self.known[TIME] = times[:, None]

    def __getitem__(self, name: str) -> Floats:
        if name.startswith(NEW):
            running = self.series[name]
            return np.maximum(running[self.ends] - running[self.starts], 0)
        if name == EVERYONE:
            return np.sum([self[compartment] for compartment in self.compartments], axis=0)
        return self.series[name][self.ends] if name in self.series else self.known[name]

    def __iter__(self) -> Iterator[str]:
        return iter({**self.known, **self.series})

    def __len__(self) -> int:
        return len({**self.known, **self.series})

"""A model set against counts: what every method is given to work on."""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Flags, Floats, Integers
from shamble.common.errors import ShambleError
from shamble.common.words import counted, listed, note, quoted, rounded
from shamble.data.tables.counts import Counts
from shamble.engines.engine import Solver, parameter_batch
from shamble.engines.outputs import Probe, Question
from shamble.engines.status import Status
from shamble.inference.budget import Budget
from shamble.inference.likelihood.transforms import Space
from shamble.model.model import Model
from shamble.model.parts import Observation
from shamble.runtime.batches import run_in_pieces

FEWEST_OPENING_DAYS = 5
MOST_OPENINGS = 6


class Seen(NamedTuple):
    """One observed column, without its missing cells."""

    name: str
    observation: Observation
    rows: Integers
    counts: Floats
    """A column vector, to broadcast against (time, run) arrays."""
    question: Question


def pair_up(model: Model, counts: Counts, last_day: float = np.inf) -> Iterator[Seen]:
    for name, observation in model._parts.observations.items():
        if name not in counts.columns:
            continue
        rows = np.flatnonzero(_usable(observation, counts, name) & (counts.days <= last_day))
        if rows.size:
            question = Question(observation.arguments, counts.days[rows], counts._since[name][rows])
            yield Seen(name, observation, rows, counts.columns[name][rows, None], question)


def _usable(observation: Observation, counts: Counts, name: str) -> Flags:
    usable = ~np.isnan(counts.columns[name])
    if observation.counted_flows:  # the model knows of no events before day 0
        usable &= counts.days > 0
        usable &= (counts._since[name] >= 0) | (not counts._cumulative)
    return usable


class Problem:
    def __init__(
        self,
        model: Model,
        counts: Counts,
        solver: Solver,
        threads: int,
        budget: Budget | None = None,
    ) -> None:
        self.model, self.counts, self.solver, self.threads = model, counts, solver, threads
        self.seen = list(pair_up(model, counts))
        self.space = Space(model._parts.priors)
        if not self.seen:
            names = listed(map(quoted, model._parts.observations), "or")
            raise ShambleError(f"{counts._source.name} has no counts of {names} to fit.")
        self.probe = Probe(model, solver, [seen.question for seen in self.seen])
        self.budget = budget or Budget()

    def parameters(self, draws: Floats) -> Floats:
        named = dict(zip(self.space.names, draws, strict=True))
        return parameter_batch(self.model, named, draws.shape[1], today=self.counts.days[-1])

    def log_likelihood(self, draws: Floats) -> Floats:
        """For each column of fitted parameters; -inf where the run fails."""

        def work(part: slice) -> tuple[Floats, Integers]:
            answers = self.probe.ask(self.parameters(draws[:, part]))
            total = np.where(answers.status == Status.OK, 0.0, -np.inf)
            for seen, arguments in zip(self.seen, answers.values, strict=True):
                with np.errstate(over="ignore"):
                    total += seen.observation.noise.score(seen.counts, *arguments).sum(axis=0)
            return total, answers.status

        self.budget.afford(draws.shape[1])
        scores, statuses = np.empty(draws.shape[1]), np.empty(draws.shape[1], np.int64)
        run_in_pieces(
            work,
            (scores, statuses),
            self.probe.piece_for(len(scores)),
            self.threads,
            self.budget.watch_the_clock,
            draws=draws,
        )
        self.budget.spend(statuses)
        return scores

    def openings(self) -> list["Problem"]:
        days = np.unique(np.concatenate([seen.question.times for seen in self.seen]))
        sizes = (len(days) >> halvings for halvings in range(MOST_OPENINGS, 0, -1))
        return [self._up_to(days[size - 1]) for size in sizes if size >= FEWEST_OPENING_DAYS]

    def _up_to(self, last_day: float) -> "Problem":
        """A copy that spends from the same budget."""
        opening = copy.copy(self)
        opening.seen = list(pair_up(self.model, self.counts, last_day))
        opening.probe = Probe(self.model, self.solver, [seen.question for seen in opening.seen])
        return opening

    def cell(self, seen: Seen, index: int) -> str:
        """A count as the user would look for it."""
        count, row = rounded(seen.counts[index, 0], 7), self.counts._rows[seen.rows[index]]
        return f"{seen.name} = {count} in {row} of {self.counts._source.name}"

    def check_pairing(self) -> None:
        observations, counts = self.model._parts.observations, self.counts
        if skipped := [name for name in observations if name not in {s.name for s in self.seen}]:
            note(f"There are no counts of {listed(map(quoted, skipped))}, so the fit goes without.")
        for seen in self.seen:
            self._check_counts(seen)
            if early := int((~np.isnan(counts.columns[seen.name])).sum()) - len(seen.rows):
                note(
                    f"Left out {counted(early, 'count')} of {seen.name} from before day 0. "
                    "An earlier --start would keep every count."
                )
            if counts._cumulative and not seen.observation.counted_flows:
                note(
                    f"--cumulative turned {seen.name} into rises, but {seen.observation.text} "
                    "has no new(...). If it describes the total, leave out --cumulative."
                )

    def _check_counts(self, seen: Seen) -> None:
        values, observation = seen.counts[:, 0], seen.observation
        if observation.noise.whole_numbers:
            wrong, needs = (values < 0) | (values % 1 != 0), "whole numbers from 0 up"
        elif observation.family == "lognormal":
            wrong, needs = values <= 0, "numbers above 0"
        else:
            return
        if wrong.any():
            raise ShambleError(
                f"The model cannot produce {self.cell(seen, int(wrong.argmax()))}: "
                f"{observation.family}(...) gives only {needs}. Correct or empty that cell, or "
                "choose another distribution in [observe]."
            )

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
from shamble.engines.outputs import OutputEvaluator, OutputRequest
from shamble.engines.status import Status
from shamble.inference.budget import Budget
from shamble.inference.likelihood.transforms import ParameterTransform
from shamble.model.model import Model
from shamble.model.parts import Observation
from shamble.runtime.batches import run_in_chunks

FEWEST_DAYS_IN_A_PREFIX = 5
MOST_PREFIXES = 6


class ObservedSeries(NamedTuple):
    """One observed column, without its missing cells."""

    name: str
    observation: Observation
    rows: Integers
    counts: Floats
    """A column vector, to broadcast against (time, run) arrays."""
    request: OutputRequest


def pair_up(model: Model, counts: Counts, last_day: float = np.inf) -> Iterator[ObservedSeries]:
    for name, observation in model._parts.observations.items():
        if name not in counts.columns:
            continue
        rows = np.flatnonzero(_usable(observation, counts, name) & (counts.days <= last_day))
        if rows.size:
            request = OutputRequest(
                observation.arguments, counts.days[rows], counts._since[name][rows]
            )
            yield ObservedSeries(name, observation, rows, counts.columns[name][rows, None], request)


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
        self.transform = ParameterTransform(model._parts.priors)
        if not self.seen:
            names = listed(map(quoted, model._parts.observations), "or")
            raise ShambleError(f"{counts._source.name} has no counts of {names} to fit.")
        self.evaluator = OutputEvaluator(model, solver, [seen.request for seen in self.seen])
        self.budget = budget or Budget()

    def parameters(self, draws: Floats) -> Floats:
        named = dict(zip(self.transform.names, draws, strict=True))
        return parameter_batch(self.model, named, draws.shape[1], today=self.counts.days[-1])

    def log_likelihood(self, draws: Floats) -> Floats:
        """For each column of fitted parameters; -inf where the run fails."""

        def work(part: slice) -> tuple[Floats, Integers]:
            outputs = self.evaluator.evaluate_chunk(self.parameters(draws[:, part]))
            total = np.where(outputs.status == Status.OK, 0.0, -np.inf)
            for seen, arguments in zip(self.seen, outputs.values, strict=True):
                with np.errstate(over="ignore"):
                    total += seen.observation.distribution.score(seen.counts, *arguments).sum(
                        axis=0
                    )
            return total, outputs.status

        self.budget.afford(draws.shape[1])
        scores, statuses = np.empty(draws.shape[1]), np.empty(draws.shape[1], np.int64)
        run_in_chunks(
            work,
            (scores, statuses),
            self.evaluator.chunk_for(len(scores)),
            self.threads,
            self.budget.watch_the_clock,
            draws=draws,
        )
        self.budget.spend(statuses)
        return scores

    def prefixes(self) -> list["Problem"]:
        days = np.unique(np.concatenate([seen.request.times for seen in self.seen]))
        sizes = (len(days) >> halvings for halvings in range(MOST_PREFIXES, 0, -1))
        return [self._up_to(days[size - 1]) for size in sizes if size >= FEWEST_DAYS_IN_A_PREFIX]

    def _up_to(self, last_day: float) -> "Problem":
        """A copy that spends from the same budget."""
        prefix = copy.copy(self)
        prefix.seen = list(pair_up(self.model, self.counts, last_day))
        prefix.evaluator = OutputEvaluator(
            self.model, self.solver, [seen.request for seen in prefix.seen]
        )
        return prefix

    def cell(self, seen: ObservedSeries, index: int) -> str:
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

    def _check_counts(self, seen: ObservedSeries) -> None:
        values, observation = seen.counts[:, 0], seen.observation
        if observation.distribution.whole_numbers:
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

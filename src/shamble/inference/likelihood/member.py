"""One model set against one place's counts."""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.diagnostics import Diagnostic
from shamble.common.errors import ShambleError
from shamble.common.words import listed, quoted, rounded
from shamble.data.counts.counts import Counts
from shamble.engines.engine import parameter_batch
from shamble.engines.observation.predictions import ObservationModel, ObservedSeries, Prediction
from shamble.engines.observation.reporting import shows_weekdays
from shamble.engines.outputs.evaluator import OutputEvaluator
from shamble.engines.solver import Solver
from shamble.inference.budget import Budget
from shamble.inference.likelihood.transforms import ParameterTransform
from shamble.inference.method import Traits
from shamble.model.expressions.expression import Expr, evaluate, total
from shamble.model.expressions.names import WEEKDAY
from shamble.model.model import Model
from shamble.model.probability.blocks import Block, DriftPath, paths_before, weekday_effects
from shamble.runtime.batches import run_in_chunks

# Fewer counts say too little to lead anywhere.
FEWEST_DAYS_IN_A_PREFIX = 5
# Each is half as long as the next, so the first may be a 64th of the whole.
MOST_PREFIXES = 6


# On a tape, each is looked at after every step.
MOST_TAPED_INTERVENTIONS = 200


def is_nil(spread: Expr) -> bool:
    return not spread.names and not evaluate(spread, {})


class Member:
    place: str | None = None
    warnings: Sequence[Diagnostic] = ()
    """Reasons to doubt its fit that are known beforehand."""

    def __init__(
        self,
        model: Model,
        counts: Counts,
        solver: Solver,
        threads: int,
        budget: Budget | None = None,
    ) -> None:
        self.model, self.counts, self.solver, self.threads = model, counts, solver, threads
        self.observations = ObservationModel.of_counts(model, counts)
        self.transform = ParameterTransform(model.parts.priors, self._blocks())
        if not self.observations.series:
            names = listed(map(quoted, model.parts.observations), "or")
            raise ShambleError(f"{counts._source.name} has no counts of {names} to fit.")
        self.evaluator = OutputEvaluator(model, solver, self.observations.requests)
        self.budget = budget or Budget()

    @property
    def of_noise(self) -> frozenset[str]:
        """The names that set the counts' noise, and not their means."""
        parts = self.model.parts
        observations = [series.observation for series in self.observations.series]
        rates = [
            *parts.starts.values(),
            *(flow.in_cells.rate for flow in parts.flows.values()),
            *(observation.arguments[0] for observation in observations),
        ]
        noise = total([observation.dispersion for observation in observations])
        return noise.names - total(rates).names

    @property
    def scales(self) -> list[str]:
        """The parameters that set other priors, or the counts' noise."""
        names = self.of_noise.union(*(block.parents for block in self.transform.blocks))
        return [name for name in self.model.parts.priors if name in names]

    def _blocks(self) -> list[Block]:
        """The paths and the weekdays that the counts can tell of. With no spread, one is known."""
        parts, series = self.model.parts, self.observations.series
        seen = {WEEKDAY + one.name for one in series if shows_weekdays(one.since, one.times)}
        paths = (path for path in paths_before(parts, self.counts.days[-1]) if path.size)
        weekdays = (effects for effects in weekday_effects(parts) if effects.name in seen)
        return [
            *(path for path in paths if not is_nil(path.drift.sd)),
            *(effects for effects in weekdays if not is_nil(effects.spread)),
        ]

    def parameters(self, draws: Floats) -> Floats:
        named = self.transform.named(draws)
        return parameter_batch(self.model, named, draws.shape[1], today=self.counts.days[-1])

    def log_likelihood(self, draws: Floats) -> Floats:
        """For each column of fitted parameters; -inf where the run fails."""

        def work(part: slice) -> tuple[Floats, Integers]:
            outputs = self.evaluator.evaluate_chunk(self.parameters(draws[:, part]))
            return self.observations.log_likelihood(outputs), outputs.status

        self.budget.afford(draws.shape[1])
        scores, statuses = np.empty(draws.shape[1]), np.empty(draws.shape[1], np.int64)
        chunk, poll = self.evaluator.chunk_for(len(scores)), self.budget.watch_the_clock
        run_in_chunks(work, (scores, statuses), chunk, self.threads, poll, draws=draws)
        self.budget.spend(statuses)
        return scores

    def predict(self, draws: Floats) -> tuple[list[Prediction], Integers]:
        """For a few draws, outside the budget; and the status of each run."""
        outputs = self.evaluator.evaluate_chunk(self.parameters(draws))
        return self.observations.predict(outputs), outputs.status

    @property
    def traits(self) -> Traits:
        observations = [series.observation for series in self.observations.series]
        return Traits(
            noiseless=[
                observation.text
                for observation in observations
                if not observation.distribution.formula
            ],
            unknowns=self.transform.size,
            levels=sum(
                block.size for block in self.transform.blocks if isinstance(block, DriftPath)
            ),
            spreads=[name for name in self.scales if not self._is_only_a_centre(name)],
            without_gradient=next(self._without_gradient(), ""),
        )

    def _is_only_a_centre(self, name: str) -> bool:
        priors = self.model.parts.priors.values()
        keys = {
            key for prior in priors for key, given in prior.arguments.items() if name in given.names
        }
        is_in_a_path = any(name in block.parents for block in self.transform.own_blocks)
        return bool(keys) and keys <= {"mean", "mu"} and not is_in_a_path

    def _without_gradient(self) -> Iterator[str]:
        parts = self.model.parts
        if len(parts.interventions) > MOST_TAPED_INTERVENTIONS:
            yield f"more than {MOST_TAPED_INTERVENTIONS} interventions"
        for name, prior in parts.priors.items():
            if prior.parents and prior.is_truncated and not prior.family.cdf:
                yield f"the prior of {name}, which is both cut off and fitted"

    def prefixes(self) -> list["Member"]:
        days = np.unique(np.concatenate([series.times for series in self.observations.series]))
        sizes = (len(days) >> halvings for halvings in range(MOST_PREFIXES, 0, -1))
        return [self._up_to(days[size - 1]) for size in sizes if size >= FEWEST_DAYS_IN_A_PREFIX]

    def _up_to(self, last_day: float) -> "Member":
        """A copy that spends from the same budget."""
        prefix = copy.copy(self)
        prefix.observations = ObservationModel.of_counts(self.model, self.counts, last_day)
        prefix.evaluator = OutputEvaluator(self.model, self.solver, prefix.observations.requests)
        return prefix

    def cell(self, series: ObservedSeries, index: int) -> str:
        """A count as the user would look for it."""
        return f"{series.name} = {self.count_at(series, index)}"

    def count_at(self, series: ObservedSeries, index: int) -> str:
        count, row = rounded(series.counts[index, 0], 7), self.counts._rows[series.rows[index]]
        return f"{count} in {row} of {self.counts._source.name}"

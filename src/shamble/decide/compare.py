"""Which model do the data favour?"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from shamble.common.diagnostics import Diagnostic, Warned, warn
from shamble.common.errors import ShambleError
from shamble.common.options import accepts
from shamble.common.progress import Progress, part_of, unwatched
from shamble.common.streams import choose_seed
from shamble.common.words import listed
from shamble.data.counts.options import Reading
from shamble.decide.weights import probabilities, require_same_counts
from shamble.engines.table import SolverOptions
from shamble.inference.abc.model_choice import choose_by_abc
from shamble.inference.budget import time_limit
from shamble.inference.job import FitJob, OnDraws, run_fits
from shamble.inference.members import FitOptions, build_problem
from shamble.inference.method import Evidence
from shamble.inference.methods import COMPARE_OPTIONS, METHODS, named
from shamble.inference.plan import plan_jobs
from shamble.inference.recipe import names_of_files
from shamble.inference.results.fit import Fit
from shamble.model.loading import as_model
from shamble.model.model import Model
from shamble.model.sources.layers import ModelSource
from shamble.runtime.cluster import Scheduler, using_scheduler
from shamble.runtime.jobs import in_turn

if TYPE_CHECKING:
    import pandas as pd

MAX_MODELS = 50
STRENGTHS = {100: "decisive", 10: "strong", 3: "substantial", 1: "slight"}
"""For a Bayes factor of at least each size."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Warned):
    """The result of `shamble.compare`."""

    fits: Sequence[Fit]
    table: pd.DataFrame
    """A row for each model, in order: log_evidence, log_evidence_se and probability."""
    tolerance: float | None
    """For ABC, the distance within which a run counted as the data."""
    _warnings: Sequence[Diagnostic]

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(float_format="{:.4g}".format), *self.warnings])

    @property
    def _miss(self) -> str:
        best = int(self.table["probability"].to_numpy().argmax())
        name, miss = self.table.index[best], self.fits[best]._miss
        return miss and f"{name} is the most probable, but only as the least bad. {miss}"


@accepts(*COMPARE_OPTIONS, SolverOptions, rest=Reading)
def compare(
    data: Any,
    models: Sequence[Model | ModelSource],
    *,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Progress = unwatched,
    on_draws: OnDraws | None = None,
    **options: Any,
) -> Comparison:
    """Fit each model to the same counts, and weigh their evidence. Keywords are those of `fit`."""
    import pandas as pd

    if not isinstance(models, list | tuple) or not 2 <= len(models) <= MAX_MODELS:
        raise ShambleError(f"Give a list of 2 to {MAX_MODELS} models to compare.")
    loaded, seed, asked = [*map(as_model, models)], choose_seed(seed), FitOptions(options)
    if asked.method and named(asked.method).evidence is Evidence.NONE:
        able = (method.name for method in METHODS if method.evidence is not Evidence.NONE)
        raise ShambleError(f"{asked.method} gives no evidence. Compare by {listed(able, 'or')}.")
    problems = [build_problem(model, data, asked, threads) for model in loaded]
    require_same_counts([(problem.first.model, problem.first.counts) for problem in problems])
    jobs = plan_jobs(problems, loaded, names_of_files(data), asked, seed)
    for job in jobs:
        job.on_draws = on_draws
    with using_scheduler(scheduler), time_limit(options.get("seconds"), len(jobs)):
        fits, evidence, tolerance = _weigh(jobs, progress)

    names = pd.Index(distinct_names(loaded), name="model")
    table = pd.DataFrame(evidence, names, ["log_evidence", "log_evidence_se"])
    table["probability"] = probabilities([value for value, _ in evidence])
    ties = [*_ties(table)]
    own = [
        warning.about(name)
        for name, fit in zip(names, fits, strict=True)
        for warning in fit._warnings
    ]
    warn(*ties, *own)
    return Comparison(fits=tuple(fits), table=table, tolerance=tolerance, _warnings=(*ties, *own))


def _weigh(
    jobs: Sequence[FitJob], progress: Progress
) -> tuple[list[Fit], list[tuple[float, float]], float | None]:
    """The fits, each log evidence with its error, and for ABC the tolerance that they share."""
    if jobs[0].method.evidence is Evidence.RELATIVE:
        return choose_by_abc(
            jobs, [part_of(progress, index, len(jobs)) for index in range(len(jobs))]
        )
    first, runs = jobs[0].problem.first, [job.run for job in jobs]
    # A caller's on_draws is called on the caller's own thread.
    outcomes = (
        in_turn(runs, progress)
        if jobs[0].on_draws
        else run_fits(runs, progress, first.solver, first.threads)
    )
    fits = [outcome.result()[0] for outcome in outcomes]
    for fit in fits:
        if fit.log_evidence is None:
            if why := fit._diagnostics.get("no_evidence"):
                raise ShambleError(
                    f"{fit.method} has no evidence for {fit.model.name}: {why}. Compare their "
                    f"forecasts with shamble backtest."
                )
            raise ShambleError(
                f"The budget ran out before {fit.model.name} had any evidence. Raise it."
            )
    return fits, [(fit.log_evidence or 0.0, fit.log_evidence_se or 0.0) for fit in fits], None


def _ties(table: pd.DataFrame) -> Iterator[Diagnostic]:
    likely = table[table["probability"] > 0.01]
    for (one, a), (other, b) in combinations(likely.iterrows(), 2):
        gap = abs(a["log_evidence"] - b["log_evidence"])
        error = np.hypot(a["log_evidence_se"], b["log_evidence_se"])
        if gap <= 2 * error:
            yield Diagnostic(
                "models-tie",
                f"The difference between {one} and {other}, {gap:.2f} ± {error:.2f} in log "
                "evidence, is within its error. Their order could go either way.",
            )


def strength(log_bayes_factor: float) -> str:
    """On the scale of Calderhead, Girolami and Higham."""
    return next(word for size, word in STRENGTHS.items() if abs(log_bayes_factor) >= np.log(size))


def distinct_names(models: Sequence[Model]) -> list[str]:
    """Each file's stem, or as much more as it takes to tell them apart."""
    for names in ([Path(model.name).stem for model in models], [model.name for model in models]):
        if len(set(names)) == len(names):
            return names
    return [f"{Path(model.name).stem} {number}" for number, model in enumerate(models, start=1)]

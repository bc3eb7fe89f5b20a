"""From a model and counts to a Fit."""

from collections.abc import Mapping
from functools import partial
from typing import Any, overload

from shamble.common.diagnostics import warn
from shamble.common.errors import ShambleError
from shamble.common.files import PathLike
from shamble.common.options import accepts
from shamble.common.progress import Progress, unwatched
from shamble.common.streams import choose_seed
from shamble.data.counts.options import PlaceOptions, Reading
from shamble.engines.table import SolverOptions
from shamble.inference.checkpoint import Checkpoint
from shamble.inference.counts_by_place import CountSource
from shamble.inference.job import OnDraws
from shamble.inference.likelihood.functions import FunctionMember, SimulatorFunction
from shamble.inference.likelihood.problem import Problem
from shamble.inference.members import FitOptions
from shamble.inference.methods import FIT_OPTIONS
from shamble.inference.plan import FitPlan, plan_jobs
from shamble.inference.results.by_place import FitByPlace
from shamble.inference.results.fit import Fit
from shamble.model.loading import as_model
from shamble.model.model import Model
from shamble.model.sources.layers import ModelSource
from shamble.runtime.cluster import Scheduler, using_scheduler


@overload
def fit(model: Model | ModelSource, data: Any, *, by: str, **options: Any) -> FitByPlace: ...
@overload
def fit(model: Model | ModelSource | SimulatorFunction, data: Any, **options: Any) -> Fit: ...
@accepts(*FIT_OPTIONS, SolverOptions, PlaceOptions, rest=Reading)
def fit(
    model: Model | ModelSource | SimulatorFunction,
    data: Any,
    *,
    priors: Mapping[str, str] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    out: PathLike | None = None,
    resume: bool = False,
    progress: Progress = unwatched,
    on_draws: OnDraws | None = None,
    **options: Any,
) -> Fit | FitByPlace:
    """Fit the parameters that have priors to counts.

    `data` is a file, a pandas frame, a list of these, or the result of `read_counts`; further
    keywords say how to read it.
    `priors` adds to the model's own. In place of a model, a function of (parameters,
    random generator) may make an array like `data`, for the likelihood-free methods. With `out`,
    the fit is saved there, and checkpointed beside it so that it can `resume`.

    With `by`, a column of places, each has a copy of the model, and the result maps each to its
    Fit. `people` is a file, a frame or a mapping that gives each its population.
    """
    checkpoint = Checkpoint(out, resume)
    asked = FitOptions(checkpoint.with_its_summaries(options))
    seed = choose_seed(checkpoint.seed if seed is None else seed)
    if callable(model):
        if asked.places.by is not None:
            raise ShambleError("by needs a model, and not a function.")
        member = FunctionMember(model, data, priors, asked.new_budget())
        jobs = plan_jobs([Problem([member])], [member.model], [], asked, seed)

        def run(progress: Progress) -> Fit | FitByPlace:
            return jobs[0].run(progress)[0]
    else:
        model = as_model(model)
        model = model.with_overlay({"priors": dict(priors)}) if priors else model
        read = CountSource(model, data, asked.reading, asked.places).read()
        plan = FitPlan(model, read, asked, seed, threads)
        jobs, run = [*plan.jobs.values()], plan.run
    if asked.places.by is None:
        jobs[0].on_draws = on_draws
    with using_scheduler(scheduler):
        result = checkpoint.run(jobs, partial(run, progress))
    warn(*result._warnings)
    return result

"""From a model and counts to a Fit."""

from collections.abc import Mapping
from typing import Any, overload

from shamble.common.errors import ShambleError
from shamble.common.files import PathLike
from shamble.common.options import accepts
from shamble.common.progress import Progress, unwatched
from shamble.common.streams import choose_seed
from shamble.data.counts.options import PlaceOptions, Reading
from shamble.engines.table import SolverOptions
from shamble.inference.checkpoint import Checkpoint
from shamble.inference.job import OnDraws
from shamble.inference.likelihood.functions import AnyProblem, FunctionProblem, SimulatorFunction
from shamble.inference.methods import FIT_OPTIONS
from shamble.inference.places.counts import PlaceFiles
from shamble.inference.places.job import PlacesJob
from shamble.inference.places.result import FitByPlace
from shamble.inference.planning import FitOptions, build_problem, plan_fits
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
    problem: AnyProblem
    if callable(model):
        if asked.places.by is not None:
            raise ShambleError("by needs a model, and not a function.")
        problem = FunctionProblem(model, data, priors, asked.new_budget())
    else:
        model = as_model(model)
        model = model.with_overlay({"priors": dict(priors)}) if priors else model
        if asked.places.by is not None:
            files = PlaceFiles(model, data, asked.reading, asked.places)
            places = PlacesJob(model, files, files.read(), data, asked, seed, threads)
            with using_scheduler(scheduler):
                return checkpoint.run(places, progress)
        problem = build_problem(model, data, asked, threads)
    (job,) = plan_fits([problem], data, asked, seed, on_draws)
    with using_scheduler(scheduler):
        return checkpoint.run(job, progress)

"""From a model and counts to a Fit."""

from collections.abc import Mapping, Sequence
from typing import Any

from shamble.common.files import PathLike
from shamble.common.options import accepts, declared, take
from shamble.common.progress import Progress, unwatched
from shamble.common.streams import choose_seed
from shamble.common.words import note
from shamble.data.tables.options import Reading
from shamble.engines.schedule import inputs_held
from shamble.engines.table import SolverOptions, choose_solver
from shamble.inference.budget import Budget
from shamble.inference.checkpoint import Checkpoint
from shamble.inference.job import FitJob, OnDraws, recipe_of
from shamble.inference.likelihood.functions import AnyProblem, FunctionProblem, SimulatorFunction
from shamble.inference.likelihood.problem import Problem
from shamble.inference.method import Evidence
from shamble.inference.methods import FIT_OPTIONS, MethodChoice, choose_method, settings_for
from shamble.inference.pairing import counts_for, with_inputs
from shamble.inference.results.fit import Fit
from shamble.inference.settings import Settings
from shamble.model.cautions import cautions
from shamble.model.model import Model, ModelSource, as_model
from shamble.runtime.cluster import Scheduler, using_scheduler
from shamble.runtime.workers import choose_threads


class FitOptions:
    """A call's keywords, sorted by what they are for."""

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        rest = dict(keywords)
        self.method = MethodChoice.take(rest).method
        self.of_method = take(rest, declared(*FIT_OPTIONS))
        self.of_solver = SolverOptions.take(rest).given()
        self.reading = Reading.take(rest)

    def new_budget(self) -> Budget:
        limits = Settings.take(dict(self.of_method))
        return Budget(limits.simulations, limits.seconds)


@accepts(*FIT_OPTIONS, SolverOptions, rest=Reading)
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
) -> Fit:
    """Fit the parameters that have priors to counts.

    `data` is a file, a pandas frame, a list of these, or the result of `read_counts`; further
    keywords say how to read it.
    `priors` adds to the model's own. In place of a model, a function of (parameters,
    random generator) may make an array like `data`, for the likelihood-free methods. With `out`,
    the fit is saved there, and checkpointed beside it so that it can `resume`.
    """
    checkpoint, asked = Checkpoint(out, resume), FitOptions(options)
    seed = choose_seed(checkpoint.seed if seed is None else seed)
    problem: AnyProblem
    if callable(model):
        problem = FunctionProblem(model, data, priors, asked.new_budget())
    else:
        model = as_model(model)
        model = model.with_overlay({"priors": dict(priors)}) if priors else model
        problem = build_problem(model, data, asked, threads)
    (job,) = plan_fits([problem], data, asked, seed, on_draws)
    with using_scheduler(scheduler):
        return checkpoint.run(job, progress)


def build_problem(model: Model, data: Any, asked: FitOptions, threads: int | None) -> Problem:
    solver, counts = choose_solver(model, **asked.of_solver), counts_for(model, data, asked.reading)
    model = with_inputs(model, counts, asked.reading)
    model._require_calendar()
    problem = Problem(model, counts, solver, choose_threads(threads), asked.new_budget())
    problem.check_pairing()
    for caution in (*cautions(model._parts, today=counts.days[-1]), *inputs_held(model, 0, 0)):
        note(caution)
    return problem


def plan_fits(
    problems: Sequence[AnyProblem],
    data: Any,
    asked: FitOptions,
    seed: int,
    on_draws: OnDraws | None,
) -> list[FitJob]:
    """Each gets its own best method, unless one needs ABC, whose evidence only ABC can match."""
    methods = [choose_method(asked.method, each.solver.kind, each.traits) for each in problems]
    relative = [each for each in methods if each.evidence is Evidence.RELATIVE]
    jobs = []
    for problem, own in zip(problems, methods, strict=True):
        method = relative[0] if relative else own
        settings = settings_for(method, asked.of_method)
        given = {
            **settings.given(),
            **asked.of_solver,
            **asked.reading.given(),
            "method": method.name,
        }
        jobs.append(
            FitJob(problem, method, settings, seed, recipe_of(problem.model, data, given), on_draws)
        )
    return jobs

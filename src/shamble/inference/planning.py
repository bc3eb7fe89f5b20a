"""From a call's keywords, a model and counts, to the jobs that will fit them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from shamble.common.diagnostics import tell
from shamble.common.errors import ShambleError
from shamble.common.options import declared, take
from shamble.data.counts.counts import Counts
from shamble.data.counts.options import PlaceOptions, Reading
from shamble.engines.mechanics.schedule import inputs_held
from shamble.engines.table import SolverOptions, choose_solver
from shamble.inference.budget import Budget
from shamble.inference.job import FitJob, OnDraws
from shamble.inference.likelihood.functions import AnyProblem
from shamble.inference.likelihood.problem import Problem
from shamble.inference.method import Evidence, Method
from shamble.inference.methods import FIT_OPTIONS, MethodChoice, choose_method, settings_for
from shamble.inference.pairing import check_fittable, counts_for, latest, with_inputs
from shamble.inference.recipe import recipe_of
from shamble.inference.settings import LEARNT, Settings
from shamble.model.checking.cautions import cautions
from shamble.model.dating import require_calendar
from shamble.model.model import Model
from shamble.runtime.workers import choose_threads

# Of unknowns, for learnt summaries to be the default.
MOST_LEARNT = 30


class FitOptions:
    """A call's keywords, sorted by what they are for."""

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        rest = dict(keywords)
        self.method = MethodChoice.take(rest).method
        self.of_method = take(rest, declared(*FIT_OPTIONS))
        self.of_solver = SolverOptions.take(rest).given()
        self.reading = Reading.take(rest)
        self.places = PlaceOptions.take(rest)

    def new_budget(self) -> Budget:
        limits = Settings.take(dict(self.of_method))
        return Budget(limits.simulations, limits.seconds)


def build_problem(model: Model, data: Any, asked: FitOptions, threads: int | None) -> Problem:
    choose_solver(model, **asked.of_solver)
    check_fittable(model)
    (counts,) = latest(model, [counts_for(model, data, asked.reading)])
    problem = problem_of(model, counts, asked, threads)
    check_problem(problem)
    return problem


def problem_of(model: Model, counts: Counts, asked: FitOptions, threads: int | None) -> Problem:
    solver, model = (
        choose_solver(model, **asked.of_solver),
        with_inputs(model, counts, asked.reading),
    )
    require_calendar(model)
    problem = Problem(model, counts, solver, choose_threads(threads), asked.new_budget())
    if not problem.transform.size:
        raise ShambleError(
            f"{model.name} has nothing to fit: nothing drifts before the last count."
        )
    return problem


def check_problem(problem: Problem) -> None:
    problem.check_pairing()
    model, today = problem.model, problem.counts.days[-1]
    tell(*cautions(model.parts, today=today), *inputs_held(model, 0, 0))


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
        learns = len(problems) == 1 and _learning_pays(problem, method, asked)
        settings = settings_for(method, asked.of_method | ({"summaries": LEARNT} if learns else {}))
        given = {
            **settings.given(),
            **asked.of_solver,
            **asked.reading.given(),
            **asked.places.recipe(),
            "method": method.name,
        }
        jobs.append(
            FitJob(problem, method, settings, seed, recipe_of(problem.model, data, given), on_draws)
        )
    return jobs


def _learning_pays(problem: AnyProblem, method: Method, asked: FitOptions) -> bool:
    """Equations can come as close to the counts themselves as they like, and random runs cannot."""
    is_free = not asked.of_method.keys() & {"summaries", "tolerances", "distance"}
    counts = sum(np.isfinite(each).sum() for each in problem.counts.columns.values())
    return (
        method.name == "abc-smc"
        and is_free
        and (problem.solver.is_random or not problem.traits.noiseless)
        and problem.transform.size <= min(MOST_LEARNT, counts - 1)
    )

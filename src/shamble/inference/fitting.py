"""From a model and counts to a Fit."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Unpack

from shamble.common.errors import ShambleError
from shamble.common.files import PathLike
from shamble.common.progress import Progress, unwatched
from shamble.common.streams import choose_seed
from shamble.common.words import listed, note
from shamble.data.tables.counts import Counts
from shamble.data.tables.options import Reading
from shamble.data.tables.reader import read_observed
from shamble.engines.engine import choose_solver
from shamble.inference import methods
from shamble.inference.budget import Budget
from shamble.inference.checkpoint import Checkpoint
from shamble.inference.functions import wrap_function
from shamble.inference.job import FitJob, OnDraws
from shamble.inference.likelihood.problem import Problem
from shamble.inference.likelihood.simulator import FunctionSimulator, SimulatorFunction
from shamble.inference.likelihood.summaries import DistanceChoice, SummaryChoice
from shamble.inference.likelihood.transforms import ParameterTransform
from shamble.inference.results.fit import Fit
from shamble.inference.sampler import State
from shamble.model.cautions import cautions
from shamble.model.model import Model, ModelSource, as_model
from shamble.runtime.batches import choose_threads
from shamble.runtime.cluster import Scheduler, on_scheduler

MAX_FITTED = 100


@on_scheduler
def fit(
    model: Model | ModelSource | SimulatorFunction,
    data: Any,
    *,
    method: str | None = None,
    particles: int | None = None,
    chains: int | None = None,
    simulations: int | None = None,
    seconds: float | None = None,
    keep: float | None = None,
    tolerances: Sequence[float] | None = None,
    summaries: SummaryChoice | None = None,
    distance: DistanceChoice | None = None,
    priors: Mapping[str, str] | None = None,
    engine: str | None = None,
    dt: float | None = None,
    rtol: float | None = None,
    max_events: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    out: PathLike | None = None,
    resume: bool = False,
    progress: Progress = unwatched,
    on_draws: OnDraws | None = None,
    **reading: Unpack[Reading],
) -> Fit:
    """Fit the parameters that have priors to counts.

    `data` is a file, a pandas frame, or the result of `read_counts`; further keywords say how to
    read it. `priors` adds to the model's own. In place of a model, a function of (parameters,
    random generator) may make an array like `data`, for the likelihood-free methods. With `out`,
    the fit is saved there, and checkpointed beside it so that it can `resume`.
    """
    options = methods.Options(
        particles, chains, simulations, seconds, keep, tolerances, summaries, distance
    )
    checkpoint = Checkpoint(out, resume)
    seed = choose_seed(checkpoint.seed if seed is None else seed)
    if callable(model):
        job, states = _for_function(model, data, priors, method, options, seed)
    else:
        model = (
            as_model(model).with_overlay({"priors": dict(priors)}) if priors else as_model(model)
        )
        running = {"engine": engine, "dt": dt, "rtol": rtol, "max_events": max_events}
        problem = build_problem(model, data, options, running, threads, reading)
        job = job_for(problem, method, options, seed, data, {**running, **reading})
        states = methods.start(job.method, problem, seed, options)
    job.on_draws = on_draws
    return checkpoint.run(job, options, lambda: job.run(states, progress))


def build_problem(
    model: Model,
    data: Any,
    options: methods.Options,
    running: Mapping[str, Any],
    threads: int | None,
    reading: Reading,
) -> Problem:
    solver, counts = choose_solver(model, **running), counts_for(model, data, reading)
    budget = Budget(options.simulations, options.seconds)
    problem = Problem(model, counts, solver, choose_threads(threads), budget)
    problem.check_pairing()
    for caution in cautions(model._parts, today=counts.days[-1]):
        note(caution)
    return problem


def job_for(
    problem: Problem,
    method: str | None,
    options: methods.Options,
    seed: int,
    data: Any,
    given: Mapping[str, Any],
) -> FitJob:
    method = methods.pair_with(problem, method)
    options.check_for(method)
    setting = (problem.model, problem.counts, problem.solver, method, seed, problem.budget)
    return FitJob(*setting, problem, data, {**vars(options), **given})


def _for_function(
    function: SimulatorFunction,
    data: Any,
    priors: Mapping[str, str] | None,
    method: str | None,
    options: methods.Options,
    seed: int,
) -> tuple[FitJob, Iterator[State]]:
    method, budget = (
        methods.known(method or "abc-smc"),
        Budget(options.simulations, options.seconds),
    )
    model, counts, solver, observed = wrap_function(function, data, priors, method)
    options.check_for(method)
    transform, summaries = ParameterTransform(model._parts.priors), options.summaries or "counts"
    simulator = FunctionSimulator(function, observed, transform, budget, summaries)
    job = FitJob(model, counts, solver, method, seed, budget, None, data, vars(options))
    return job, methods.start_simulating(method, simulator, seed, options)


def counts_for(model: Model, data: Any, reading: Reading) -> Counts:
    """The counts that a model observes, once it is known to have something to fit."""
    if not model.priors:
        raise ShambleError(
            f"{model.name} has nothing to fit. Give a parameter a prior under [priors], as in "
            'beta = "uniform(0, 1)". --set fixes a parameter, and drops its prior.'
        )
    if len(model.priors) > MAX_FITTED:
        raise ShambleError(f"At most {MAX_FITTED} parameters can be fitted at once.")
    if not model._parts.observations:
        raise ShambleError(
            f"{model.name} does not say how its data were counted. Add an [observe] table, as in "
            'cases = "poisson(new(infect))".'
        )
    if not isinstance(data, Counts):
        return read_observed(data, model._parts.observations, reading)
    if reading:
        raise ShambleError(f"These counts are read already. Give {listed(reading)} to read_counts.")
    return data._matching(model._parts.observations)

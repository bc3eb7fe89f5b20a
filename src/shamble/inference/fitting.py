"""From a model and counts to a Fit."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, Unpack

import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.common.progress import Progress, unwatched
from shamble.common.streams import choose_seed, stream
from shamble.common.words import listed, note, warn
from shamble.data.counts import Counts
from shamble.data.options import Reading
from shamble.data.reader import read_observed
from shamble.engines.batches import choose_threads
from shamble.engines.engine import choose_solver
from shamble.inference import checks, methods
from shamble.inference.budget import Budget, StopEarly
from shamble.inference.functions import stand_ins
from shamble.inference.mixture import resample
from shamble.inference.problem import Problem
from shamble.inference.result import Fit, summarise
from shamble.inference.sampler import ImpossibleDataError, Sample, State
from shamble.inference.simulator import Function, FunctionSimulator
from shamble.inference.space import Space
from shamble.inference.summaries import DistanceChoice, SummaryChoice
from shamble.model.cautions import cautions
from shamble.model.expression import EVERYONE, TODAY, evaluate, substitute, total
from shamble.model.model import Model, ModelSource, as_model

MAX_FITTED = 100


def fit(
    model: Model | ModelSource | Function,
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
    progress: Progress = unwatched,
    **reading: Unpack[Reading],
) -> Fit:
    """Fit the parameters that have priors to counts.

    `data` is a file, a pandas frame, or the result of `read_counts`; further keywords say how to
    read it. `priors` adds to the model's own. In place of a model, a function of (parameters,
    random generator) may make an array like `data`, for the likelihood-free methods.
    """
    options = methods.Options(
        particles, chains, simulations, seconds, keep, tolerances, summaries, distance
    )
    seed, budget, problem = choose_seed(seed), Budget(options.simulations, options.seconds), None
    if callable(model):
        function, method = model, methods.known(method or "abc-smc")
        model, counts, solver, observed = stand_ins(function, data, priors, method)
        simulator = FunctionSimulator(
            function, observed, Space(model._parts.priors), budget, summaries or "counts"
        )
        states = methods.start_simulating(method, simulator, seed, options)
    else:
        model = (
            as_model(model).with_overlay({"priors": dict(priors)}) if priors else as_model(model)
        )
        solver, counts = (
            choose_solver(model, engine, dt, rtol, max_events),
            counts_for(model, data, reading),
        )
        problem = Problem(model, counts, solver, choose_threads(threads), budget)
        for caution in cautions(model._parts, today=counts.days[-1]):
            note(caution)
        method = methods.pair_with(problem, method)
        states = methods.start(method, problem, seed, options)
    options.check_for(method)
    try:
        sample, stopped = run_method(
            states, progress, keeps_partial=method not in ("smc", "mh", "ti")
        )
    except ImpossibleDataError:
        assert problem is not None
        raise checks.impossible_data(problem, seed) from None

    sample = _with_equal_weights(sample, seed)
    posterior = _posterior(model, sample.draws, counts.days[-1])
    summary = summarise(posterior, sample.worth)
    warnings = (*stopped, *checks.all_warnings(model, problem, budget, sample, summary))
    for warning in warnings:
        warn(warning)
    given = {
        "method": method,
        **vars(options),
        "engine": engine,
        "dt": dt,
        "rtol": rtol,
        "max_events": max_events,
    }
    return Fit(
        model=model,
        counts=counts,
        method=method,
        seed=seed,
        posterior=posterior,
        log_evidence=sample.log_evidence,
        log_evidence_se=sample.log_evidence_se,
        simulations=budget.spent,
        warnings=warnings,
        _solver=solver,
        _summary=summary,
        _diagnostics=sample.diagnostics,
        _recipe=_recipe(model, data, given | reading),
    )


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def run_method(
    states: Iterator[State], progress: Progress, keeps_partial: bool
) -> tuple[Sample, list[str]]:
    """Run to the end, or as far as can be. Return the last good sample, and any reason to warn."""
    sample = None
    try:
        # The samplers' matrices are tiny, and BLAS's idle threads would spin on the solvers' cores.
        with _blas().limit(limits=1, user_api="blas"):
            for state in states:
                sample = state.sample or sample
                progress(state.done, state.doing)
    except StopEarly as stop:
        reason = str(stop)
    except KeyboardInterrupt:
        if sample is None or not keeps_partial:
            raise
        reason = "it was interrupted"
    else:
        assert sample is not None
        return sample, []
    if sample is None:
        raise ShambleError(f"The fit stopped before it had any result: {reason}.")
    reached = sample.diagnostics.get("tolerance")
    last = (
        "what it had so far"
        if reached is None
        else f"its last good generation, at the tolerance {reached:.4g}"
    )
    return sample, [f"The fit stopped early: {reason}. This is {last}."]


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


def _with_equal_weights(sample: Sample, seed: int) -> Sample:
    """Resample, so that nobody downstream can forget the weights."""
    if sample.weights is None:
        return sample
    random = stream(seed, "equal weights")
    picks = random.permutation(resample(sample.weights, len(sample.weights), random))
    worth = len(picks) ** 2 / np.square(np.bincount(picks)).sum()
    return sample._replace(draws=sample.draws[:, :, picks], weights=None, worth=float(worth))


def _posterior(model: Model, draws: Floats, today: float) -> xr.Dataset:
    """The draws, and the derived values that need no run to work out. N is taken on day 0."""
    parts, shape = model._parts, draws.shape[1:]
    found = dict(zip(parts.priors, draws, strict=True))
    known = {**parts.parameters, **found, TODAY: today}
    everyone = {EVERYONE: total([*parts.starts.values()])}
    for name, expr in parts.derived.items():
        if expr.names <= {*known, EVERYONE}:
            found[name] = np.broadcast_to(evaluate(substitute(expr, everyone), known), shape).copy()
    axes = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    return xr.Dataset({name: (tuple(axes), values) for name, values in found.items()}, coords=axes)


def _recipe(model: Model, data: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    recipe = {
        "model": model._recipe(),
        "data": str(data) if isinstance(data, str | os.PathLike) else None,
        "options": {name: value for name, value in options.items() if value is not None},
    }
    return json.loads(
        json.dumps(recipe, default=lambda v: sorted(v) if isinstance(v, set) else str(v))
    )

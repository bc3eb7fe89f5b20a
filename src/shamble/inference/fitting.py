"""From a model and counts to a Fit."""

import json
import os
from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError, whole_number
from shamble.common.progress import Progress, unwatched
from shamble.common.streams import choose_seed
from shamble.common.words import listed, note, quoted, suggestion, warn
from shamble.data.counts import Counts
from shamble.data.options import Reading
from shamble.data.reader import read_observed
from shamble.engines.batches import choose_threads
from shamble.engines.engine import choose_solver
from shamble.inference import checks
from shamble.inference.mh import mh
from shamble.inference.problem import Problem
from shamble.inference.result import Fit, summarise
from shamble.inference.sampler import ImpossibleDataError, State
from shamble.inference.smc import smc
from shamble.model.cautions import cautions
from shamble.model.expression import EVERYONE, TODAY, evaluate, substitute, total
from shamble.model.model import Model, ModelSource, as_model

METHODS = ("smc", "mh")
MAX_PARTICLES = 2_000_000
MAX_CHAINS = 1024
MAX_FITTED = 100


def fit(
    model: Model | ModelSource,
    data: Any,
    *,
    method: str | None = None,
    particles: int | None = None,
    chains: int | None = None,
    engine: str | None = None,
    dt: float | None = None,
    rtol: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: Progress = unwatched,
    **reading: Unpack[Reading],
) -> Fit:
    """Fit the parameters that have priors to counts.

    `data` is a file, a pandas frame, or the result of `read_counts`; further keywords say how to
    read it. `particles` is the number of draws from the posterior to return.
    """
    model, method = as_model(model), (method or "smc").lower()
    if method not in METHODS:
        raise ShambleError(f"There is no method {quoted(method)}. {suggestion(method, METHODS)}")
    _check_model(model)
    solver, seed = choose_solver(model, engine, dt, rtol), choose_seed(seed)
    options = {"particles": particles, "chains": chains}
    problem = Problem(model, _counts(model, data, reading), solver, choose_threads(threads))
    for caution in cautions(model._parts, today=problem.counts.days[-1]):
        note(caution)
    # The samplers' matrices are tiny, and BLAS's idle threads would spin on the solvers' cores.
    with ThreadpoolController().limit(limits=1, user_api="blas"):
        try:
            for state in _start(method, problem, seed, **options):
                progress(state.done, state.doing)
        except ImpossibleDataError:
            raise checks.impossible_data(problem, seed) from None
    assert state.sample is not None
    posterior = _posterior(problem, state.sample.draws)
    summary = summarise(posterior)
    warnings = tuple(checks.all_warnings(problem, state.sample, summary))
    for warning in warnings:
        warn(warning)
    options_given = {
        "method": method,
        **options,
        "engine": engine,
        "dt": dt,
        "rtol": rtol,
        **reading,
    }
    return Fit(
        model=model,
        counts=problem.counts,
        method=method,
        seed=seed,
        posterior=posterior,
        log_evidence=state.sample.log_evidence,
        log_evidence_se=state.sample.log_evidence_se,
        simulations=int(problem.outcomes.sum()),
        warnings=warnings,
        _solver=solver,
        _summary=summary,
        _diagnostics=state.sample.diagnostics,
        _recipe=_recipe(model, data, options_given),
    )


def _check_model(model: Model) -> None:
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


def _counts(model: Model, data: Any, reading: Reading) -> Counts:
    if not isinstance(data, Counts):
        return read_observed(data, model._parts.observations, reading)
    if reading:
        raise ShambleError(f"These counts are read already. Give {listed(reading)} to read_counts.")
    return data._matching(model._parts.observations)


def _start(
    method: str, problem: Problem, seed: int, particles: int | None, chains: int | None
) -> Iterator[State]:
    if exact := [
        s.observation.text for s in problem.seen if s.observation.noise.log_density is None
    ]:
        raise ShambleError(
            f"{method} needs a likelihood, and {listed(exact)} has none. Give the counts some "
            'noise in [observe], as in "normal(S, 10)".'
        )
    if particles is not None:
        particles = whole_number("particles", particles, 32, MAX_PARTICLES)
    if method == "mh":
        return mh(
            problem,
            seed,
            particles,
            None if chains is None else whole_number("chains", chains, 2, MAX_CHAINS),
        )
    if chains is not None:
        raise ShambleError("--chains belongs to --method mh.")
    return smc(problem, seed, particles)


def _posterior(problem: Problem, draws: Floats) -> xr.Dataset:
    """The draws, and the derived values that need no run to work out. N is taken on day 0."""
    parts, shape = problem.model._parts, draws.shape[1:]
    found = dict(zip(problem.space.names, draws, strict=True))
    known = {**parts.parameters, **found, TODAY: problem.counts.days[-1]}
    everyone = {EVERYONE: total([*parts.starts.values()])}
    for name, expr in parts.derived.items():
        if expr.names <= {*known, EVERYONE}:
            found[name] = np.broadcast_to(evaluate(substitute(expr, everyone), known), shape).copy()
    axes = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    return xr.Dataset({name: (tuple(axes), values) for name, values in found.items()}, coords=axes)


def _recipe(model: Model, data: Any, options: dict[str, Any]) -> dict[str, Any]:
    recipe = {
        "model": model._recipe(),
        "data": str(data) if isinstance(data, str | os.PathLike) else None,
        "options": {name: value for name, value in options.items() if value is not None},
    }
    return json.loads(
        json.dumps(recipe, default=lambda v: sorted(v) if isinstance(v, set) else str(v))
    )

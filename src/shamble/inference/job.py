"""One fit in the making: running its method, and turning the last sample into a Fit."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Diagnostic, warn
from shamble.common.errors import ShambleError
from shamble.common.progress import Progress
from shamble.common.streams import stream
from shamble.engines.mechanics.schedule import own_values
from shamble.inference.budget import INTERRUPTED, OUT_OF_TIME, StopEarly
from shamble.inference.convergence import weighted_size
from shamble.inference.likelihood.functions import AnyProblem
from shamble.inference.likelihood.problem import Problem
from shamble.inference.method import Method
from shamble.inference.particles import ImpossibleDataError
from shamble.inference.resampling import resample
from shamble.inference.results import checks
from shamble.inference.results.fit import Fit, Summary, mixing_of_blocks, summarise
from shamble.inference.sampler import Sample, State
from shamble.inference.settings import Settings
from shamble.inference.verdict.verdict import Verdict, judge
from shamble.model.expressions.expression import DRIFT, EVERYONE, Name, evaluate, substitute, total
from shamble.model.model import Model

OnDraws = Callable[[Model, Mapping[str, Floats]], None]
"""Called with the model and its latest draws, as a fit goes on."""


@dataclass
class FitJob:
    problem: AnyProblem
    method: Method
    settings: Settings
    seed: int
    recipe: Mapping[str, Any]
    on_draws: OnDraws | None = None
    can_go_on: bool = False
    """Whether it was cut short, by Ctrl-C or the clock."""

    def _show(self, state: State) -> State:
        if self.on_draws and state.sample:
            model, draws = self.problem.model, _with_equal_weights(state.sample, self.seed).draws
            named = self.problem.transform.named(draws.reshape(len(draws), -1))
            self.on_draws(model, {name: named[name] for name in model.priors})
        return state

    def run(self, progress: Progress, states: Iterator[State] | None = None) -> Fit:
        """By default, the states are its method's own."""
        return self.result(*self.sample(progress, states))

    def sample(
        self, progress: Progress, states: Iterator[State] | None = None
    ) -> tuple[Sample, list[Diagnostic]]:
        """With draws of equal weight; and why it stopped early, if it did."""
        problem = self.problem
        states = states or self.method.sampler(problem, self.seed, self.settings)
        try:
            sample, stopped = run_method(
                map(self._show, states), progress, self.method.keeps_partial
            )
        except ImpossibleDataError:
            assert isinstance(problem, Problem)
            raise checks.impossible_data(problem.members[0].problem, self.seed) from None
        self.can_go_on = any(stop.code in (INTERRUPTED, OUT_OF_TIME) for stop in stopped)
        return _with_equal_weights(sample, self.seed), stopped

    def result(self, sample: Sample, stopped: list[Diagnostic]) -> Fit:
        problem, budget, diagnostics = self.problem, self.problem.budget, dict(sample.diagnostics)
        if budget.events:
            diagnostics["events_in_a_run"] = budget.events / budget.spent
        named = problem.transform.named(sample.draws)
        blocks = {name: named.pop(name) for name in [*named] if name not in problem.model.priors}
        posterior = _posterior(
            problem.model, named, sample.draws.shape[1:], problem.counts.days[-1]
        )
        summary = summarise(posterior, sample.ess)
        mixing = {name: summary[name] for name in named} | mixing_of_blocks(blocks, sample.ess)
        if blocks:
            diagnostics["blocks"] = {name: mixing[name] for name in mixing if name not in named}
        verdict, found = self._checked(sample, mixing, stopped)
        warn(*found)
        return Fit(
            model=problem.model,
            counts=problem.counts,
            method=self.method.name,
            seed=self.seed,
            log_evidence=sample.log_evidence,
            log_evidence_se=sample.log_evidence_se,
            simulations=budget.spent,
            _warnings=found,
            _verdict=verdict,
            _statistics=sample.statistics,
            _posterior=posterior,
            _blocks=blocks,
            _solver=problem.solver,
            _summary=summary,
            _diagnostics=diagnostics,
            _recipe=self.recipe,
            _keys=sample.keys if problem.solver.is_random else None,
        )

    def _checked(
        self, sample: Sample, mixing: Summary, stopped: list[Diagnostic]
    ) -> tuple[Verdict, list[Diagnostic]]:
        """The verdict, and all the warnings, with causes before their effects."""
        problem, draws = self.problem, sample.draws.reshape(len(sample.draws), -1)
        unconverged = [*checks.convergence(sample, mixing, was_stopped=bool(stopped))]
        first = [*stopped, *checks.about_the_counts(problem)]
        if (
            stopped and sample.convergence_warnings
        ):  # nothing can be read from draws that are half made
            return Verdict("doubtful"), [*first, *unconverged]
        verdict = judge(problem, self.method, draws, sample.keys, sample.diagnostics, self.seed)
        doubts = checks.doubts(problem, draws)
        if verdict.word == "fits" and (unconverged or doubts):
            verdict = Verdict("doubtful")
        miss = verdict.reason if verdict.word == "misses" else None
        doubt = verdict.reason if verdict.word == "doubtful" else None
        found = [*first, miss, *unconverged, *doubts, doubt, *checks.cautions_about(problem, draws)]
        return verdict, [*filter(None, found)]


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def run_method(
    states: Iterator[State], progress: Progress, keeps_partial: bool
) -> tuple[Sample, list[Diagnostic]]:
    """Run to the end, or as far as can be. Return the last good sample, and any reason to warn."""
    sample = None
    try:
        # The samplers' matrices are tiny, and BLAS's idle threads would spin on the solvers' cores.
        with _blas().limit(limits=1, user_api="blas"):
            for state in states:
                sample = state.sample or sample
                progress(state.done, state.doing)
    except StopEarly as early:
        stop = early
    except KeyboardInterrupt:
        if sample is None or not keeps_partial:
            raise
        stop = StopEarly("it was interrupted", INTERRUPTED)
    else:
        assert sample is not None
        return sample, []
    if sample is None:
        raise ShambleError(f"The fit stopped before it had any result: {stop}.")
    reached = sample.diagnostics.get("tolerance")
    last = (
        "what it had so far"
        if reached is None
        else f"its last good generation, at the tolerance {reached:.4g}"
    )
    return sample, [Diagnostic(stop.code, f"The fit stopped early: {stop}. This is {last}.")]


def _with_equal_weights(sample: Sample, seed: int) -> Sample:
    """Resample, so that nobody downstream can forget the weights."""
    if sample.weights is None:
        return sample
    random = stream(seed, "equal weights")
    picks = random.permutation(resample(sample.weights, len(sample.weights), random))
    ess = weighted_size(sample.draws[:, 0], np.bincount(picks, minlength=len(picks)).astype(float))
    keys = None if sample.keys is None else sample.keys[picks]
    return sample._replace(draws=sample.draws[:, :, picks], keys=keys, weights=None, ess=ess)


def _posterior(
    model: Model, draws: Mapping[str, Floats], shape: tuple[int, ...], today: float
) -> dict[str, Floats]:
    """The draws, and the derived values that need no run to work out. N is taken on day 0."""
    parts = model.parts
    found = {
        **draws,
        **{name: np.full(shape, parts.parameters[name]) for name in parts.drifts if not draws},
    }
    known: dict[str, Any] = {
        **own_values(model, today),
        **{DRIFT + name: 0.0 for name in parts.drifts},
        **found,
    }
    everyone = {EVERYONE: total([*parts.starts.values()])} | {
        copy: Name(own) for copy, own in parts.followers.items()
    }
    for name, expr in parts.derived.items():
        if expr.names <= {*known, EVERYONE} - {*parts.inputs}:
            value = evaluate(substitute(expr, everyone), known)
            found[name] = np.broadcast_to(value, shape).copy()
    return found

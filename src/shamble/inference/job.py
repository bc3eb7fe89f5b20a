"""One fit in the making: running its method, and turning the last sample into a Fit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Diagnostic
from shamble.common.errors import ShambleError
from shamble.common.progress import Progress
from shamble.common.streams import seed_for, stream
from shamble.engines.mechanics.schedule import own_values
from shamble.engines.solver import Solver
from shamble.inference.budget import INTERRUPTED, TIME_LIMIT, StopEarly
from shamble.inference.convergence import weighted_size
from shamble.inference.likelihood.member import Member
from shamble.inference.likelihood.problem import Problem
from shamble.inference.method import Method
from shamble.inference.mode.outliers import with_outliers_cut
from shamble.inference.particles import ImpossibleDataError
from shamble.inference.resampling import resample
from shamble.inference.results import checks
from shamble.inference.results.fit import Fit, Summary, mixing_of_blocks, summarise
from shamble.inference.sampler import EXCLUDED_PLACES, Sample, State
from shamble.inference.settings import Settings
from shamble.inference.verdict.verdict import Verdict, judge
from shamble.model.expressions.expression import Name, evaluate, substitute, total
from shamble.model.expressions.names import DRIFT, EVERYONE
from shamble.model.model import Model
from shamble.runtime.blas import one_blas_thread
from shamble.runtime.jobs import Outcome, in_turn, map_jobs
from shamble.runtime.workers import choose_threads

OnDraws = Callable[[Model, Mapping[str, Floats]], None]
"""Called with the model and its latest draws, as a fit goes on."""


EXCLUDED = Diagnostic(
    "excluded-place",
    "The model fits its counts very badly, so they were left out when the shared parameters were "
    "estimated. Look for a mistyped count, or a change in how they were counted.",
)


@dataclass
class FitJob:
    problem: Problem
    method: Method
    settings: Settings
    seed: int
    recipe: Mapping[str, Any]
    on_draws: OnDraws | None = None
    is_alone: bool = True
    """If it is one job of several, Ctrl-C must stop them all, and not only cut this one short."""

    @property
    def _sampler_seed(self) -> int:
        members = self.problem.members
        return self.seed if members[1:] else seed_for(self.seed, members[0].place)

    def run(self, progress: Progress, states: Iterator[State] | None = None) -> list[Fit]:
        """A Fit for each member. By default, the states are its method's own."""
        keeps_partial = self.method.keeps_partial and self.is_alone
        try:
            sample, stopped = run_method(
                map(self._show, states or self._states()), progress, keeps_partial
            )
        except ImpossibleDataError:
            raise checks.impossible_data(self.problem.first, self._sampler_seed) from None
        sample = _with_equal_weights(sample, self._sampler_seed)
        diagnostics = dict(sample.diagnostics)
        excluded = diagnostics.pop(EXCLUDED_PLACES, ())
        fits = []
        for number, (member, _, rows) in enumerate(self.problem.embeddings):
            own = sample._replace(draws=sample.draws[rows], diagnostics=diagnostics)
            doubts = [*member.warnings, EXCLUDED] if number in excluded else member.warnings
            fits.append(self._result(member, own, stopped, doubts))
        return fits

    def _states(self) -> Iterator[State]:
        arguments = self.problem, self._sampler_seed, self.settings
        if self.problem.members[1:] and not self.method.cuts_outliers:
            return with_outliers_cut(self.method.sampler, *arguments)
        return self.method.sampler(*arguments)

    def _show(self, state: State) -> State:
        if self.on_draws and state.sample:
            model = self.problem.first.model
            draws = _with_equal_weights(state.sample, self.seed).draws
            named = self.problem.transform.named(draws.reshape(len(draws), -1))
            self.on_draws(model, {name: named[name] for name in model.priors})
        return state

    def _result(
        self,
        member: Member,
        sample: Sample,
        stopped: list[Diagnostic],
        doubts: Sequence[Diagnostic],
    ) -> Fit:
        budget, diagnostics = member.budget, dict(sample.diagnostics)
        if budget.events:
            diagnostics["events_in_a_run"] = budget.events / budget.spent
        named = member.transform.named(sample.draws)
        blocks = {name: named.pop(name) for name in [*named] if name not in member.model.priors}
        posterior = _posterior(member.model, named, sample.draws.shape[1:], member.counts.days[-1])
        summary = summarise(posterior, sample.ess)
        mixing = {name: summary[name] for name in named} | mixing_of_blocks(blocks, sample.ess)
        if blocks:
            diagnostics["blocks"] = {name: mixing[name] for name in mixing if name not in named}
        verdict, warnings = self._checked(member, sample, mixing, stopped)
        return Fit(
            model=member.model,
            counts=member.counts,
            method=self.method.name,
            seed=self.seed,
            log_evidence=sample.log_evidence,
            log_evidence_se=sample.log_evidence_se,
            simulations=budget.spent,
            _warnings=[*warnings, *doubts],
            _verdict=Verdict("doubtful") if doubts and verdict.word == "fits" else verdict,
            _statistics=sample.statistics,
            _posterior=posterior,
            _blocks=blocks,
            _solver=member.solver,
            _summary=summary,
            _diagnostics=diagnostics,
            _recipe=self.recipe,
            _keys=sample.keys if member.solver.is_random else None,
            _place=member.place,
        )

    def _checked(
        self, member: Member, sample: Sample, mixing: Summary, stopped: list[Diagnostic]
    ) -> tuple[Verdict, list[Diagnostic]]:
        """The verdict, and all the warnings, with causes before their effects."""
        draws = sample.draws.reshape(len(sample.draws), -1)
        unconverged = [*checks.convergence(sample, mixing, was_stopped=bool(stopped))]
        first = [*stopped, *checks.about_the_counts(member)]
        if stopped and sample.convergence_warnings:
            # Nothing can be read from draws that are half made.
            return Verdict("doubtful"), [*first, *unconverged]
        seed = seed_for(self.seed, member.place)
        verdict = judge(member, self.method, draws, sample.keys, sample.diagnostics, seed)
        doubts = checks.doubts(member, draws)
        if verdict.word == "fits" and (unconverged or doubts):
            verdict = Verdict("doubtful")
        miss = verdict.reason if verdict.word == "misses" else None
        doubt = verdict.reason if verdict.word == "doubtful" else None
        found = [*first, miss, *unconverged, *doubts, doubt, *checks.cautions_about(member, draws)]
        return verdict, [*filter(None, found)]


def run_fits(
    jobs: Sequence[Callable[[Progress], Any]],
    progress: Progress,
    solver: Solver,
    threads: int | None,
) -> Iterator[Outcome]:
    """Side by side, unless they share a time limit, or each run is slow enough to send alone."""
    if TIME_LIMIT.get() or solver.kind.is_slow:
        return in_turn(jobs, progress)
    return map_jobs(jobs, progress, choose_threads(threads))


def run_method(
    states: Iterator[State], progress: Progress, keeps_partial: bool
) -> tuple[Sample, list[Diagnostic]]:
    """Run to the end, or as far as can be. Return the last good sample, and any reason to warn."""
    sample = None
    try:
        with one_blas_thread():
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
        raise ShambleError(f"The fit stopped before it had any result: {stop}.", code=stop.code)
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
    # With nothing fitted but paths, the posterior still needs something of its shape to show.
    found = dict(draws) or {name: np.full(shape, parts.parameters[name]) for name in parts.drifts}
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

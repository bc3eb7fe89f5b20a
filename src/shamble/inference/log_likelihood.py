"""The log likelihood of some counts, at a model's own values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from shamble.common.arrays import Floats, log_mean_exp
from shamble.common.diagnostics import Advice, Diagnostic, Warned, note, warn
from shamble.common.errors import ShambleError
from shamble.common.options import accepts
from shamble.common.progress import Progress, unwatched
from shamble.common.streams import choose_seed, stream
from shamble.common.words import listed
from shamble.data.counts.counts import Counts
from shamble.data.counts.options import Reading
from shamble.engines.engine import parameter_batch
from shamble.engines.status import OK, explain, tally
from shamble.engines.table import SolverOptions, choose_solver
from shamble.inference.filtering.collapse import explain_collapse
from shamble.inference.filtering.particle_filter import Filtered, ParticleFilter, Wanted
from shamble.inference.likelihood.count_checks import check_counts
from shamble.inference.likelihood.member import Member
from shamble.inference.pairing import counts_for, latest, with_inputs
from shamble.inference.results.checks import CANNOT_PRODUCE
from shamble.inference.settings import FilterOptions
from shamble.model.loading import as_model
from shamble.model.model import Model
from shamble.model.probability.blocks import DriftPath
from shamble.model.sources.layers import ModelSource
from shamble.runtime.workers import choose_threads

if TYPE_CHECKING:
    import pandas as pd

USUAL_REPEATS, FIRST_PARTICLES, MOST_PARTICLES = 10, 1000, 100_000
# By default, particles are added until one estimate's sd is this low, or for ten seconds or so.
WANTED_SD, EVENTS_TO_SPEND = 0.5, 1.5e9
# Beyond this, a few repeats seldom see the rare high estimates that make their mean right.
LARGEST_SD = 2.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LogLikelihood(Warned):
    """The result of `shamble.log_likelihood`."""

    value: float
    se: float
    """Its standard error. With equations it is 0."""
    particles: int
    repeats: int
    seed: int
    _warnings: Sequence[Diagnostic]
    _counts: Counts
    _rows: dict[str, Floats]

    @cached_property
    def by_row(self) -> pd.DataFrame:
        """By day: each row's log_likelihood given those before, and a filter's ess there."""
        import pandas as pd

        return pd.DataFrame(self._rows).set_index("day")

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        error = f" ± {self.se:.2f}" if self.particles and np.isfinite(self.value) else ""
        return "\n".join([f"Log likelihood {self.value:.2f}{error}", *self.warnings])


@accepts(FilterOptions, SolverOptions, rest=Reading)
def log_likelihood(
    model: Model | ModelSource,
    data: Any,
    *,
    seed: int | None = None,
    threads: int | None = None,
    progress: Progress = unwatched,
    **options: Any,
) -> LogLikelihood:
    """The log likelihood of the counts at the values under [parameters], whatever their priors.

    For other values, use `Model.with_parameters`. With a random engine it is the log of the mean of
    several particle filters' estimates.
    """
    model, asked, seed = as_model(model), FilterOptions.take(options), choose_seed(seed)
    solver = choose_solver(model, **SolverOptions.take(options).given())
    reading = Reading.take(options)
    (counts,) = latest(model, [counts_for(model, data, reading)])
    member = Member(with_inputs(model, counts, reading), counts, solver, choose_threads(threads))
    check_counts(member)
    _check_has_one(member)
    paths = [block for block in member.transform.own_blocks if isinstance(block, DriftPath)]
    if len(paths) < len(member.transform.own_blocks):
        note(
            "weekdays-alike",
            "The days of the week have no values of their own, so here they are all alike.",
        )
    levels = {path.name: np.zeros((path.size, 1)) for path in paths}
    parameters = parameter_batch(member.model, levels, 1, counts.days[-1])
    found = (
        _by_filters(member, parameters, asked, seed, progress)
        if solver.is_random
        else _by_equations(member, parameters, seed)
    )
    warn(*found._warnings)
    return found


def _check_has_one(member: Member) -> None:
    kind, traits = member.solver.kind, member.traits
    if kind.is_random and not kind.is_resumable:
        raise ShambleError(
            f"Random runs on a {kind.structure} have no likelihood that can be found."
        )
    if not kind.is_random and (traits.noiseless or traits.has_drift):
        cause = listed(traits.noiseless) or "a drifting path"
        raise ShambleError(
            f"With {kind.name}, there is no likelihood at given values for {cause}. Use --engine "
            "stepped, whose particle filter can find one."
        )


def _by_equations(member: Member, parameters: Floats, seed: int) -> LogLikelihood:
    outputs = member.evaluator.evaluate_chunk(parameters)
    if outputs.status[0] != OK:
        raise ShambleError(f"{member.model.name} cannot be run: {explain(tally(outputs.status))}.")
    days = np.unique(np.concatenate([series.times for series in member.observations.series]))
    by_row, warnings = np.zeros(len(days)), []
    for prediction in member.observations.predict(outputs):
        densities = prediction.whole(prediction.log_density())[:, 0]
        by_row[np.searchsorted(days, prediction.series.times)] += densities
        if densities.min() == -np.inf:
            cell = member.cell(prediction.series, int(densities.argmin()))
            warnings.append(
                Diagnostic(CANNOT_PRODUCE, f"At these values, the model cannot produce {cell}.")
            )
    return LogLikelihood(
        value=float(by_row.sum()),
        se=0.0,
        particles=0,
        repeats=0,
        seed=seed,
        _warnings=warnings,
        _counts=member.counts,
        _rows={"day": days, "log_likelihood": by_row},
    )


def _by_filters(
    member: Member, parameters: Floats, asked: FilterOptions, seed: int, progress: Progress
) -> LogLikelihood:
    particle_filter = ParticleFilter(member, draws_paths=True)
    repeated = parameters.repeat(asked.repeats or USUAL_REPEATS, axis=1)

    def run(particles: int) -> Filtered:
        random = stream(seed, "filters", particles)
        return particle_filter.run(repeated, particles, random, progress, Wanted(by_step=True))

    found = run(particles := asked.particles or FIRST_PARTICLES)
    affordable = particles * EVENTS_TO_SPEND / max(1, found.events.sum())
    wanted = min(particles * (_scatter(found) / WANTED_SD) ** 2, affordable, MOST_PARTICLES)
    if not asked.particles and wanted > 2 * particles:
        found = run(particles := int(round(wanted, -3)))
    if (failures := found.outcomes.sum(axis=1)).sum() >= particles * repeated.shape[1]:
        raise ShambleError(f"{member.model.name} cannot be run: {explain(failures)}.")
    warnings, value = [], float(log_mean_exp(found.log_likelihood))
    if _scatter(found) > LARGEST_SD:
        what = (
            "lost all its particles"
            if value == -np.inf
            else "scatters too widely, so this is probably too low, by more than its error"
        )
        why = explain_collapse(particle_filter, found, particles)
        advice = Advice("Or use more {}.", "--particles")
        warnings.append(Diagnostic("filter-collapsed", f"The filter {what}.", why, advice))
    rows = np.flatnonzero([bool(step.observations.series) for step in particle_filter.steps])
    return LogLikelihood(
        value=value,
        se=_jackknife(found.log_likelihood),
        particles=particles,
        repeats=repeated.shape[1],
        seed=seed,
        _warnings=warnings,
        _counts=member.counts,
        _rows={
            "day": np.array([particle_filter.steps[row].times[-1] for row in rows]),
            "log_likelihood": _conditionals(found.by_step)[rows],
            "ess": found.ess.mean(axis=1)[rows],
        },
    )


def _scatter(found: Filtered) -> float:
    estimates = found.log_likelihood
    return float(estimates.std(ddof=1)) if np.isfinite(estimates).all() else np.inf


def _jackknife(estimates: Floats) -> float:
    others = log_mean_exp(np.where(np.eye(len(estimates), dtype=bool), -np.inf, estimates))
    return float(others.std() * np.sqrt(len(others) - 1)) if np.isfinite(others).all() else np.inf


def _conditionals(by_step: Floats) -> Floats:
    """From all the filters together, so that they add up to the whole."""
    so_far = log_mean_exp(np.nan_to_num(by_step, nan=-np.inf, neginf=-np.inf).cumsum(axis=0))
    with np.errstate(invalid="ignore"):
        return np.diff(so_far, prepend=0)

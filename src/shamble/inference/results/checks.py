"""Plain-words warnings about a fit."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.diagnostics import EDIT_THE_MODEL, Advice, Diagnostic, Sentence, note
from shamble.common.errors import ShambleError
from shamble.common.streams import stream
from shamble.common.words import counted, listed, rounded
from shamble.compile.memory import LANES
from shamble.data.counts.running_totals import could_be_totals, look_like_totals
from shamble.engines.outputs.group_series import with_groups
from shamble.engines.simulation.diagnosis import blame
from shamble.engines.simulation.troughs import revivals
from shamble.engines.status import Status, explain, tally
from shamble.inference.convergence import FEWEST_EFFECTIVE_DRAWS, WORST_EVIDENCE_ERROR, WORST_R_HAT
from shamble.inference.likelihood.functions import FunctionMember
from shamble.inference.likelihood.member import Member
from shamble.inference.sampler import CHECKED, Sample
from shamble.model.expressions.expression import evaluate, total
from shamble.model.probability.blocks import DAYS_IN_A_WEEK
from shamble.model.probability.observations import Support
from shamble.model.probability.priors import Prior

# From a few hundred runs, the regression errs by about as much as a mean of this many.
FEWEST_ADJUSTED_DRAWS = 40
# Each gives an exact tail probability, so few are needed.
DRAWS_CHECKED = 256
TIMES_CHECKED = 100
FALSE_ALARMS = 0.002
"""The chance that a right model has some count called out."""
NOT_CONVERGED, CANNOT_PRODUCE = "not-converged", "cannot-produce"
# A few draws from the far tails of a prior often fail, and would have counted for nothing.
NOTABLE_FAILURES = 0.001
# As shares of its prior, a posterior is uniform if nothing was learnt. It counts as such if it
# keeps this much of the spread, and its mean moves no further than this.
UNLEARNT_SPREAD, UNLEARNT_SHIFT = 0.88, 0.13
# A posterior presses on a bound if its median is within this share of the prior from it, and this
# much of it is within a quarter of that. An even density would put an eighth there.
CROWDED_MEDIAN, CROWDED_SHARE = 0.28, 0.09
# The prior's outer 1%, half on each side.
FAR_TAIL = 0.005
# A count may pass the number of people by this factor through its noise alone.
ROOM_FOR_NOISE = 1.2
# Of what the last week's slowest growth would give. Chance seldom takes a count so low.
UNFINISHED_SHARE, FEWEST_TO_LOOK_UNFINISHED = 0.5, 30


def convergence(
    sample: Sample, summary: Mapping[str, Mapping[str, float]], was_stopped: bool
) -> Iterator[Diagnostic]:
    convergence_warnings = list(sample.convergence_warnings)
    if apart := [name for name, row in summary.items() if row["r_hat"] > WORST_R_HAT]:
        worst = max(summary[name]["r_hat"] for name in apart)
        convergence_warnings.append(
            f"separate runs disagree about {listed(apart)} (R-hat is {worst:.2f}, not 1)"
        )
    is_learnt = CHECKED in sample.diagnostics
    needed = FEWEST_ADJUSTED_DRAWS if is_learnt else FEWEST_EFFECTIVE_DRAWS
    if (fewest := min(row["ess"] for row in summary.values())) < needed:
        convergence_warnings.append(f"the draws are worth only {fewest:.0f} independent ones")
    if (sample.log_evidence_se or 0) > WORST_EVIDENCE_ERROR:
        convergence_warnings.append(
            f"the log evidence is uncertain by {sample.log_evidence_se:.1f}"
        )
    if convergence_warnings:
        more = "a larger budget" if was_stopped or is_learnt else "more {}"
        options = ["--method"] if was_stopped or is_learnt else ["--particles", "--method"]
        yield Diagnostic(
            NOT_CONVERGED,
            f"The fit has not converged: {'; '.join(convergence_warnings)}. Do not rely on it yet.",
            Advice(f"Try {more}, narrower priors, or another {{}}.", *options),
        )


def against_priors(member: Member, draws: Floats) -> Iterator[Diagnostic]:
    unlearnt, transform = [], member.transform
    for (name, prior), values in zip(transform.priors.items(), draws, strict=False):
        shares = prior.cdf(values)  # uniform if the posterior is the prior
        if (edge := _pressed_edge(prior, shares)) is not None:
            yield Diagnostic(
                "prior-edge",
                f"{name} presses on the edge of its prior, at {rounded(edge)}: the counts would "
                f"fit better with a value that {prior} does not allow. Widen that prior, unless "
                "the limit is certain.",
            )
        elif _in_far_tail(prior, values):
            yield Diagnostic(
                "prior-conflict",
                f"The data pull {name} to {rounded(np.median(values))}, out at the edge of its "
                f"prior, {prior}. The prior and the data disagree, and the result is a compromise.",
            )
        elif shares.std() > UNLEARNT_SPREAD / 12**0.5 and abs(shares.mean() - 0.5) < UNLEARNT_SHIFT:
            unlearnt.append(name)
    of_noise = member.of_noise & {*transform.priors}
    if of_noise - {*unlearnt}:  # the noise's size is known, and its shape hardly matters
        unlearnt = [name for name in unlearnt if name not in of_noise]
    if unlearnt:
        its = "its posterior is" if len(unlearnt) == 1 else "each posterior is"
        yield Diagnostic(
            "nothing-learnt",
            f"The data taught the fit almost nothing about {listed(unlearnt)}: "
            f"{its} much like its prior.",
        )


def _pressed_edge(prior: Prior, shares: Floats) -> float | None:
    """A bound that the posterior crowds towards, with its density still high right at it."""
    for bound, gaps in zip(prior.bounds, (shares, 1 - shares), strict=True):
        is_natural = bound == 0 or (bound == 1 and prior.text.lstrip().startswith("beta"))
        typical = np.median(gaps)
        if (
            math.isfinite(bound)
            and not is_natural
            and typical < CROWDED_MEDIAN
            and np.mean(gaps <= typical / 4) > CROWDED_SHARE
        ):
            return bound
    return None


def _in_far_tail(prior: Prior, values: Floats) -> bool:
    middles = np.array([np.median(values), prior.quantile(0.5)])
    density = prior.shape.log_density(prior.to_scale(middles))
    return bool(
        abs(prior.cdf(middles[:1])[0] - 0.5) > 0.5 - FAR_TAIL and density[0] < density[1] - 2
    )


def failed_runs(outcomes: Integers) -> Iterator[Diagnostic]:
    """Runs that start below 0 are simply impossible; others may have been good draws."""
    causes = outcomes * (np.arange(len(outcomes)) != Status.BAD_START)
    failed = causes.sum() - causes[Status.OK]
    message = f"{failed:,} of {outcomes.sum():,} runs failed, and were counted as impossible"
    if failed > NOTABLE_FAILURES * outcomes.sum():
        yield Diagnostic("failed-runs", f"{message}: {explain(causes)}.")
    elif failed:
        note("failed-runs", f"{message}. A few extreme draws often do.")


def predictive_outliers(member: Member, draws: Floats) -> Iterator[Diagnostic]:
    """Counts that the fitted model would hardly ever produce."""
    predictions, _ = member.predict(draws[:, :: max(1, draws.shape[1] // DRAWS_CHECKED)])
    cells = sum(len(prediction.series.rows) for prediction in predictions)
    found: list[tuple[float, tuple[str, str], float, float]] = []
    for prediction in (prediction for prediction in predictions if prediction.distribution.formula):
        below, at_most = prediction.tails()
        chances = np.minimum(
            np.nan_to_num(at_most, nan=1).mean(axis=1), 1 - np.nan_to_num(below).mean(axis=1)
        )
        if (odd := np.flatnonzero(2 * chances * cells < FALSE_ALARMS)).size:
            made = prediction.at(odd).draw(stream(0, "surprises"))
            low, high = np.nanquantile(made, [0.025, 0.975], axis=1)
            misses = np.abs(prediction.series.counts[odd, 0] - (low + high) / 2) / (
                high - low + 1e-9
            )
            series = prediction.series
            names = ((member.cell(series, i), member.count_at(series, i)) for i in odd.tolist())
            found += zip(misses, names, low, high, strict=True)
    if found:
        _, (cell, count), least, most = max(found)
        finding = f"it expects {rounded(least)} to {rounded(most)} there"
        yield Diagnostic(
            CANNOT_PRODUCE,
            f"The model cannot produce {cell}: {finding}.",
            f"It also misses {counted(len(found) - 1, 'other count')}." if found[1:] else "",
            "Check the data.",
            Advice("Or give the model more room or more noise.", code=EDIT_THE_MODEL),
            facts={"cell": cell, "count": count, "finding": finding},
        )


def impossible_data(member: Member, seed: int) -> ShambleError:
    """Why no draw from the prior had any likelihood."""
    draws = member.transform.draw(
        stream(seed, "diagnosis"), 64 if member.solver.kind.is_slow else member.evaluator.chunk
    )
    predictions, status = member.predict(draws)
    if not (ran := status == Status.OK).any():
        flow = blame(member.evaluator, member.parameters(draws), None, status)
        return ShambleError(f"{member.model.name} cannot be run: {explain(tally(status))}.{flow}")
    chances: list[tuple[float, int, int]] = []
    for which, prediction in enumerate(predictions):
        possible = (prediction.log_density() > -np.inf) & ran
        chances += [(share, which, index) for index, share in enumerate(possible.mean(axis=1))]
    share, which, index = min(chances)
    series = member.observations.series[which]
    company = " together with the other counts" if share else ""
    return ShambleError(
        f"The model cannot produce {member.cell(series, index)}{company}: "
        f"{series.observation.text} gave it no chance in {member.budget.spent:,} draws from the "
        "priors. Check that count, the starting numbers and the priors."
    )


def too_many(member: Member) -> Iterator[Diagnostic]:
    """A count above everyone there is usually means that the population was never set."""
    parts = member.model.parts
    everyone = total([*parts.starts.values()])
    can_grow = any(sum(flow.changes.values()) > 0 for flow in parts.flows.values())
    is_known = everyone.names <= parts.parameters.keys()
    if can_grow or parts.rules or parts.interventions or not is_known:
        return
    draws = member.transform.named(member.transform.draw(stream(0, "population"), 200))
    people = float(evaluate(everyone, {**parts.parameters, **draws}).max())
    for series in member.observations.series:
        if not series.observation.counted_flows and (
            series.counts.max() > ROOM_FOR_NOISE * people
            and series.observation.distribution.support is Support.COUNTS
        ):
            yield Diagnostic(
                "too-many",
                f"{member.cell(series, int(series.counts.argmax()))} is more than the model's "
                f"{rounded(people)} people. Set the population.",
            )


def running_totals(member: Member) -> Iterator[Diagnostic]:

    known = member.counts._totals | member.counts._have_fallen
    for series in member.observations.series:
        values = series.counts[:, 0]
        is_new = series.observation.counted_flows and series.name not in known
        if not (is_new and could_be_totals(values)):
            continue
        falls = "hardly ever" if (np.diff(values) < 0).any() else "never"
        sentences: list[Sentence] = [
            f"{series.name} {falls} falls, like a running total, but was fitted as new counts.",
            Advice(
                "If it is a total, use {}, or {}.",
                "--cumulative",
                f"--totals {series.name}",
                code="if-totals",
            ),
        ]
        if look_like_totals(values):
            yield Diagnostic("like-a-total", *sentences)
        else:
            note("like-a-total", *sentences)


def fitted_revivals(member: Member, draws: Floats) -> Iterator[Diagnostic]:
    if member.solver.kind.is_slow or member.solver.is_random or isinstance(member, FunctionMember):
        return
    model, times = member.model, np.linspace(0, member.counts.days[-1], TIMES_CHECKED)
    some = draws[:, :: max(1, draws.shape[1] // LANES)]
    runs = member.evaluator.engine.run(member.parameters(some), times)
    yield from revivals(
        model, member.solver, with_groups(runs.series, model.parts.groups), times.round(1)
    )


def doubts(member: Member, draws: Floats) -> list[Diagnostic]:
    """Reasons to doubt a fit that has converged, beside any pattern in its residuals."""
    if isinstance(member, FunctionMember):
        return []
    # A few random runs are too rough a guide to what a model can produce.
    outliers = () if member.solver.is_random else predictive_outliers(member, draws)
    return [*too_many(member), *outliers]


def cautions_about(member: Member, draws: Floats) -> list[Diagnostic]:
    return [
        *fitted_revivals(member, draws),
        *against_priors(member, draws),
        *failed_runs(member.budget.outcomes),
    ]


def unfinished_last_day(member: Member) -> Iterator[Diagnostic]:
    """A drifting model would take it for a turn, and so fit it well."""
    week = DAYS_IN_A_WEEK
    for series in member.observations.series if member.model.parts.drifts else ():
        counts, is_daily = series.counts[-2 * week :, 0], np.ptp(series.times[-2 * week :]) == 13
        if len(counts) < 2 * week or not (is_daily and series.observation.counted_flows):
            continue
        *growths, _ = (counts[week:] + 1) / (counts[:week] + 1)
        least = counts[week - 1] * min(growths)
        if least >= FEWEST_TO_LOOK_UNFINISHED and counts[-1] < UNFINISHED_SHARE * least:
            yield Diagnostic(
                "last-count-low",
                f"The last count, {member.cell(series, len(series.times) - 1)}, is far below what "
                "the days before it suggest, and it pulls the trend down.",
                Advice("If it is not complete yet, leave it out with {}.", "--to"),
            )
            return


def about_the_counts(member: Member) -> list[Diagnostic]:
    return [*member.counts._warnings, *running_totals(member), *unfinished_last_day(member)]

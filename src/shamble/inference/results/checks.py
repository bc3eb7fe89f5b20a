"""Plain-words warnings about a fit."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.common.errors import ShambleError
from shamble.common.streams import stream
from shamble.common.words import counted, listed, note, rounded
from shamble.engines.status import Status, explain, tally
from shamble.inference.budget import Budget
from shamble.inference.convergence import FEWEST_EFFECTIVE_DRAWS, WORST_R_HAT
from shamble.inference.likelihood.problem import Problem
from shamble.inference.sampler import Sample
from shamble.model.expression import evaluate, total
from shamble.model.model import Model
from shamble.model.priors import Prior

DRAWS_CHECKED = 256
FALSE_ALARMS = 0.002
"""The chance that a right model has some count called out."""
WORST_EVIDENCE_ERROR = 0.3
NOTABLE_FAILURES = 0.001


def convergence(
    sample: Sample, summary: Mapping[str, Mapping[str, float]], was_stopped: bool
) -> Iterator[str]:
    convergence_warnings = list(sample.convergence_warnings)
    if apart := [name for name, row in summary.items() if row["r_hat"] > WORST_R_HAT]:
        worst = max(summary[name]["r_hat"] for name in apart)
        convergence_warnings.append(
            f"separate runs disagree about {listed(apart)} (R-hat is {worst:.2f}, not 1)"
        )
    if (fewest := min(row["ess"] for row in summary.values())) < FEWEST_EFFECTIVE_DRAWS:
        convergence_warnings.append(f"the draws are worth only {fewest:.0f} independent ones")
    if (sample.log_evidence_se or 0) > WORST_EVIDENCE_ERROR:
        convergence_warnings.append(
            f"the log evidence is uncertain by {sample.log_evidence_se:.1f}"
        )
    if convergence_warnings:
        more = "a larger budget" if was_stopped else "more --particles"
        yield (
            f"The fit has not converged: {'; '.join(convergence_warnings)}. Do not rely on it yet. "
            f"Try {more}, narrower priors, or another --method."
        )


def against_priors(priors: Mapping[str, Prior], draws: Floats) -> Iterator[str]:
    unlearnt = []
    for (name, prior), values in zip(priors.items(), draws, strict=True):
        shares = prior.cdf(values)  # uniform if the posterior is the prior
        if (edge := _pressed_edge(prior, shares)) is not None:
            yield (
                f"{name} presses on the edge of its prior, at {rounded(edge)}: the data want a "
                f"value beyond {prior}. Widen that prior, unless the limit is certain."
            )
        elif _in_far_tail(prior, values):
            yield (
                f"The data pull {name} to {rounded(np.median(values))}, out at the edge of its "
                f"prior, {prior}. The prior and the data disagree, and the result is a compromise."
            )
        elif shares.std() > 0.88 / 12**0.5 and abs(shares.mean() - 0.5) < 0.13:
            unlearnt.append(name)
    if unlearnt:
        its = "its posterior is" if len(unlearnt) == 1 else "each posterior is"
        yield (
            f"The data taught the fit almost nothing about {listed(unlearnt)}: "
            f"{its} much like its prior."
        )


def _pressed_edge(prior: Prior, shares: Floats) -> float | None:
    """A bound that the posterior crowds towards, with its density still high right at it."""
    for bound, gaps in zip(prior.bounds, (shares, 1 - shares), strict=True):
        is_natural = bound == 0 or (bound == 1 and prior.text.lstrip().startswith("beta"))
        typical = np.median(gaps)
        if (
            math.isfinite(bound)
            and not is_natural
            and typical < 0.28
            and np.mean(gaps <= typical / 4) > 0.09
        ):
            return bound
    return None


def _in_far_tail(prior: Prior, values: Floats) -> bool:
    middles = np.array([np.median(values), prior.quantile(0.5)])
    density = prior.shape.log_density(prior.to_scale(middles))
    return bool(abs(prior.cdf(middles[:1])[0] - 0.5) > 0.495 and density[0] < density[1] - 2)


def failed_runs(outcomes: Integers) -> Iterator[str]:
    """Runs that start below 0 are simply impossible; others may have been good draws."""
    causes = outcomes * (np.arange(len(outcomes)) != Status.BAD_START)
    failed = causes.sum() - causes[Status.OK]
    message = f"{failed:,} of {outcomes.sum():,} runs failed, and were counted as impossible"
    if failed > NOTABLE_FAILURES * outcomes.sum():
        yield f"{message}: {explain(causes)}."
    elif failed:
        note(f"{message}. A few extreme draws often do.")


def predictive_outliers(problem: Problem, draws: Floats) -> Iterator[str]:
    """Counts that the fitted model would hardly ever produce."""
    some = draws[:, :: max(1, draws.shape[1] // DRAWS_CHECKED)]
    outputs = problem.evaluator.evaluate_chunk(problem.parameters(some))
    cells = sum(len(seen.rows) for seen in problem.seen)
    found = []
    for seen, arguments in zip(problem.seen, outputs.values, strict=True):
        distribution = seen.observation.distribution
        if distribution.log_density is None:
            continue
        with np.errstate(all="ignore"):
            at_most = distribution.at_most(seen.counts, *arguments)
            below = (
                distribution.at_most(seen.counts - 1, *arguments)
                if distribution.whole_numbers
                else at_most
            )
        below = np.where(seen.counts > 0, below, 0) if distribution.whole_numbers else below
        chances = np.minimum(
            np.nan_to_num(at_most, nan=1).mean(axis=1), 1 - np.nan_to_num(below).mean(axis=1)
        )
        if (odd := np.flatnonzero(2 * chances * cells < FALSE_ALARMS)).size:
            full = np.broadcast_arrays(*arguments, seen.counts, some[0])[:-2]
            made = distribution.draw(stream(0, "surprises"), *(each[odd] for each in full))
            low, high = np.nanquantile(made, [0.025, 0.975], axis=1)
            misses = np.abs(seen.counts[odd, 0] - (low + high) / 2) / (high - low + 1e-9)
            found += [
                (m, problem.cell(seen, int(i)), a, b)
                for m, i, a, b in zip(misses, odd, low, high, strict=True)
            ]
    if found:
        _, cell, least, most = max(found)
        others = (
            f" It also misses {counted(len(found) - 1, 'other count')}." if len(found) > 1 else ""
        )
        yield (
            f"The model cannot produce {cell}: it expects {rounded(least)} to {rounded(most)} "
            f"there.{others} Check the data, or give the model more room or more noise."
        )


def impossible_data(problem: Problem, seed: int) -> ShambleError:
    """Why no draw from the prior had any likelihood."""
    draws = problem.transform.draw(
        stream(seed, "diagnosis"),
        64 if problem.evaluator.engine.is_slow else problem.evaluator.chunk,
    )
    outputs = problem.evaluator.evaluate_chunk(problem.parameters(draws))
    if not (ran := outputs.status == Status.OK).any():
        return ShambleError(
            f"{problem.model.name} cannot be run: {explain(tally(outputs.status))}."
        )
    chances: list[tuple[float, int, int]] = []
    for which, (seen, arguments) in enumerate(zip(problem.seen, outputs.values, strict=True)):
        possible = (seen.observation.distribution.score(seen.counts, *arguments) > -np.inf) & ran
        chances += [(share, which, index) for index, share in enumerate(possible.mean(axis=1))]
    share, which, index = min(chances)
    seen = problem.seen[which]
    company = " together with the other counts" if share else ""
    return ShambleError(
        f"The model cannot produce {problem.cell(seen, index)}{company}: {seen.observation.text} "
        f"gave it no chance in {problem.budget.spent:,} draws from the priors. Check that count, "
        "the starting numbers and the priors."
    )


def too_many(problem: Problem) -> Iterator[str]:
    """A count above everyone there is usually means that the population was never set."""
    parts = problem.model._parts
    everyone = total([*parts.starts.values()])
    can_grow = any(sum(flow.changes.values()) > 0 for flow in parts.flows.values())
    if (
        can_grow
        or parts.rules
        or parts.interventions
        or not everyone.names <= parts.parameters.keys()
    ):
        return
    draws = zip(
        problem.transform.names, problem.transform.draw(stream(0, "population"), 200), strict=True
    )
    people = float(evaluate(everyone, {**parts.parameters, **dict(draws)}).max())
    for seen in (seen for seen in problem.seen if not seen.observation.counted_flows):
        if seen.counts.max() > 1.2 * people and seen.observation.distribution.whole_numbers:
            yield (
                f"{problem.cell(seen, int(seen.counts.argmax()))} is more than the model's "
                f"{rounded(people)} people. Set the population."
            )


def all_warnings(
    model: Model,
    problem: Problem | None,
    budget: Budget,
    sample: Sample,
    summary: Mapping[str, Mapping[str, float]],
    was_stopped: bool,
) -> Sequence[str]:
    draws = sample.draws.reshape(len(sample.draws), -1)
    convergence_warnings = convergence(
        sample, {name: summary[name] for name in model.priors}, was_stopped
    )
    if (
        was_stopped and sample.convergence_warnings
    ):  # nothing else can be read from draws that are half made
        return [*convergence_warnings]
    # A few random runs are too rough a guide to what a model can produce.
    can_check_counts = problem is not None and not problem.solver.is_random
    return [
        *convergence_warnings,
        *(too_many(problem) if problem else ()),
        *(predictive_outliers(problem, draws) if problem and can_check_counts else ()),
        *against_priors(model._parts.priors, draws),
        *failed_runs(budget.outcomes),
    ]

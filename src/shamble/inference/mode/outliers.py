"""Sampling a problem in which a member fits too badly to inform what is shared.

The posterior is then a cut one: what is shared is learnt from the other members, and the outlier's
own unknowns are drawn given that.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats
from shamble.common.streams import stream
from shamble.common.words import quoted
from shamble.inference.likelihood.problem import Problem
from shamble.inference.method import Sampler
from shamble.inference.mode.approximation import Approximation, MemberApproximation
from shamble.inference.mode.crank_nicolson import LARGEST_STEP, adapted, is_accepted, propose
from shamble.inference.sampler import EXCLUDED_PLACES, Sample, State
from shamble.inference.settings import Settings

# Moves go on until the draws' correlation with their start is about e to the minus this.
FORGETTING, MOST_MOVES = 5, 200


def with_outliers_cut(
    sampler: Sampler, problem: Problem, seed: int, settings: Settings
) -> Iterator[State]:
    approximation = Approximation(problem)
    yield from approximation.find(seed)
    if not approximation.excluded:
        yield from sampler(problem, seed, settings)
        return
    kept = [
        part
        for number, part in enumerate(problem.embeddings)
        if number not in approximation.excluded
    ]
    rest, random = Problem([part.member for part in kept]), stream(seed, "outliers")

    def completed(sample: Sample, most_moves: int) -> Sample:
        given = sample.draws.reshape(len(sample.draws), -1)
        draws = np.zeros((problem.transform.size, given.shape[1]))
        for part, within_rest in zip(kept, rest.embeddings, strict=True):
            draws[part.rows] = given[within_rest.rows]
        shared = problem.transform.to_scores(draws)[approximation.rows]
        warnings = [*sample.convergence_warnings]
        for outlier in (approximation.members[number] for number in approximation.excluded):
            own, has_mixed = _draw_given(shared, outlier, approximation.mode, most_moves, random)
            found = outlier.member.transform.from_scores(outlier.scores(shared, own))
            draws[outlier.rows[outlier.own]] = found[outlier.own]
            if not has_mixed:
                warnings.append(f"the draws for {quoted(outlier.member.place)} had not mixed")
        diagnostics = {
            EXCLUDED_PLACES: approximation.excluded,
            "no_evidence": "a place is left out of the sharing",
        }
        return sample._replace(
            draws=draws.reshape(-1, *sample.draws.shape[1:]),
            log_evidence=None,
            log_evidence_se=None,
            diagnostics={**sample.diagnostics, **diagnostics},
            convergence_warnings=warnings,
        )

    latest = None
    for state in sampler(rest, seed, settings):
        latest = state.sample or latest
        yield state._replace(sample=state.sample and completed(state.sample, most_moves=0))
    assert latest
    yield State(1.0, "done", completed(latest, MOST_MOVES))


def _draw_given(
    shared: Floats,
    outlier: MemberApproximation,
    shared_mode: Floats,
    most_moves: int,
    random: Generator,
) -> tuple[Floats, bool]:
    """Its own scores for each column of shared ones; and whether they have mixed."""
    departure = shared - shared_mode[:, None]
    here = random.standard_normal((len(outlier.own), shared.shape[1]))
    density, step_size, forgotten = np.full(shared.shape[1], -np.inf), LARGEST_STEP, 0.0
    for move in range(most_moves):
        proposal = propose(here, step_size, random)
        proposed = outlier.log_density(shared, outlier.own_scores(departure, proposal))
        accepted = is_accepted(here, proposal, density, proposed, random)
        here, density = np.where(accepted, proposal, here), np.where(accepted, proposed, density)
        if move:  # the first only finds the density at a start
            forgotten += accepted.mean() * (1 - np.sqrt(1 - min(1, step_size) ** 2))
            step_size = adapted(step_size, accepted.mean())
        if forgotten >= FORGETTING:
            break
    return outlier.own_scores(departure, here), forgotten >= FORGETTING

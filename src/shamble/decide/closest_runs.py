"""Random runs that are like the counts, where no filter can lead them there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Diagnostic
from shamble.common.progress import Progress, part_of, unwatched
from shamble.common.streams import stream
from shamble.common.words import rounded
from shamble.engines.engine import RandomKeys, new_random_keys, parameter_batch
from shamble.engines.status import OK
from shamble.inference.abc.features import signed_root
from shamble.inference.likelihood.member import Member
from shamble.inference.results.fit import Fit
from shamble.runtime.workers import choose_threads

# A few seconds of the exact engine.
EVENTS_TO_SPEND = 2e8
FEWEST_TRIES, MOST_TRIES = 3, 30
# The last row counts this many times the first, as a forecast hangs on where a run has got to.
RECENCY = 20.0
LATEST_ROWS = 3
# Runs are unlike the counts if half are further from them than this share, and three sds.
LARGE_GAP = 0.3


class ClosestRuns(NamedTuple):
    random_keys: RandomKeys
    warnings: list[Diagnostic]


def affordable_runs(fit: Fit) -> float:
    return float(EVENTS_TO_SPEND / fit._diagnostics.get("events_in_a_run", 1000))


def closest_runs(
    member: Member, parameters: Floats, tries: float, seed: int, progress: Progress = unwatched
) -> ClosestRuns:
    """Each draw keeps the closest of its own tries, so the posterior stays as it is."""
    runs, tries = parameters.shape[1], int(np.clip(tries, FEWEST_TRIES, MOST_TRIES))
    keys, least = np.zeros((1, runs), np.uint64), np.full(runs, np.inf)
    latest = np.zeros((len(member.observations.series), runs))
    for attempt in range(tries):
        tried = new_random_keys(stream(seed, "closest runs", attempt), runs)
        outputs = member.evaluator.evaluate_batch(
            parameters, member.threads, tried, part_of(progress, attempt, tries)
        )
        misses, totals = np.where(outputs.status == OK, 0.0, np.inf), []
        for prediction in member.observations.predict(outputs):
            counts = prediction.series.counts
            expected = np.broadcast_to(prediction.expected(), (len(counts), runs))
            gaps = np.square(signed_root(expected) - signed_root(counts))
            misses += np.geomspace(1, RECENCY, len(counts)) @ gaps
            totals.append(expected[-LATEST_ROWS:].mean(axis=0))
        is_closer = (misses < least) | (attempt == 0)
        least[is_closer], keys[:, is_closer] = misses[is_closer], tried.keys[:, is_closer]
        latest[:, is_closer] = np.array(totals)[:, is_closer]
    return ClosestRuns(RandomKeys(keys), [*_unlike(member, latest, tries)][:1])


def _unlike(member: Member, latest: Floats, tries: int) -> Iterator[Diagnostic]:
    for series, own in zip(member.observations.series, latest, strict=True):
        seen = series.counts[-LATEST_ROWS:].mean()
        if np.nanmedian(np.abs(own - seen)) > LARGE_GAP * abs(seen) + 3 * np.sqrt(abs(seen) + 1):
            low, high = map(rounded, np.nanquantile(own, [0.1, 0.9]))
            yield Diagnostic(
                "runs-unlike-counts",
                f"The forecast's runs are only roughly like the counts, though each is the closest "
                f"of {tries}. In the last rows, {series.name} averages {rounded(seen)}, and most "
                f"runs have {low} to {high}.",
            )


def accepted_runs(fit: Fit, most: int) -> dict[str, tuple[Floats, Floats]]:
    """For each observed name, its days and the runs that ABC accepted, without counting noise."""
    picks = fit._picks(most)
    member = Member(fit.model, fit.counts, fit._solver, choose_threads(None))
    parameters = parameter_batch(fit.model, fit._draws(picks), len(picks), fit.counts.days[-1])
    random_keys = None if fit._keys is None else RandomKeys(fit._keys[None, picks])
    if random_keys is None and fit._solver.is_random:
        tries = affordable_runs(fit) / len(picks) / FEWEST_TRIES
        random_keys = closest_runs(member, parameters, tries, fit.seed).random_keys
    outputs = member.evaluator.evaluate_batch(parameters, member.threads, random_keys)
    return {
        prediction.series.name: (prediction.series.times, prediction.expected())
        for prediction in member.observations.predict(outputs)
    }

"""With no chance for each count, the counts are set among runs of the fitted model."""

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats, Keys
from shamble.engines.engine import RandomKeys, new_random_keys
from shamble.engines.status import OK
from shamble.inference.likelihood.functions import FunctionMember
from shamble.inference.likelihood.member import Member

REPLICATES = 48
# A difference of this share of a series' range is no larger than its spread is taken to be.
NEGLIGIBLE_SHARE = 0.04


def remoteness(
    member: Member, draws: Floats, keys: Keys | None, random: Generator
) -> dict[str, float]:
    """How far each series is from the middle of the runs, nearly all of which are within 1."""
    picks = np.linspace(0, draws.shape[1], REPLICATES, endpoint=False).astype(np.int64)
    if isinstance(member, FunctionMember):
        runs = np.column_stack([member.call(draw, random) for draw in draws[:, picks].T.tolist()])
        return {"value": _remoteness(member.data.ravel(), runs)}
    own = new_random_keys(random, REPLICATES) if keys is None else RandomKeys(keys[None, picks])
    outputs = member.evaluator.evaluate_batch(
        member.parameters(draws[:, picks]), member.threads, own
    )
    return {
        prediction.series.name: _remoteness(
            prediction.series.counts[:, 0], prediction.draw(random)[:, outputs.status == OK]
        )
        for prediction in member.observations.predict(outputs)
    }


def _remoteness(counts: Floats, runs: Floats) -> float:
    runs, counts = runs[np.isfinite(counts)], counts[np.isfinite(counts)]
    if not (runs := runs[:, np.isfinite(runs).all(axis=0)]).size:
        return np.inf
    low, middle, high = np.quantile(runs, [0.16, 0.5, 0.84], axis=1)
    scale = (high - low) / 2 + NEGLIGIBLE_SHARE * (np.ptp(counts) or abs(counts[0]) or 1)
    distances = np.sqrt(
        np.square((np.column_stack([counts, runs]).T - middle) / scale).mean(axis=1)
    )
    return float(distances[0] / max(1.0, np.quantile(distances[1:], 0.95)))

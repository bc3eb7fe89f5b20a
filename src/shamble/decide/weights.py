"""From evidence to the probability of each model."""

from collections.abc import Sequence

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.errors import ShambleError
from shamble.common.words import listed, quoted
from shamble.data.counts.counts import Counts
from shamble.data.tables.columns import key
from shamble.engines.observation.predictions import ObservationModel
from shamble.inference.results.fit import Fit
from shamble.model.model import Model


def probabilities(log_evidences: Sequence[float]) -> Floats:
    """The models start equally likely."""
    odds = np.exp(np.array(log_evidences) - max(log_evidences))
    return odds / odds.sum()


def weigh_fits(fits: Sequence[Fit]) -> Floats:
    if len(fits) == 1:
        return np.ones(1)
    require_same_counts([(fit.model, fit.counts) for fit in fits])
    if len({fit.model for fit in fits}) < len(fits):
        raise ShambleError("Two of the fits are of the same model, which would count it twice.")
    for fit in fits:
        if fit.log_evidence is None:
            if why := fit._diagnostics.get("no_evidence"):
                raise ShambleError(f"{fit.model.name} has no evidence to weigh it by: {why}.")
            raise ShambleError(
                f"{fit.model.name} was fitted by {fit.method}, which gives no evidence to weigh it "
                "by. Fit it by smc, hmc, ti or pmmh, or forecast from: shamble compare --days D."
            )
    return probabilities([fit.log_evidence or 0.0 for fit in fits])


def require_same_counts(pairs: Sequence[tuple[Model, Counts]]) -> None:
    """Evidence is the chance of the data, so it can be compared only for the very same data."""
    first, *others = (
        {key(series.name): series for series in ObservationModel.of_counts(*pair).series}
        for pair in pairs
    )
    for (model, _), other in zip(pairs[1:], others, strict=True):
        names = f"{pairs[0][0].name} and {model.name} cannot be compared"
        if other.keys() != first.keys():
            ours, theirs = (
                listed(quoted(s.name) for s in observed.values()) for observed in (first, other)
            )
            raise ShambleError(
                f"{names}: they observe different columns. One has {ours}, and the other {theirs}."
            )
        for column, series in first.items():
            twin = other[column]
            if not (
                np.array_equal(series.counts, twin.counts)
                and np.array_equal(series.times, twin.times)
            ):
                raise ShambleError(
                    f"{names}: they are fitted to different counts of {quoted(series.name)}."
                )

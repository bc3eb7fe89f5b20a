"""Whether an outbreak is growing on the day of its last count, and how well that is known."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.engines.observation.reporting import LONGEST_PAST
from shamble.engines.outputs.evaluator import OutputRequest
from shamble.inference.results.fit import Fit
from shamble.model.expressions.expression import Name
from shamble.model.expressions.names import delayed_counts, flow_and_delays
from shamble.model.model import Model
from shamble.model.parts import Parts
from shamble.model.probability.delays import delay_chances
from shamble.model.reproduction import GROWTH, infected_in

# The counts say little about a day until this share of its cases have come to light.
MOSTLY_COUNTED = 0.75


class Growth(NamedTuple):
    rate: Floats
    """Its quantiles, a day."""
    chance: float
    """That it is above 0."""
    unsure_from: float
    """The day since which most cases have yet to be counted."""


def growth_requests(model: Model, today: float) -> list[OutputRequest]:
    """For today's rate of growth, if it has one."""
    times = np.array([today])
    return (
        [OutputRequest([Name(GROWTH)], times, times)]
        if model.reproduction_number and infected_in(model.parts)
        else []
    )


def unsure_from(fit: Fit) -> float:
    parts, counts = fit.model.parts, fit.counts
    typical = {**parts.parameters} | {name: fit._summary[name]["median"] for name in parts.priors}
    waits = []
    for name, observation in parts.observations.items():
        if name in counts.columns:
            waits += [
                _wait(parts, typical, count) for count in delayed_counts(*observation.arguments)
            ] or [0]
    steps = [drift.every for drift in parts.drifts.values()]
    return float(counts.days[-1] - max(min(waits) + counts.interval / 2, *steps, counts.interval))


def _wait(parts: Parts, values: Mapping[str, float], count: str) -> int:
    delays = [parts.delays[name] for name in flow_and_delays(count)[1]]
    waited = delay_chances(delays, values, LONGEST_PAST)[:, 0].cumsum()
    return int(np.searchsorted(waited, MOSTLY_COUNTED * waited[-1]))

"""Whether an outbreak is growing on the day of its last count, and how well that is known."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats
from shamble.engines.outputs import OutputRequest
from shamble.engines.reporting import LONGEST_PAST
from shamble.inference.results.fit import Fit
from shamble.model.delays import delay_chances
from shamble.model.expression import delayed_counts, flow_and_delays
from shamble.model.model import Model
from shamble.model.parts import Parts
from shamble.model.reproduction import growth_rates, linearise

# An eigenvalue takes far longer than a run. The chance of growth is then good to under a point.
MOST_EIGENVALUES = 4000
# The counts say little about a day until this share of its cases have come to light.
MOSTLY_COUNTED = 0.75


class Growth(NamedTuple):
    rate: Floats
    """Its quantiles, a day."""
    chance: float
    """That it is above 0."""
    unsure_from: float
    """The day since which most cases have yet to be counted."""


class GrowthRate:
    def __init__(self, model: Model, today: float) -> None:
        self.stages, self.system = (
            model._parts.stages,
            linearise(model._parts) if model._reproduction_number else None,
        )
        entries, times = [*self.system.entries.values()] if self.system else [], np.array([today])
        self.requests = [OutputRequest(entries, times, times)] if entries else []

    def of_runs(self, values: Sequence[Sequence[Floats]], runs: int) -> dict[str, Floats]:
        """From the values of its `requests`. With very many runs, neighbours share a rate."""
        if not (self.system and values):
            return {}
        stride = -(-runs // MOST_EIGENVALUES)
        entries = [np.broadcast_to(each, (1, runs))[0, ::stride] for each in values[0]]
        return {"rate": growth_rates(self.system, self.stages, entries).repeat(stride)[None, :runs]}


def unsure_from(fit: Fit) -> float:
    parts, counts = fit.model._parts, fit.counts
    typical = {**parts.parameters} | {name: fit._summary[name]["median"] for name in parts.priors}
    waits = []
    for name, each in parts.observations.items():
        if name in counts.columns:
            waits += [
                _wait(parts, typical, count) for count in delayed_counts(*each.arguments)
            ] or [0]
    steps = [drift.every for drift in parts.drifts.values()]
    return float(counts.days[-1] - max(min(waits) + counts.interval / 2, *steps, counts.interval))


def _wait(parts: Parts, values: Mapping[str, float], count: str) -> int:
    delays = [parts.delays[name] for name in flow_and_delays(count)[1]]
    waited = delay_chances(delays, values, LONGEST_PAST)[:, 0].cumsum()
    return int(np.searchsorted(waited, MOSTLY_COUNTED * waited[-1]))

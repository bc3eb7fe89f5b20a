"""The observation model: from a run's outputs to expected counts, densities and draws.

The likelihood, the particle filter, ABC, forecasts and checks all see counts through this.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats, Integers
from shamble.common.diagnostics import note
from shamble.common.streams import stream
from shamble.data.counts.counts import Counts
from shamble.engines.outputs.evaluator import OutputRequest, Outputs
from shamble.engines.status import OK
from shamble.model.model import Model
from shamble.model.parts import Observation
from shamble.model.probability.observations import ObservationDistribution, Support


class ObservedSeries(NamedTuple):
    """The reports of one observed name, each covering the time from `since`."""

    name: str
    observation: Observation
    times: Floats
    since: Floats
    counts: Floats = np.empty((0, 1))
    """What was counted, if anything, as a column that broadcasts against (time, run) arrays."""
    rows: Integers = np.empty(0, np.int64)
    """Where the counts stand among the rows of the data."""

    @property
    def request(self) -> OutputRequest:
        return OutputRequest(self.observation.arguments, self.times, self.since, is_observed=True)

    def at(self, places: Integers | list[int]) -> "ObservedSeries":
        return ObservedSeries(
            self.name,
            self.observation,
            self.times[places],
            self.since[places],
            self.counts[places],
            self.rows[places],
        )


class Prediction(NamedTuple):
    """The distribution of each of a series' counts in each run. Results are by (time, run)."""

    series: ObservedSeries
    arguments: Sequence[Floats]
    runs: int

    @property
    def distribution(self) -> ObservationDistribution:
        return self.series.observation.distribution

    def whole(self, values: Floats) -> Floats:
        return np.broadcast_to(values, (len(self.series.times), self.runs))

    def at(self, places: Integers) -> "Prediction":
        arguments = [self.whole(argument)[places] for argument in self.arguments]
        return Prediction(self.series.at(places), arguments, self.runs)

    def expected(self) -> Floats:
        return self.whole(self.distribution.centre(*self.arguments))

    def log_density(self) -> Floats:
        return self.distribution.score(self.series.counts, *self.arguments)

    def draw(self, random: Generator) -> Floats:
        return self.distribution.draw(random, self.whole(self.arguments[0]), *self.arguments[1:])

    def report(self, seed: int) -> Floats:
        """Counts to show a user, who is told of any that cannot be drawn."""
        name, text = self.series.name, self.series.observation.text
        counts = self.draw(stream(seed, f"counts of {name}"))
        if (np.isnan(counts) & ~np.isnan(self.arguments[0])).any():
            note(
                "counts-not-drawn",
                f"Some counts of {name} are missing: {text} was given impossible values.",
            )
        return counts

    def tails(self) -> tuple[Floats, Floats]:
        """The chance of a count below the one seen, and of one that is no higher."""
        counts, at_most = self.series.counts, self.distribution.at_most
        including = at_most(counts, *self.arguments)
        if not self.distribution.formula:
            return at_most(np.nextafter(counts, -np.inf), *self.arguments), including
        if self.distribution.support is not Support.COUNTS:
            return including, including
        return np.where(counts > 0, at_most(counts - 1, *self.arguments), 0), including


class ObservationModel:
    def __init__(self, series: Iterable[ObservedSeries]) -> None:
        self.series = list(series)

    @classmethod
    def of_counts(cls, model: Model, counts: Counts, last_day: float = np.inf) -> Self:
        """Each observed column, without the cells that are missing or that the model cannot see."""
        found = []
        for name, observation in model.parts.observations.items():
            if name not in counts.columns:
                continue
            values, since = counts.columns[name], counts._since[name]
            is_usable = ~np.isnan(values) & (counts.days <= last_day)
            if observation.counted_flows:  # the model knows of no events before day 0
                is_usable &= (counts.days > 0) & ((since >= 0) | (name not in counts._totals))
            if (rows := np.flatnonzero(is_usable)).size:
                found.append(
                    ObservedSeries(
                        name, observation, counts.days[rows], since[rows], values[rows, None], rows
                    )
                )
        return cls(found)

    @classmethod
    def of_reports(cls, model: Model, times: Floats, interval_of: Callable[[str], float]) -> Self:
        """Every observed name, as it would be reported at these times."""
        observations = model.parts.observations.items()
        return cls(
            ObservedSeries(name, observation, times, times - interval_of(name))
            for name, observation in observations
        )

    @property
    def requests(self) -> list[OutputRequest]:
        return [series.request for series in self.series]

    def predict(self, outputs: Outputs) -> list[Prediction]:
        """From the outputs for its `requests`."""
        pairs = zip(self.series, outputs.values, strict=True)
        return [Prediction(series, arguments, len(outputs.status)) for series, arguments in pairs]

    def log_likelihood(self, outputs: Outputs) -> Floats:
        """For each run; -inf where it failed."""
        total = np.where(outputs.status == OK, 0.0, -np.inf)
        with np.errstate(over="ignore"):
            for prediction in self.predict(outputs):
                total += prediction.log_density().sum(axis=0)
        return total

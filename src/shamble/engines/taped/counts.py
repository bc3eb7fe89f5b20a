"""The observation model on a tape."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.tape import Rows
from shamble.engines.observation.predictions import ObservedSeries
from shamble.engines.observation.reporting import (
    days_before,
    earliest_day,
    report_weights,
    weekday_shares,
    whole_days,
)
from shamble.engines.taped.run import JUST_BEFORE, TapedRun
from shamble.model.expressions.expression import (
    EVERYONE,
    NEW,
    THEN,
    TIME,
    WEEKDAY,
    Name,
    call,
    counted_flows,
    delayed_counts,
    flow_and_delays,
    total,
)
from shamble.model.expressions.parser import parse_formula
from shamble.model.groups.groups import base_of
from shamble.model.parts import Delay
from shamble.model.probability.delays import DELAY_FAMILIES, LENGTHENING, delay_chances

LAGS_AT_ONCE = 32
# Gauss-Legendre nodes in each day of a fitted delay. The first few days have more, as a density
# may be steep there; and the very first is cut up towards 0, where it may be infinite.
NODES_IN_A_DAY, NODES_EARLY_ON, EARLY_DAYS = 8, 16, 4
FIRST_DAY = (0, 1e-12, 1e-9, 1e-6, 1e-4, 1e-3, 0.01, 0.05, 0.25, 1)


def needed_times(series: Sequence[ObservedSeries]) -> Floats:
    found = [each.times for each in series]
    found += [each.since for each in series if each.observation.counted_flows]
    found += [
        whole_days(each.times) for each in series if delayed_counts(*each.observation.arguments)
    ]
    return np.concatenate(found)


class TapedCounts:
    def __init__(self, run: TapedRun, typical: Mapping[str, Floats | float]) -> None:
        """A fitted delay is followed as far as it reaches at these `typical` values."""
        self.run, self.tape, self.parts, self.typical = run, run.tape, run.model.parts, typical

    def arguments(self, series: ObservedSeries) -> list[Rows]:
        """The distribution's, for each count."""
        found: dict[tuple[str, bool], Rows] = {}
        rows = []
        for expr in series.observation.arguments:
            looks_back = bool(counted_flows(expr))
            for name in sorted(expr.names):
                if (name, looks_back) not in found:
                    found[name, looks_back] = self._rows_of(name, series, looks_back)
            rows.append(
                self.tape.apply(expr, {name: found[name, looks_back] for name in expr.names})
            )
        return rows

    def log_densities(self, series: ObservedSeries, arguments: Sequence[Rows]) -> Integers:
        distribution = series.observation.distribution
        rows = dict(zip(distribution.arguments, arguments, strict=True))
        rows["seen"] = self.tape.constant(series.counts[:, 0])
        return self.tape.apply(parse_formula(distribution.formula), rows, is_term=True)

    def _rows_of(self, name: str, series: ObservedSeries, looks_back: bool) -> Rows:
        run, times = self.run, series.times
        if name.startswith(NEW):
            return (
                self._delayed(name, series)
                if THEN in name
                else run.events(name, series.since, times)
            )
        if name.startswith(WEEKDAY):
            return self._weekdays(name, series)
        if name in self.parts.varying:
            return run.scheduled(name, times, is_before=True)
        if base_of(name) in (*self.parts.starts, EVERYONE):
            return run.people(name, times)
        if name in self.parts.changing:
            return run.series[JUST_BEFORE * looks_back + name][run.places(times)]
        return self.tape.constant(times) if name == TIME else run.constants[name]

    def _weekdays(self, name: str, series: ObservedSeries) -> Rows:
        if name not in self.run.given:
            return self.tape.constant(1.0)
        factors = self.tape.apply(call("exp", Name("effect")), {"effect": self.run.given[name]})
        (mean,) = self.tape.product(np.full((1, len(factors)), 1 / len(factors)), factors)
        factors = self.tape.apply(Name("factor") / Name("mean"), {"factor": factors, "mean": mean})
        return self.tape.product(weekday_shares(series.since, series.times).round(12), factors)

    def _delayed(self, name: str, series: ObservedSeries) -> Integers:
        tape, (flow, names), days = self.tape, flow_and_delays(name), whole_days(series.times)
        daily, first_day = self.run.events(NEW + flow, days[:-1], days[1:]), 1
        delays, longest = (
            [self.parts.delays[each] for each in names],
            len(daily) + days_before(self.parts, flow),
        )
        if before := self.parts.rate_before(flow):
            first_day = earliest_day(
                series.since, len(delay_chances(delays, self.typical, longest))
            )
            middles = np.arange(first_day - 0.5, 0)
            earlier = tape.apply(before, self.run.constants | {TIME: tape.constant(middles)})
            daily = np.append(np.broadcast_to(earlier, len(middles)), daily)
        fixed = [each for each in delays if total(each.arguments).names.isdisjoint(self.run.given)]
        for delay in (each for each in delays if each not in fixed):
            daily = self._convolved(daily, self._chances(delay, longest))
        chances = delay_chances(fixed, self.typical, longest)[:, 0] if fixed else np.ones(1)
        terms, done = [], 0
        for span, weights in report_weights(
            chances, first_day, len(daily), series.since, series.times
        ):
            row, day = np.nonzero(weights)
            terms.append((done + row, daily[span][day], weights[row, day]))
            done += len(weights)
        targets, sources, weights = map(np.concatenate, zip(*terms, strict=True))
        return tape.linear(done, targets, sources, weights)

    def _chances(self, delay: Delay, longest: int) -> Integers:
        """Each wait counts towards the two nearest whole days, in proportion to its nearness."""
        tape, arguments = (
            self.tape,
            [self.tape.apply(each, self.run.constants) for each in delay.arguments],
        )
        if delay.family == "chances":
            return np.array(arguments)
        reach = min(
            longest + 1, 2 + int(LENGTHENING * len(delay_chances([delay], self.typical, longest)))
        )
        if delay.family == "fixed":
            rows = {"days": tape.constant(np.arange(reach, dtype=float)), "wait": arguments[0]}
            return tape.apply(parse_formula("max(1 - abs(days - wait), 0)"), rows)
        family, (waits, widths) = DELAY_FAMILIES[delay.family], _quadrature(reach)
        rows = dict(zip(family.arguments, arguments, strict=True)) | {"x": tape.constant(waits)}
        densities = tape.apply(call("exp", parse_formula(family.formula)), rows)
        days, part = np.divmod(waits, 1)
        targets = np.array([days, days + 1], np.int64)
        return tape.linear(reach + 1, targets, densities, widths * np.array([1 - part, part]))[
            :reach
        ]

    def _convolved(self, daily: Integers, chances: Integers) -> Integers:
        padded = np.append(np.full(len(chances), self.tape.zero), daily)
        so_far: Rows = self.tape.zero
        for first in range(0, len(chances), LAGS_AT_ONCE):
            lags, rows = range(first, min(first + LAGS_AT_ONCE, len(chances))), {"so_far": so_far}
            for place, lag in enumerate(lags):
                rows |= {
                    f"chance{place}": chances[lag],
                    f"events{place}": padded[len(chances) - lag :][: len(daily)],
                }
            terms = [Name(f"chance{place}") * Name(f"events{place}") for place in range(len(lags))]
            so_far = self.tape.apply(Name("so_far") + total(terms), rows)
        return np.asarray(so_far)


def _quadrature(days: int) -> tuple[Floats, Floats]:
    """Nodes and weights."""
    edges, found = np.append(FIRST_DAY, np.arange(2, days + 1)), []
    for low, high in pairwise(edges):
        nodes, weights = _legendre(NODES_EARLY_ON if 0.1 < high <= EARLY_DAYS else NODES_IN_A_DAY)
        found.append((low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2))
    nodes, weights = map(np.concatenate, zip(*found, strict=True))
    return nodes, weights


@cache
def _legendre(count: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(count)

"""The observation model on a tape."""

from collections.abc import Mapping, Sequence

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.compile.tape import Rows
from shamble.engines.observation.predictions import ObservedSeries
from shamble.engines.observation.reporting import (
    in_rows_of_counts,
    longest_wait,
    weekday_shares,
    whole_days,
    with_earlier_events,
)
from shamble.engines.taped.run import JUST_BEFORE, TapedRun
from shamble.model.expressions.expression import Name, total
from shamble.model.expressions.names import (
    EVERYONE,
    NEW,
    THEN,
    TIME,
    WEEKDAY,
    counted_flows,
    delayed_counts,
    flow_and_delays,
)
from shamble.model.groups.groups import base_of
from shamble.model.probability.blocks import weekday_factors
from shamble.model.probability.delays import LENGTHENING, chances_by_formula, delay_chances

LAGS_AT_ONCE = 32


def needed_times(series: Sequence[ObservedSeries]) -> Floats:
    found = [one.times for one in series]
    found += [one.since for one in series if one.observation.counted_flows]
    found += [whole_days(one.times) for one in series if delayed_counts(*one.observation.arguments)]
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

    def log_densities(self, series: ObservedSeries, arguments: Sequence[Rows]) -> tuple[Rows, Rows]:
        """The true ones, and the smooth ones whose gradients are followed. They seldom differ."""
        distribution = series.observation.distribution
        rows = dict(zip(distribution.arguments, arguments, strict=True))
        rows["seen"] = self.tape.constant(series.counts[:, 0])
        true = self.tape.apply(distribution.log_density, rows, is_term=True)
        if not any(self.tape.is_active[rows[name]].any() for name in distribution.whole_arguments):
            return true, true
        return true, self.tape.apply(distribution.smooth_log_density, rows, is_term=True)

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
            return run.series[JUST_BEFORE + name if looks_back else name][run.places(times)]
        return self.tape.constant(times) if name == TIME else run.constants[name]

    def _weekdays(self, name: str, series: ObservedSeries) -> Rows:
        if name not in self.run.given:
            return self.tape.constant(1.0)
        factors = weekday_factors(self.run.given[name], self.tape)
        return self.tape.product(weekday_shares(series.since, series.times).round(12), factors)

    def _delayed(self, name: str, series: ObservedSeries) -> Integers:
        tape, run, (flow, names) = self.tape, self.run, flow_and_delays(name)
        days = whole_days(series.times)
        daily = run.events(NEW + flow, days[:-1], days[1:])
        delays = [self.parts.delays[delay] for delay in names]
        longest = longest_wait(self.parts, flow, len(daily))
        reach = len(delay_chances(delays, self.typical, longest))
        rate = self.parts.rate_before(flow)
        daily, first_day = with_earlier_events(
            tape, rate, daily, run.constants, series.since, reach
        )
        fixed = []
        for delay in delays:
            if total(delay.arguments).names.isdisjoint(run.given):
                fixed.append(delay)
                continue
            usual = len(delay_chances([delay], self.typical, longest))
            length = min(longest + 1, 2 + int(LENGTHENING * usual))
            daily = self._convolved(daily, chances_by_formula(tape, delay, run.constants, length))
        chances = delay_chances(fixed, self.typical, longest)[:, 0] if fixed else np.ones(1)
        return in_rows_of_counts(tape, daily, first_day, chances, series.since, series.times)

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

"""Making the forecast of one scenario, from the runs of each fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers
from shamble.data.counts.counts import Counts
from shamble.decide.bands import HUB_LEVELS, Quantiles, bands
from shamble.decide.conditions import Condition
from shamble.decide.growth import Growth, growth_requests, unsure_from
from shamble.decide.predictive import PosteriorPredictive
from shamble.decide.result import Forecast
from shamble.decide.scenarios import Scenario
from shamble.engines.observation.predictions import ObservationModel
from shamble.engines.outputs.evaluator import OutputRequest
from shamble.engines.simulation.simulate import reported_series
from shamble.engines.simulation.troughs import revivals
from shamble.inference.results.fit import Fit
from shamble.model.model import Model

# Beyond this, a forecast has each grouping by itself, and not their crossings.
MOST_CELLS_FORECAST = 200
RUNS_COMPARED = 200
# The past has changed if more than this share of those runs differ by more than the solver could.
FEWEST_CHANGED, SAME_PAST = 0.02, 1e-3

OnRuns = Callable[[str, Mapping[str, Mapping[str, Floats]], Integers], None]
"""Called with a scenario's name, its "states" and "counts" by (day, run), and the runs' numbers."""


class Past(NamedTuple):
    """A few runs before today, to tell whether a what-if has changed them."""

    runs: Integers
    series: Mapping[str, Floats]


@dataclass
class Forecaster:
    predictive: Sequence[PosteriorPredictive]
    """One for each fit, the most probable first."""
    weights: Sequence[float]
    times: Floats
    step: float
    levels: Sequence[float]
    on_runs: OnRuns | None = None

    def outlook(self, scenario: Scenario, conditions: Sequence[str]) -> tuple[Forecast, Past]:
        """Each fit's runs, pooled with its weight."""
        by_fit = [
            self._runs(f, model, conditions)
            for f, model in zip(self.predictive, scenario.models, strict=True)
        ]
        sizes = [len(ran) for _, ran in by_fit]
        weights = np.repeat(np.divide(self.weights, sizes), sizes)

        def pooled(group: str) -> dict[str, Floats]:
            tables = [groups[group] for groups, _ in by_fit]
            shared = [name for name in tables[0] if all(name in table for table in tables)]
            return (
                {name: np.hstack([table[name] for table in tables]) for name in shared}
                if by_fit[1:]
                else tables[0]
            )

        first, (groups, ran), counted = self.predictive[0], by_fit[0], pooled("counts")
        if self.on_runs:
            self.on_runs(scenario.name, groups, ran)
        observed = ObservationModel.of_counts(scenario.models[0], first.fit.counts)
        days = {series.name: series.times for series in observed.series}
        outlook = Forecast(
            name=scenario.name,
            fit=first.fit,
            model=scenario.models[0],
            today=first.today,
            _days=self.times,
            _state_quantiles=Quantiles.of(pooled("states"), self.times, weights, self.levels),
            _count_quantiles=Quantiles.of(
                counted, self.times, weights, [*self.levels, *HUB_LEVELS]
            ),
            _rises=chances_of_a_rise(counted, weights, first.fit.counts),
            _chances={
                text: np.clip((values @ weights).round(12), 0, 1)
                for text, values in pooled("truths").items()
            },
            _warnings=[*revivals(scenario.models[0], first.solver, groups["states"], self.times)],
            _at_rows={n: bands(v, days[n], weights) for n, v in pooled("rows").items()},
            _growth=_growth(pooled("growth").get("rate"), weights, first.fit),
        )
        before = self.times < first.today
        past = {
            name: groups["states"][name][before, :RUNS_COMPARED]
            for name in scenario.models[0].compartments
        }
        return outlook, Past(ran[:RUNS_COMPARED], past)

    def last_chance(self, scenario: Scenario, text: str, fixed: Mapping[str, float]) -> float:
        total = 0.0
        for predictive, model, weight in zip(
            self.predictive, scenario.models, self.weights, strict=True
        ):
            condition = Condition(model, text, predictive.fit.counts.day_zero)
            times = self.times[-1:] if condition.momentary == [condition.expr] else self.times
            request = OutputRequest(
                condition.momentary, times, times - predictive.fit.counts.interval
            )
            (values,) = predictive.evaluate(model, [request], fixed)[0].values
            total += weight * condition.holds(values, times, predictive.today)[-1].mean()
        return round(total, 12)

    def _runs(
        self, predictive: PosteriorPredictive, model: Model, texts: Sequence[str]
    ) -> tuple[dict[str, dict[str, Floats]], Integers]:
        times, counts = self.times, predictive.fit.counts
        since, series = times - counts.interval, reported_series(model, MOST_CELLS_FORECAST)
        conditions = [Condition(model, text, predictive.fit.counts.day_zero) for text in texts]
        reports = ObservationModel.of_reports(model, times, counts._interval_of)
        rows = ObservationModel.of_counts(model, counts)
        growth = growth_requests(model, predictive.today)
        requests = [
            OutputRequest([*series.values()], times, times - self.step),
            *reports.requests,
            *rows.requests,
            *growth,
        ]
        requests += [OutputRequest(condition.momentary, times, since) for condition in conditions]
        outputs, ran = predictive.evaluate(model, requests)
        states, reported, at_rows, now, truths = outputs.split(
            1, len(reports.series), len(rows.series), len(growth)
        )
        return {
            "states": dict(zip(series, states.values[0], strict=True)),
            "counts": _with_totals(
                {
                    prediction.series.name: prediction.report(predictive.seed)
                    for prediction in reports.predict(reported)
                },
                model,
            ),
            "rows": {
                prediction.series.name: prediction.report(predictive.seed)
                for prediction in rows.predict(at_rows)
            },
            "growth": {"rate": now.values[0][0]} if growth else {},
            "truths": {
                condition.text: condition.holds(values, times, predictive.today)
                for condition, values in zip(conditions, truths.values, strict=True)
            },
        }, ran


def _with_totals(counts: dict[str, Floats], model: Model) -> dict[str, Floats]:
    """Of what is observed in each group."""
    wholes = model.parts.observed_by_group.items()
    return {name: np.sum([counts[part] for part in own], axis=0) for name, own in wholes} | counts


def chances_of_a_rise(
    runs: Mapping[str, Floats], weights: Floats, counts: Counts
) -> dict[str, float]:
    known = {name: values[~np.isnan(values)] for name, values in counts.columns.items()}
    return {
        name: float(weights @ (runs[name][-1] > values[-1]))
        for name, values in known.items()
        if name in runs and values.size
    }


def _growth(rates: Floats | None, weights: Floats, fit: Fit) -> Growth | None:
    if rates is None:
        return None
    quantiles = bands(rates, fit.counts.days[-1:], weights).values[:, 0]
    return Growth(quantiles, float(weights @ (rates[0] > 0)), unsure_from(fit))


def first_change(baseline: Past, other: Past) -> tuple[int, str] | None:
    """The first row before today at which a compartment differs, and that compartment."""
    _, ours, theirs = np.intersect1d(baseline.runs, other.runs, return_indices=True)
    found = []
    for name in baseline.series:
        if name in other.series:
            a, b = baseline.series[name][:, ours], other.series[name][:, theirs]
            differs = (np.abs(a - b) > SAME_PAST * (1 + np.abs(a))).mean(axis=1) > FEWEST_CHANGED
            found += [(int(row), name) for row in np.flatnonzero(differs)[:1]]
    return min(found, default=None)

"""The Forecast, and making one for a scenario."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from shamble.common.arrays import Floats, Integers
from shamble.decide.conditions import Condition
from shamble.decide.predictive import PosteriorPredictive
from shamble.decide.scenarios import Scenario
from shamble.engines.outputs import OutputRequest
from shamble.engines.simulate import draw_counts, reported_series
from shamble.inference.likelihood.problem import pair_up
from shamble.inference.results.fit import Fit
from shamble.model.model import Model

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
RUNS_COMPARED = 200
SAME_PAST = 1e-3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast:
    """The result of `shamble.forecast`. Everything in it runs from day 0."""

    name: str
    fit: Fit
    """Of several fits, the most probable."""
    model: Model
    """That fit's model, with any what-if laid over it."""
    today: float
    """The last day of data."""
    states: xr.Dataset
    """The true numbers, by quantile and day: compartments, new cases and derived values."""
    counts: xr.Dataset
    """What would be counted, noise included, in a report that ends on each day."""
    chances: pd.DataFrame
    """The chance of each condition, by day."""
    baseline: Forecast | None = None
    """For a what-if, the forecast without it."""
    versus: Sequence[Forecast] = ()
    found: float | None = None
    """The least effort that reaches the goal, if one was sought and found."""
    search: pd.Series | None = None
    """The chance of the goal, by effort."""
    weights: Mapping[str, float] = field(default_factory=dict)
    """The probability of each model."""
    warnings: Sequence[str] = ()
    _at_rows: Mapping[str, xr.DataArray]
    """Like `counts`, for the very periods that the data cover."""
    _recipe: Mapping[str, Any] = field(default_factory=dict)

    @property
    def _compartments(self) -> list[str]:
        """Those that every model has."""
        return [name for name in self.model.compartments if name in self.states]

    @property
    def _scenarios(self) -> list[Forecast]:
        return [*filter(None, [self.baseline]), self, *self.versus]

    def __repr__(self) -> str:
        last = self.states.isel(day=-1, drop=True).to_pandas().T
        lines = [
            f"Forecast for day {self.chances.index[-1]:g}",
            last.to_string(float_format="{:.4g}".format),
        ]
        lines += [f"Chance of {name}: {each.iloc[-1]:.0%}" for name, each in self.chances.items()]
        if self.search is not None:
            lines.append(f"Least {self.search.index.name}: {self.found}")
        return "\n".join(lines)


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

    def outlook(self, scenario: Scenario, conditions: Sequence[str]) -> tuple[Forecast, Past]:
        """Each fit's runs, pooled with its weight."""
        each = [
            self._runs(f, model, conditions)
            for f, model in zip(self.predictive, scenario.models, strict=True)
        ]
        sizes = [len(ran) for _, ran in each]
        weights = np.repeat(np.divide(self.weights, sizes), sizes)

        def pooled(group: str) -> dict[str, Floats]:
            tables = [groups[group] for groups, _ in each]
            shared = [name for name in tables[0] if all(name in table for table in tables)]
            return (
                {name: np.hstack([table[name] for table in tables]) for name in shared}
                if each[1:]
                else tables[0]
            )

        first, (groups, ran) = self.predictive[0], each[0]
        days = {
            seen.name: seen.request.times for seen in pair_up(scenario.models[0], first.fit.counts)
        }
        outlook = Forecast(
            name=scenario.name,
            fit=first.fit,
            model=scenario.models[0],
            today=first.today,
            states=xr.Dataset(
                {n: bands(v, self.times, weights) for n, v in pooled("states").items()}
            ),
            counts=xr.Dataset(
                {n: bands(v, self.times, weights) for n, v in pooled("counts").items()}
            ),
            chances=pd.DataFrame(
                {
                    text: np.clip((values @ weights).round(12), 0, 1)
                    for text, values in pooled("truths").items()
                },
                index=pd.Index(self.times, name="day"),
            ),
            _at_rows={n: bands(v, days[n], weights) for n, v in pooled("rows").items()},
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
            condition = Condition(model, text)
            times = self.times[-1:] if condition.momentary == [condition.expr] else self.times
            request = OutputRequest(
                condition.momentary, times, times - predictive.fit.counts.interval
            )
            (values,), _ = predictive.evaluate_chunk(model, [request], fixed)
            total += weight * condition.holds(values, times, predictive.today)[-1].mean()
        return round(total, 12)

    def _runs(
        self, predictive: PosteriorPredictive, model: Model, texts: Sequence[str]
    ) -> tuple[dict[str, dict[str, Floats]], Integers]:
        times, counts = self.times, predictive.fit.counts
        since, series = times - counts.interval, reported_series(model)
        conditions = [Condition(model, text) for text in texts]
        noisy = {
            ("counts", name): OutputRequest(each.arguments, times, since)
            for name, each in model._parts.observations.items()
        }
        noisy |= {("rows", seen.name): seen.request for seen in pair_up(model, counts)}
        requests = [OutputRequest([*series.values()], times, times - self.step), *noisy.values()]
        requests += [OutputRequest(condition.momentary, times, since) for condition in conditions]
        (states, *outputs), ran = predictive.evaluate_chunk(model, requests)
        groups = {"states": dict(zip(series, states, strict=True)), "counts": {}, "rows": {}}
        for (group, name), arguments in zip(noisy, outputs, strict=False):
            groups[group][name] = draw_counts(model, name, arguments, predictive.seed)
        truths = zip(conditions, outputs[len(noisy) :], strict=True)
        groups["truths"] = {
            c.text: c.holds(values, times, predictive.today) for c, values in truths
        }
        return groups, ran


def first_change(baseline: Past, other: Past) -> tuple[int, str] | None:
    """The first row before today at which a compartment differs, and that compartment."""
    _, ours, theirs = np.intersect1d(baseline.runs, other.runs, return_indices=True)
    found = []
    for name in (name for name in baseline.series if name in other.series):
        a, b = baseline.series[name][:, ours], other.series[name][:, theirs]
        differs = (np.abs(a - b) > SAME_PAST * (1 + np.abs(a))).mean(axis=1) > 0.02
        found += [(int(row), name) for row in np.flatnonzero(differs)[:1]]
    return min(found, default=None)


def bands(
    values: Floats, times: Floats, weights: Floats, levels: Sequence[float] = QUANTILES
) -> xr.DataArray:
    """Weighted quantiles over the runs at each time, passing over any NaN."""
    if np.ptp(weights) == 0:
        ordered = np.sort(values, axis=1)  # NaN sorts last
        known = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=1), 1)
        places = np.rint(np.multiply.outer(levels, known - 1)).astype(int)
    else:
        order = np.argsort(values, axis=1)
        ordered = np.take_along_axis(values, order, axis=1)
        reached = np.cumsum(np.where(np.isnan(ordered), 0, weights[order]), axis=1)
        places = np.array([(reached < level * reached[:, -1:]).sum(axis=1) for level in levels])
    return xr.DataArray(
        ordered[np.arange(len(times)), places], {"quantile": [*levels], "day": times}
    )

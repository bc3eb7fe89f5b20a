"""Turning a row's exact(...) counts into numbers of events that each particle needs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shamble.common.arrays import Floats, Integers, Keys
from shamble.engines.engine import Guidance, Resumable
from shamble.engines.observation.predictions import ObservedSeries
from shamble.engines.outputs.evaluator import Lookups, evaluate_request
from shamble.engines.outputs.group_series import with_groups
from shamble.inference.filtering.steps import FilterStep, start_of
from shamble.model.expressions.expression import Call, Expr
from shamble.model.expressions.names import EVERYONE, NEW, THEN
from shamble.model.groups.groups import base_of
from shamble.model.model import Model

# The work for each event grows as the cube of this. Any more are left to luck.
MOST_TARGETS = 32
NEARLY_ZERO = 1e-9


class Targets(NamedTuple):
    counts: Sequence[ObservedSeries]
    combinations: Floats
    """(target, count): each target is a combination of the counts' shortfalls."""
    guidance: Guidance

    def given(self, model: Model, series: Mapping[str, Floats], parents: Integers) -> Guidance:
        """For the children of runs whose series end where the stretch begins."""
        seen = np.array([count.counts[0] for count in self.counts])
        so_far = _values(model, self.counts, series, counts_events=False).take(parents, axis=1)
        return self.guidance._replace(needed=self.combinations @ (seen - so_far))


def targets_of(model: Model, engine: Resumable, steps: Sequence[FilterStep]) -> dict[int, Targets]:
    """For each step that can be guided."""
    found, events = {}, None
    for number in range(1, len(steps)):
        begins = steps[number - 1].times[-1]
        counts = [
            series for series in steps[number].observations.series if _suits(model, series, begins)
        ]
        if not counts:
            continue
        if not (events := events or engine.single_events()):
            return {}
        if (targets := _reduced(model, counts[:MOST_TARGETS], *events)).guidance.pivots.size:
            found[number] = targets
    return found


def _suits(model: Model, count: ObservedSeries, begins: float) -> bool:
    """Whether it is a fixed sum of what the reactions do in this stretch."""
    parts, expr = model.parts, count.observation.arguments[0]
    people = {name for name in expr.names if base_of(name) in (*parts.starts, EVERYONE)}
    flows = {name for name in expr.names if name.startswith(NEW) and THEN not in name}
    return (
        not count.observation.distribution.formula
        and expr.names == people | flows
        and _is_linear(expr)
        and not (flows and start_of(count.since[0]) != begins)
        and not (people and any(intervention.moves for intervention in parts.interventions))
    )


def _is_linear(expr: Expr) -> bool:
    if not isinstance(expr, Call) or not expr.names:
        return True
    first, last = expr.arguments[0], expr.arguments[-1]
    is_scaled = (expr.operator in ("*", "/") and not last.names) or (
        expr.operator == "*" and not first.names
    )
    is_sum = expr.operator in ("+", "-", "negate")
    return (is_sum or is_scaled) and all(map(_is_linear, expr.arguments))


def _values(
    model: Model,
    counts: Sequence[ObservedSeries],
    series: Mapping[str, Floats],
    counts_events: bool,
) -> Floats:
    """By (count, run), at the series' last time."""
    runs, series = next(iter(series.values())).shape[-1], with_groups(series, model.parts.groups)

    def last(name: str) -> Floats:
        return series[name][-1:]

    lookups = Lookups(last, last, lambda name: last(name) * counts_events, last)
    found = (
        evaluate_request(model, np.empty((0, runs)), count.request, lookups) for count in counts
    )
    return np.vstack([np.broadcast_to(only, (1, runs)) for (only,) in found])


def _reduced(
    model: Model, counts: Sequence[ObservedSeries], events: Mapping[str, Floats], tags: Keys
) -> Targets:
    """By Gauss and Jordan's elimination, so that each target has a reaction to itself."""
    nothing = {name: 0 * values for name, values in events.items()}
    effects = _values(model, counts, events, True) - _values(model, counts, nothing, True)
    table, pivots = np.hstack([effects, np.eye(len(counts))]), {}
    for row in range(len(counts)):
        if (sizes := np.abs(table[row, : len(tags)])).max(initial=0) > NEARLY_ZERO:
            pivots[row] = pivot = int(sizes.argmax())
            own = table[row] / table[row, pivot]
            table -= np.outer(table[:, pivot], own)
            table[row] = own
    table = np.where(np.abs(table) > NEARLY_ZERO, table, 0.0)[[*pivots]]
    involved = np.flatnonzero(table[:, : len(tags)].any(axis=0))
    columns = np.searchsorted(involved, [*pivots.values()])
    guidance = Guidance(tags[involved], table[:, involved], columns, np.empty((len(pivots), 0)))
    return Targets(counts, table[:, len(tags) :], guidance)

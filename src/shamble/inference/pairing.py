"""Reading the counts that a model observes, and giving it the inputs that come with them."""

from dataclasses import replace
from typing import Any

import numpy as np

from shamble.common.errors import ShambleError
from shamble.common.words import listed, note, quoted
from shamble.data.tables.counts import Counts
from shamble.data.tables.options import Reading
from shamble.data.tables.reader import read_observed
from shamble.model.document import Layer, Table
from shamble.model.model import Model


def counts_for(model: Model, data: Any, reading: Reading) -> Counts:
    """The counts that a model observes, once it is known to have something to fit."""
    parts = model._parts
    if not (parts.priors or parts.drifts):
        raise ShambleError(
            f"{model.name} has nothing to fit. Give a parameter a prior under [priors], as in "
            'beta = "uniform(0, 1)". --set fixes a parameter, and drops its prior.'
        )
    if not parts.observations:
        raise ShambleError(
            f"{model.name} does not say how its data were counted. Add an [observe] table, as in "
            'cases = "poisson(new(infect))".'
        )
    start, columns = parts.scope.calendar.start, _columns_of_inputs(model)
    if isinstance(data, Counts):
        if reading.given():
            raise ShambleError(
                f"These counts are read already. Give {listed(reading.given())} to read_counts."
            )
        counts = data._matching([*parts.observations, *columns.values()])._starting(start)
    else:
        observed = dict.fromkeys(columns.values(), False)
        observed |= {name: bool(each.counted_flows) for name, each in parts.observations.items()}
        counts = read_observed(
            data, observed, reading if reading.start is not None else replace(reading, start=start)
        )
        if parts.window and reading.first is None:
            counts = _latest(counts, parts.window, model.name)
    counts = counts._setting_aside(columns.values(), parts.observations)
    for name, column in columns.items():
        if not len(counts._inputs.get(column, [()])[0]):
            raise ShambleError(
                f"The input {quoted(name)} is to come from {counts._source.name}, which has no "
                f"values of {quoted(column)}. Say which column holds it, as in --column "
                f"{column}=COLUMN."
            )
    return counts


def _columns_of_inputs(model: Model) -> dict[str, str]:
    inputs = model._parts.inputs.items()
    return {name: each.column or name for name, each in inputs if each.is_from_counts}


def _latest(counts: Counts, window: float, name: str) -> Counts:
    """Day 0 moves up to the start of the first row that is kept."""
    known = np.flatnonzero(~np.isnan([*counts.columns.values()]).all(axis=0))
    first = (
        int(np.searchsorted(counts.days, counts.days[known[-1]] - window, "right"))
        if known.size
        else 0
    )
    if first == 0:
        return counts
    shift = int(counts.days[first - 1])
    kept = counts._part(slice(first, None))._shifted(shift)
    note(
        f"{name} follows the latest {window:g} days, so it starts at {kept._rows[0]}"
        + ("." if counts.day_zero else f", and its day 0 is the file's {shift}.")
        + " Choose other rows with --from and --to."
    )
    return kept


def with_inputs(model: Model, counts: Counts, reading: Reading) -> Model:
    """A copy that has the counts' calendar, and holds the inputs that came with them."""
    inputs: Table = {}
    for name, column in _columns_of_inputs(model).items():
        days, values = counts._inputs[column]
        inputs[name] = {"days": days.tolist(), "values": values.tolist(), "from_counts": True}
    if reading.start is not None and counts.day_zero is None:  # numbered alike, they move alike
        files = model._parts.inputs.items()
        inputs |= {
            n: {"start": reading.start}
            for n, each in files
            if each.file and "start" not in each.reading
        }
    model = model._starting(counts.day_zero)
    return (
        Model([*model._document.layers, Layer("the counts", {"inputs": inputs})])
        if inputs
        else model
    )

"""Reading the counts that a model observes, and giving it the inputs that come with them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from shamble.common.diagnostics import Advice, note
from shamble.common.errors import ShambleError
from shamble.common.words import date_of, listed, quoted
from shamble.data.counts.counts import Counts
from shamble.data.counts.options import Reading
from shamble.data.counts.reader import OpenFiles, open_tables
from shamble.data.counts.running_totals import falls_often
from shamble.inference.learnt_inputs import LEARNT_KEY, with_learnt_inputs
from shamble.model.dating import starting_on
from shamble.model.model import Model
from shamble.model.sources.document import Layer, Table


def counts_for(model: Model, data: Any, reading: Reading) -> Counts:
    """The counts that a model observes."""
    if not isinstance(data, Counts):
        return observed_in(model, open_for(model, data, reading).counts())
    _check_observed(model)
    if reading.given():
        raise ShambleError(
            f"These counts are read already. Give {listed(reading.given())} to read_counts."
        )
    wanted = [*model.parts.observations, *_columns_of_inputs(model).values()]
    return observed_in(model, data._matching(wanted)._starting(model.parts.scope.calendar.start))


def check_fittable(model: Model) -> None:
    parts = model.parts
    if not (parts.priors or parts.drifts):
        raise ShambleError(
            f"{model.name} has nothing to fit. Give a parameter a prior under [priors], as in "
            'beta = "uniform(0, 1)".',
            Advice("{} fixes a parameter, and drops its prior.", "--set"),
        )


def _check_observed(model: Model) -> None:
    if not model.parts.observations:
        raise ShambleError(
            f"{model.name} does not say how its data were counted. Add an [observe] table, as in "
            'cases = "poisson(new(infect))".'
        )


def open_for(model: Model, data: Any, reading: Reading) -> OpenFiles:
    _check_observed(model)
    observed = dict.fromkeys(_columns_of_inputs(model).values(), False)
    observed |= {
        name: bool(observation.counted_flows)
        for name, observation in model.parts.observations.items()
    }
    if reading.start is None:
        reading = replace(reading, start=model.parts.scope.calendar.start)
    return open_tables(data, observed, reading)


def observed_in(model: Model, counts: Counts) -> Counts:
    """With the columns that are inputs set aside."""
    columns = _columns_of_inputs(model)
    counts = counts._setting_aside(columns.values(), model.parts.observations)
    for name, column in columns.items():
        if not len(counts._inputs.get(column, [()])[0]):
            raise ShambleError(
                f"The input {quoted(name)} is to come from {counts._source.name}, which has "
                f"no values of {quoted(column)}.",
                Advice("Say which column holds it, as in {}.", f"--column {column}=COLUMN"),
            )
    return counts


def _columns_of_inputs(model: Model) -> dict[str, str]:
    inputs = model.parts.inputs.items()
    return {name: source.column or name for name, source in inputs if source.is_from_counts}


def latest(model: Model, places: Sequence[Counts]) -> list[Counts]:
    """Counts on the same days, within the model's window, with what it learns from the rest.

    Day 0 moves up to the start of the first row that is kept.
    """
    days, window = places[0].days, model.parts.window
    columns = [values for place in places for values in place.columns.values()]
    known, first = np.flatnonzero(~np.isnan(columns).all(axis=0)), 0
    if window and known.size and not places[0]._is_first_given:
        first = int(np.searchsorted(days, days[known[-1]] - window, "right"))
    shift = int(days[first - 1]) if first else 0
    places = with_learnt_inputs(model, places, shift)
    if first == 0:
        return places
    kept = [_from_row(place, first)._shifted(shift) for place in places]
    begins = date_of(kept[0].days[0], kept[0].day_zero)
    since = f"from the row of {begins}" if begins else f"so its day 0 is the file's {shift}"
    advice = Advice("Choose other rows with {} and {}.", "--from", "--to")
    note(
        "window", f"{model.name} follows the latest {window:g} days, {since}.", advice, days=window
    )
    return kept


def _from_row(counts: Counts, first: int) -> Counts:
    earlier = counts._first(first + 1).columns
    fallen = frozenset(name for name, values in earlier.items() if falls_often(values))
    return replace(counts._part(slice(first, None)), _have_fallen=fallen)


def with_inputs(model: Model, counts: Counts, reading: Reading) -> Model:
    """A copy that has the counts' calendar, and holds the inputs that came with them."""
    inputs: Table = {}
    for name, column in _columns_of_inputs(model).items():
        days, values = counts._inputs[column]
        inputs[name] = {"days": days.tolist(), "values": values.tolist(), "from_counts": True}
    for name in (name for name, source in model.parts.inputs.items() if source.learn):
        days, values = counts._inputs[LEARNT_KEY + name]
        inputs[name] = {"days": days.tolist(), "values": values.tolist()}
    if reading.start is not None and counts.day_zero is None:  # numbered alike, they move alike
        files = model.parts.inputs.items()
        inputs |= {
            n: {"start": reading.start}
            for n, source in files
            if source.file and "start" not in source.reading
        }
    model = starting_on(model, counts.day_zero)
    return (
        Model([*model.document.layers, Layer("the counts", {"inputs": inputs})])
        if inputs
        else model
    )

"""What changes at known times in a run: inputs, and the levels of drifting paths.

A batch has a row for each of the model's constants, at its value on day 0; then seven for each
pattern of weekdays; and then the paths' first levels, their second levels, and so on.
"""

import tomllib
from collections.abc import Iterator, Sequence
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from shamble.common.arrays import Floats, Integers
from shamble.common.diagnostics import Diagnostic
from shamble.common.errors import ShambleError
from shamble.common.files import Input
from shamble.common.words import quoted, rounded
from shamble.model.expressions.names import DRIFT, KNOT, SLOPE
from shamble.model.model import Model
from shamble.model.parts import Parts
from shamble.model.probability.blocks import DAYS_IN_A_WEEK
from shamble.model.sources.named_files import key_of_file

# Times this close, relatively, are one moment: 3 × 0.1 is 0.3.
TIME_TOLERANCE = 1e-12
PLUS_TOL, MINUS_TOL = 1 + TIME_TOLERANCE, 1 - TIME_TOLERANCE
NO_ROW = -1


class Steps(NamedTuple):
    """A step function. Each value holds up to and including its end, and the last for ever."""

    ends: Floats
    values: Floats

    def at(self, times: Floats | float) -> Floats:
        return self.values[np.searchsorted(self.ends, times - TIME_TOLERANCE * np.abs(times))]


def input_series(model: Model, name: str) -> tuple[Floats, Floats]:
    """Its times and its values."""
    source = model.parts.inputs[name]
    if source.file:
        file = model.files[key_of_file(("inputs", name, "file"))]
        start = model.parts.scope.calendar.start
        return _read(file, name, source.column, tomli_w.dumps(dict(source.reading)), start)
    if source.learn and not source.days:
        return np.zeros(1), np.zeros(1)
    if not source.days:
        raise ShambleError(
            f"The input {quoted(name)} comes from the file of counts, and here there is none. "
            f'Give it a file of its own, as in {name} = {{ file = "{name}.csv" }}.'
        )
    return np.array(source.days), np.array(source.values)


@lru_cache(maxsize=64)
def _read(
    file: Input, name: str, column: str | None, keys: str, start: date | None
) -> tuple[Floats, Floats]:
    from shamble.data.counts.inputs import read_input

    return read_input(file, name, column, tomllib.loads(keys), start)


def input_steps(model: Model, piece: str) -> Steps:
    """An input that runs in lines has three pieces: each line's first value, SLOPE and KNOT."""
    name = piece.removeprefix(SLOPE).removeprefix(KNOT)
    times, values = input_series(model, name)
    if not model.parts.inputs[name].is_linear:
        return Steps(times[:-1], values)
    if piece.startswith(SLOPE):
        return Steps(times, np.pad(np.diff(values) / np.diff(times), 1))
    return Steps(times, np.pad(values if piece == name else times, (1, 0), mode="edge"))


def own_values(model: Model, today: float = 0) -> dict[str, float]:
    """Each of its constants on day 0."""
    inputs = (name for name in model.parts.scheduled if not name.startswith(DRIFT))
    found = model.parts.nominal(today)
    found |= {name: float(input_steps(model, name).at(0)) for name in inputs}
    return {name: found[name] for name in model.parts.constants}


def weekday_rows(parts: Parts, name: str) -> slice:
    first = len(parts.constants) + DAYS_IN_A_WEEK * [*parts.weekdays].index(name)
    return slice(first, first + DAYS_IN_A_WEEK)


def first_path_row(parts: Parts) -> int:
    return len(parts.constants) + DAYS_IN_A_WEEK * len(parts.weekdays)


def path_rows(parts: Parts, name: str) -> slice:
    return slice(first_path_row(parts) + [*parts.drifts].index(name), None, len(parts.drifts))


class Changes(NamedTuple):
    """In order of time. The last is never due."""

    times: Floats
    constants: Integers
    rows: Integers
    """The row of the batch that has the new value; or NO_ROW, if `values` has it."""
    values: Floats


def scheduled_changes(model: Model, constants: Sequence[str], rows: int) -> Changes:
    """For a batch of so many rows. A path that runs out stays where it is."""
    found: list[tuple[Any, ...]] = [([np.inf], [0], [NO_ROW], [0.0])]
    for name in model.parts.scheduled:
        if name.startswith(DRIFT):
            drifting = name.removeprefix(DRIFT)
            sources = np.arange(rows)[path_rows(model.parts, drifting)]
            times = model.parts.drifts[drifting].every * np.arange(1, len(sources) + 1)
            values = np.zeros(len(times))
        else:
            ends, levels = input_steps(model, name)
            kept = np.flatnonzero((ends >= 0) & (levels[1:] != levels[:-1]))
            times, values, sources = ends[kept], levels[kept + 1], np.full(len(kept), NO_ROW)
        found.append((times, np.full(len(times), constants.index(name)), sources, values))
    columns = [*map(np.concatenate, zip(*found, strict=True))]
    order = np.argsort(columns[0], kind="stable")
    return Changes._make(column[order] for column in columns)


def inputs_held(model: Model, first: float, last: float) -> Iterator[Diagnostic]:
    """What a user should know of inputs that do not cover the days from `first` to `last`."""
    parts = model.parts
    for name, source in parts.inputs.items():
        if source.learn and not source.days:
            yield Diagnostic(
                "input-unlearnt",
                f"The input {name} is learnt from counts, and here there are none, so it is 0.",
            )
        if not (source.file or source.days) or source.learn == "completeness":
            continue
        times, values = input_series(model, name)
        begins = times[0] - (np.diff(times[:2]).sum() or np.inf)
        if begins > first + 1 and name in parts.scheduled:
            yield Diagnostic(
                "input-held",
                f"The input {name} begins on day {times[0]:g}, so it is held at "
                f"{rounded(values[0])} until then.",
            )
        if times[-1] < last:
            yield Diagnostic(
                "input-held",
                f"The input {name} ends on day {times[-1]:g}, so it is held at "
                f"{rounded(values[-1])} after that.",
            )


def scheduled_value(
    model: Model, name: str, parameters: Floats, times: Floats, is_before: bool
) -> Floats:
    """One of a model's `varying`, by (time, run): at these times, or just before them."""
    if not name.startswith(DRIFT):
        return input_steps(model, name).at(times)[:, None]
    drifting = name.removeprefix(DRIFT)
    levels, drift = parameters[path_rows(model.parts, drifting)], model.parts.drifts[drifting]
    moves = [*map(drift.moves_before if is_before else drift.moves_by, times.tolist())]
    found, latest = np.zeros((len(times), parameters.shape[1])), np.minimum(moves, len(levels)) - 1
    found[latest >= 0] = levels[latest[latest >= 0]]
    return found

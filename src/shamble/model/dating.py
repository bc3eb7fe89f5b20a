"""Placing a model on the calendar."""

from datetime import date

from shamble.common.errors import ShambleError
from shamble.model.model import Model
from shamble.model.sources.document import Layer


def starting_on(model: Model, start: date | None) -> Model:
    """A copy whose day 0 is this date, if it has dates of its own to place."""
    calendar = model.parts.scope.calendar
    needs_one = calendar.has_dates or calendar.start or model.parts.inputs
    if start is None or start == calendar.start or not needs_one:
        return model
    return dated(model, start)


def dated(model: Model, start: object) -> Model:
    return Model([*model.document.layers, Layer("--start", {"start": start})])


def require_calendar(model: Model) -> None:
    calendar = model.parts.scope.calendar
    if calendar.has_dates and not calendar.start:
        raise ShambleError(
            f"{model.name} has a date, but no calendar to place it in. Say which date is day 0, "
            "as in --start 2020-02-10, or with start = 2020-02-10 at the top of the model."
        )

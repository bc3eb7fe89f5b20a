"""Files of counts that arrive from a browser."""

from typing import Annotated, Any, cast

from pydantic import Base64Bytes, Field

import shamble
from shamble.common.diagnostics import Advice
from shamble.common.errors import ShambleError
from shamble.common.files import Input
from shamble.data.counts.counts import Counts
from shamble.data.counts.options import Reading
from shamble.data.counts.survey import CountKind, Picks, survey
from shamble.present.export.records import as_record
from shamble.web.jobs import Event
from shamble.web.messages import as_message
from shamble.web.options import request_body
from shamble.web.texts import MAX_DAYS, Body, Short

MAX_ROWS = 2000
SHORTEST_INTERVAL = 0.04

ReadingBody = request_body("ReadingBody", Reading)


class Upload(Body):
    name: Short = "counts.csv"
    content: Base64Bytes
    options: ReadingBody = ReadingBody()  # type: ignore[valid-type]

    @property
    def file(self) -> Input:
        return Input(self.name, self.content)

    @property
    def reading(self) -> Any:
        return cast(Body, self.options).model_dump(exclude_defaults=True)


class SurveyRequest(Upload):
    column: Short | None = None
    where: Annotated[dict[Short, Short | None], Field(max_length=100)] = Field(default_factory=dict)
    kind: CountKind | None = None


def read(body: Upload) -> Event:
    counts = shamble.read_counts(body.file, **body.reading)
    check_size(counts)
    return as_record(counts)


def offer_series(body: SurveyRequest) -> Event:
    found = survey(body.file, Reading(**body.reading), Picks(body.column, body.where, body.kind))
    return {
        "columns": found.columns,
        "labels": [*found.labels.items()],
        "picks": found.picks._asdict(),
        "options": found.reading.given(),
        "cautions": [*map(str, found.cautions)],
        "caution_messages": [*map(as_message, found.cautions)],
    }


def check_size(counts: Counts, window: float | None = None) -> None:
    """Of the rows that a model with this window would use."""
    last = counts.days[-1]
    span = min(last, window) if window and not counts._is_first_given else last
    days = counts.days[counts.days >= last - span]
    if len(days) > MAX_ROWS or span > 5 * MAX_DAYS or counts.interval < SHORTEST_INTERVAL:
        raise ShambleError(
            f"Here, counts may have {MAX_ROWS:,} rows, an hour or more apart, over "
            f"{5 * MAX_DAYS:,} days.",
            Advice("Choose a first and a last row, with {} and {}.", "--from", "--to"),
        )

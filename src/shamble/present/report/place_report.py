"""The report on many places: an overview, and then each in detail."""

from functools import partial

from shamble.decide.place_forecasts import ForecastByPlace
from shamble.decide.result import Forecast
from shamble.present.plots.place_charts import place_chart, sparkline
from shamble.present.report.page import (
    CodeBlock,
    Content,
    Page,
    Picture,
    Section,
    SortableTable,
    address_of,
)
from shamble.present.text import place_tables, wording
from shamble.present.text.command import command

OVERVIEW = (
    "Each picture shows the counts so far, and then the forecast's median and 50% range. A rise "
    "means that the last count forecast is above the latest one. Choose a heading to sort by it, "
    "or a place to see more."
)
# Beyond this many, the page would be too large to open.
MOST_PICTURED = 400


def places_page(outlooks: ForecastByPlace) -> Page:
    fits, first = outlooks.fit, outlooks._first
    pictures = [address_of(sparkline(outlook)) for outlook in outlooks.values()]
    details = [
        Section(fits._title(place), _detail(outlook, number < MOST_PICTURED), number)
        for number, (place, outlook) in enumerate(outlooks.items())
    ]
    common = [warning for warning in first.warnings if warning in outlooks.warnings]
    model = CodeBlock(
        first.model.to_toml(), f"The model, as it is in {fits._title(next(iter(fits)))}"
    )
    table = SortableTable(place_tables.overview(outlooks), pictures)
    what_if = f"What if, with {first.name}?"
    return Page(
        title=what_if if first.baseline else "What comes next, place by place?",
        lede=place_tables.verdicts(fits),
        miss=place_tables.miss(fits),
        subtitle=f"From {place_tables.describe(fits)}",
        answers=place_tables.answers(outlooks),
        warnings=[*map(str, fits._omissions), *common],
        sections=[
            Section("All places", [OVERVIEW, table]),
            Section("Each place", []),
            *details,
            Section("Make this again", [CodeBlock(command(first, {})), model]),
        ],
    )


def _detail(outlook: Forecast, is_pictured: bool) -> list[Content]:
    blocks: list[Content] = [*outlook.warnings]
    if not outlook.fit._miss:
        blocks += map(str, wording.answers(outlook))
    if is_pictured:
        blocks.append(Picture(partial(place_chart, outlook), "The counts and their forecast"))
    if len(outlook._scenarios) > 1:
        blocks.append(wording.scenario_grid(outlook))
    blocks.append(wording.forecast_grid(outlook))
    if outlook.fit._summary:
        blocks.append(wording.parameter_grid(outlook.fit))
    return blocks

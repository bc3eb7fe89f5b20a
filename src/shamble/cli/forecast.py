from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import shamble
from shamble.cli import console
from shamble.cli.options import Asking, ModelChanges, RunOptions, SolverKeywords, last_of_each
from shamble.cli.output import HubOutput, Output, print_json
from shamble.common.options import Form, Option

MOST_WARNINGS = 20


def forecast(
    files: Annotated[
        Sequence[Path],
        Option("Files from: shamble fit --out FIT.nc", "FIT...", form=Form.POSITIONAL),
    ],
    asking: Asking,
    changes: ModelChanges,
    versus: Annotated[Sequence[Path], Option("Add a separate scenario.", "FILE")] = (),
    find: Annotated[
        str | None, Option("Seek the least value that meets the first --chance.", "NAME=LOW:HIGH")
    ] = None,
    confidence: Annotated[float, Option("The chance that --find must reach.", "C")] = 0.9,
    every: Annotated[float | None, Option("The time between rows. The default is 1.", "D")] = None,
    *,
    options: SolverKeywords,
    running: RunOptions,
    output: Output,
    hub: HubOutput,
) -> None:
    """Forecast from saved fits, with what-ifs and the chance of any condition."""
    overlays, truth = changes.overlays, asking.true_values()
    paths = output.check([*files, *overlays, *versus], asking.report)
    hub.check([*files, *overlays, *versus, *paths])
    with console.progress_bar("Forecasting") as progress:
        outlook = shamble.forecast(
            files,
            asking.days,
            chance=asking.chance,
            overlay=overlays,
            parameters=last_of_each(changes.settings),
            versus=versus,
            find=find,
            confidence=confidence,
            every=every,
            quantiles=asking.quantiles,
            progress=progress,
            **options,
            **vars(running),
        )
    if output.as_json:
        print_json(outlook)
    else:
        from shamble.present.text import place_tables

        fit = outlook.fit
        show_miss(place_tables.miss(fit) if isinstance(fit, shamble.FitByPlace) else fit._miss)
        show_forecast(outlook)
    show_warnings(outlook.warnings)
    hub.write(outlook)
    output.write(outlook, paths, truth)


def show_forecast(outlook: "shamble.Forecast | shamble.ForecastByPlace") -> None:
    from shamble.present.text import place_tables, wording

    if isinstance(outlook, shamble.ForecastByPlace):
        console.table(place_tables.overview(outlook))
        console.say(f"\n{place_tables.verdicts(outlook.fit)}")
        for answer in () if place_tables.miss(outlook.fit) else place_tables.answers(outlook):
            console.say(str(answer), indent="  ")
        return
    what_if = f" with {outlook.name}" if outlook.baseline else ""
    what = "The forecast" if outlook._follows_a_trend else wording.true_numbers(outlook)
    lead = f"{what}{what_if}, as medians with 95% ranges:\n"
    console.say(" ".join([*wording.weighting(outlook), lead]))
    console.table(wording.forecast_grid(outlook), left=())
    console.say()
    if outlook.baseline or outlook.versus:
        console.table(wording.scenario_grid(outlook))
        console.say()
    if outlook.fit._miss:
        console.say(wording.IF_IT_WERE_RIGHT)
    for answer in wording.answers(outlook):
        console.say(str(answer), indent="  ")


def show_miss(miss: str) -> None:
    if miss:
        console.say(f"{miss}\n")


def show_warnings(warnings: Sequence[str]) -> None:
    for warning in warnings[:MOST_WARNINGS]:
        console.aside(f"Warning: {warning}")
    if more := len(warnings[MOST_WARNINGS:]):
        console.aside(f"Warning: --report and --json have {more} more.")

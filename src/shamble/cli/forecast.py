from pathlib import Path
from typing import Annotated

from typer import Argument

import shamble
from shamble.cli import console
from shamble.cli.options import Asking, Running, text
from shamble.cli.output import Output, print_json


def forecast(
    file: Annotated[Path, Argument(metavar="FIT", help="A file from: shamble fit --out FIT.nc")],
    asking: Asking,
    every: Annotated[float | None, text("The time between rows. The default is 1.", "D")] = None,
    *,
    running: Running,
    output: Output,
) -> None:
    """Forecast from a saved fit, with the chance of any condition."""
    paths, truth = output.check([file], asking.report), asking.true_values()
    with console.progress_bar("Forecasting") as progress:
        outlook = shamble.forecast(
            file,
            asking.days,
            chance=asking.chance or (),
            every=every,
            progress=progress,
            **vars(running),
        )
    if output.as_json:
        print_json(outlook)
    else:
        show_forecast(outlook)
    show_warnings(outlook.fit)
    output.write(outlook, paths, truth)


def show_forecast(outlook: "shamble.Forecast") -> None:
    from shamble.present import wording

    console.say("The true numbers, as medians with 95% ranges:\n")
    console.table(wording.forecast_grid(outlook), left=())
    console.say()
    for answer in wording.answers(outlook):
        console.say(str(answer), indent="  ")


def show_warnings(fitted: "shamble.Fit") -> None:
    for warning in fitted.warnings:
        console.aside(f"Warning: {warning}")

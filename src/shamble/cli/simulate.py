import sys
from typing import TYPE_CHECKING, Annotated

from typer import Option

import shamble
from shamble.cli import console
from shamble.cli.options import Changes, ModelName, Running, text
from shamble.cli.output import Output, print_json

if TYPE_CHECKING:
    import xarray as xr

MOST_ROWS_ON_A_SCREEN = 26


def simulate(
    model: ModelName,
    days: Annotated[float | None, text("How long to run. The default is 100.", "D")] = None,
    every: Annotated[float, Option(help="The time between rows.", metavar="D")] = 1,
    runs: Annotated[int, Option(help="How many runs to make.", metavar="R")] = 1,
    observe: Annotated[
        bool, Option("--observe", help="Make noisy counts that fit can read.")
    ] = False,
    from_priors: Annotated[
        bool, Option("--from-priors", help="Draw each run's parameters.")
    ] = False,
    *,
    changes: Changes,
    running: Running,
    output: Output,
) -> None:
    """Run a model forward from its own parameters."""
    paths = output.check([model, *(changes.overlays or ())])
    loaded = changes.applied_to(shamble.load(model))
    with console.progress_bar("Simulating") as progress:
        result = shamble.simulate(
            loaded,
            days,
            every=every,
            runs=runs,
            observe=observe,
            from_priors=from_priors,
            progress=progress,
            **vars(running),
        )
    from shamble.model.roles import DIED_OUT
    from shamble.present.records import to_csv
    from shamble.present.wording import dying_out

    if output.as_json:
        print_json(result)
    elif not paths and not sys.stdout.isatty():
        print(to_csv(result), end="")
    elif not paths:
        _show(result)
    if not output.as_json and runs > 1 and DIED_OUT in result:
        console.aside(dying_out(result))
    output.write(result, paths)


def _show(result: "xr.Dataset") -> None:
    from shamble.present.wording import run_grid

    stride = -(-result.sizes["day"] // MOST_ROWS_ON_A_SCREEN)
    console.table(run_grid(result.isel(day=slice(None, None, stride))), left=())
    which = "medians with 95% ranges" if result.sizes["run"] > 1 else f"one row in {stride}"
    if stride > 1 or result.sizes["run"] > 1:
        console.aside(f"\nThat is {which}. For everything, add --out FILE.csv or FILE.png.")

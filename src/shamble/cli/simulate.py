import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import shamble
from shamble.cli import console
from shamble.cli.options import Loading, ModelName, RunOptions, text
from shamble.cli.output import Output, print_json
from shamble.common.files import ENDINGS, RUN_ENDINGS

if TYPE_CHECKING:
    import xarray as xr

MOST_ROWS_ON_A_SCREEN = 26


def simulate(
    model: ModelName,
    days: Annotated[
        float | None, text("How long to run: 100, or on a network or map, to the end.", "D")
    ] = None,
    every: Annotated[float, Option(help="The time between rows.", metavar="D")] = 1,
    runs: Annotated[int, Option(help="How many runs to make.", metavar="R")] = 1,
    observe: Annotated[
        bool, Option("--observe", help="Make noisy counts that fit can read.")
    ] = False,
    from_priors: Annotated[
        bool, Option("--from-priors", help="Draw each run's parameters.")
    ] = False,
    frames: Annotated[Path | None, text("Write the map by day as PNG files.", "FOLDER")] = None,
    *,
    changes: Loading,
    running: RunOptions,
    output: Output,
) -> None:
    """Run a model forward from its own parameters.

    --out also takes .graphml for a network, and .gif, .mp4 or .xml for a map.
    """
    paths = output.check([model, *(changes.overlays or ())], endings=ENDINGS + RUN_ENDINGS)
    loaded = changes.load(model)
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
    from shamble.present.export.records import to_csv
    from shamble.present.text.wording import dying_out

    if output.as_json:
        print_json(result)
    elif not (paths or frames) and not sys.stdout.isatty():
        print(to_csv(result), end="")
    elif not (paths or frames):
        _show(result)
    if not output.as_json and runs > 1 and DIED_OUT in result:
        console.aside(dying_out(result))
    if not (paths or frames):
        return
    with console.progress_bar("Writing"):
        output.write(result, paths)
        if frames:
            from shamble.engines.simulate import REPLAY
            from shamble.present.plots.frames import write_frames

            write_frames(result.encoding[REPLAY], frames)
            output.announce(frames)


def _show(result: "xr.Dataset") -> None:
    from shamble.present.text.wording import run_grid

    stride = -(-result.sizes["day"] // MOST_ROWS_ON_A_SCREEN)
    console.table(run_grid(result.isel(day=slice(None, None, stride))), left=())
    which = "medians with 95% ranges" if result.sizes["run"] > 1 else f"one row in {stride}"
    if stride > 1 or result.sizes["run"] > 1:
        console.aside(f"\nThat is {which}. For everything, add --out FILE.csv or FILE.png.")

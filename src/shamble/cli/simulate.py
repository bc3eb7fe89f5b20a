import sys
from typing import Annotated

from typer import Option

import shamble
from shamble.cli import console
from shamble.cli.options import Changes, ModelName, Running, text
from shamble.cli.output import Output, print_json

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
    from shamble.present.records import as_frame, to_csv
    from shamble.present.wording import Grid

    if output.as_json:
        print_json(result)
    elif not paths and not sys.stdout.isatty():
        print(to_csv(result), end="")
    elif not paths:
        frame = as_frame(result)
        stride = -(-len(frame) // MOST_ROWS_ON_A_SCREEN)
        rows = [[f"{value:.6g}" for value in row] for row in frame.values[::stride]]
        console.table(Grid(list(frame.columns), rows), left=())
        if stride > 1:
            console.aside(
                f"\nThat is one row in {stride}. For them all, add --out FILE.csv or FILE.png."
            )
    output.write(result, paths)

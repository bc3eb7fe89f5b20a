import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from shamble.cli import console
from shamble.cli.options import Loading, ModelName, RunOptions, SolverKeywords
from shamble.cli.output import Output, print_json
from shamble.common.files import ENDINGS, RUN_ENDINGS
from shamble.common.options import Option

if TYPE_CHECKING:
    from shamble.engines.simulation import Simulation

MOST_ROWS_ON_A_SCREEN = 26


def simulate(
    model: ModelName,
    days: Annotated[
        float | None, Option("How long to run: 100, or on a network or map, to the end.", "D")
    ] = None,
    every: Annotated[float, Option("The time between rows.", "D")] = 1,
    runs: Annotated[int, Option("How many runs to make.", "R")] = 1,
    observe: Annotated[bool, Option("Make noisy counts that fit can read.")] = False,
    from_priors: Annotated[bool, Option("Draw each run's parameters.")] = False,
    start: Annotated[str | None, Option("The date of day 0.", "DATE")] = None,
    frames: Annotated[Path | None, Option("Write the map by day as PNG files.", "FOLDER")] = None,
    *,
    changes: Loading,
    options: SolverKeywords,
    running: RunOptions,
    output: Output,
) -> None:
    """Run a model forward from its own parameters.

    --out also takes .graphml for a network, and .gif, .mp4 or .xml for a map.
    """
    from shamble.engines.simulate import first_run, run_ensemble
    from shamble.runtime.cluster import using_scheduler

    loaded = changes.load(model)._dated(start) if start else changes.load(model)
    paths = output.check(changes.files(model, loaded), endings=ENDINGS + RUN_ENDINGS)
    with console.progress_bar("Simulating") as progress, using_scheduler(running.scheduler):
        first = first_run(loaded, days, every, running.seed, running.threads, runs, **options)
        result = run_ensemble(first, runs, observe, from_priors, progress)
    from shamble.model.roles import DIED_OUT
    from shamble.present.export.tables import to_csv
    from shamble.present.text.wording import dying_out

    if output.as_json:
        print_json(result)
    elif not (paths or frames) and not sys.stdout.isatty():
        print(to_csv(result), end="")
    elif not (paths or frames):
        _show(result)
    if not output.as_json and runs > 1 and DIED_OUT in result.series:
        console.aside(dying_out(result))
    if not (paths or frames):
        return
    with console.progress_bar("Writing"):
        output.write(result, paths)
        if frames and result.replay:
            from shamble.present.plots.frames import write_frames

            write_frames(result.replay, frames)
            output.announce(frames)


def _show(result: "Simulation") -> None:
    from shamble.present.text.wording import run_grid

    stride = -(-len(result.days) // MOST_ROWS_ON_A_SCREEN)
    console.table(run_grid(result, stride), left=())
    which = "medians with 95% ranges" if len(result.runs) > 1 else f"one row in {stride}"
    if stride > 1 or len(result.runs) > 1:
        console.aside(f"\nThat is {which}. For everything, add --out FILE.csv or FILE.png.")

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from shamble.cli import console
from shamble.cli.options import Loading, ModelName, RunOptions, SolverKeywords
from shamble.cli.output import Output, print_json
from shamble.common.files import ENDINGS, RUN_ENDINGS
from shamble.common.options import Option

if TYPE_CHECKING:
    from shamble.engines.simulation.result import Simulation
    from shamble.model.model import Model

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
    towns: Annotated[
        Sequence[str], Option("Say when it reaches so many towns, or this one.", "N|NAME|FILE")
    ] = (),
    *,
    changes: Loading,
    options: SolverKeywords,
    running: RunOptions,
    output: Output,
) -> None:
    """Run a model forward from its own parameters.

    --out also takes .graphml for a network, and .gif, .mp4 or .xml for a map.
    """
    from shamble.engines.simulation.simulate import first_run, run_ensemble
    from shamble.model.dating import dated
    from shamble.runtime.cluster import using_scheduler

    loaded = dated(changes.load(model), start) if start else changes.load(model)
    loaded = _with_towns(loaded, towns, output.figure)
    paths = output.check(changes.files(model, loaded), endings=ENDINGS + RUN_ENDINGS)
    with console.progress_bar("Simulating") as progress, using_scheduler(running.scheduler):
        first = first_run(loaded, days, every, running.seed, running.threads, runs, **options)
        if frames:
            from shamble.present.plots.individual.frame_folder import frame_folder

            with frame_folder(frames, first) as folder:
                result = run_ensemble(first, runs, observe, from_priors, progress, folder.watch)
                folder.finish(result.replay or first)
        else:
            result = run_ensemble(first, runs, observe, from_priors, progress)
    from shamble.model.checking.roles import DIED_OUT
    from shamble.present.export.columns import as_csv, run_columns

    if output.as_json:
        print_json(result)
    elif not (paths or frames) and not sys.stdout.isatty():
        print(as_csv(run_columns(result)), end="")
    elif not (paths or frames):
        _show(result)
    if result.reached and not output.as_json and (paths or frames or sys.stdout.isatty()):
        from shamble.present.text.arrivals import arrival_grid

        print()
        console.table(arrival_grid(result))
    if not output.as_json and runs > 1 and DIED_OUT in result.series:
        from shamble.present.text.wording import dying_out

        console.aside(dying_out(result))
    if not (paths or frames):
        return
    with console.progress_bar("Writing"):
        output.write(result, paths)
        if frames:
            output.announce(frames)


def _with_towns(model: "Model", towns: Sequence[str], figure: str | None) -> "Model":
    from shamble.engines.spatial.towns import USUAL_TOWNS, with_towns

    if len(towns) == 1:
        return with_towns(model, int(towns[0]) if towns[0].isdecimal() else towns[0])
    is_implied = figure == "arrivals" and not model.parts.groups.of_places
    return with_towns(model, towns or USUAL_TOWNS) if towns or is_implied else model


def _show(result: "Simulation") -> None:
    from shamble.present.text.wording import run_grid

    stride = -(-len(result.days) // MOST_ROWS_ON_A_SCREEN)
    console.table(run_grid(result, stride), left=())
    which = "medians with 95% ranges" if len(result.runs) > 1 else "the run"
    which += f", for one row in {stride}" if stride > 1 else ""
    if stride > 1 or len(result.runs) > 1:
        console.aside(f"\nThat is {which}. For everything, add --out FILE.csv or FILE.png.")

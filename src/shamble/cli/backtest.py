from collections.abc import Sequence
from typing import Annotated

import shamble
from shamble.cli import console
from shamble.cli.forecast import show_warnings
from shamble.cli.options import (
    DataFiles,
    FitKeywords,
    Loading,
    ModelName,
    Report,
    RunOptions,
)
from shamble.cli.output import Output, print_json
from shamble.common.options import Form, Option


def backtest(
    model: ModelName,
    data: DataFiles,
    rows: Annotated[
        Sequence[int] | None,
        Option("How many rows to fit, for each trial.", "3,5,7", form=Form.COMMAS),
    ] = None,
    horizon: Annotated[int | None, Option("How many later rows to score.", "ROWS")] = None,
    report: Report = None,
    *,
    options: FitKeywords,
    changes: Loading,
    running: RunOptions,
    output: Output,
) -> None:
    """Fit the first rows, forecast the rest, and score the forecast."""
    loaded = changes.load(model)
    paths = output.check([*data, *changes.files(model, loaded)], report)
    with console.progress_bar("Fitting") as progress:
        result = shamble.backtest(
            loaded, data, rows, horizon=horizon, progress=progress, **options, **vars(running)
        )
    from shamble.present.text import comparisons

    if output.as_json:
        print_json(result)
    else:
        console.table(comparisons.score_grid(result), left=(1,))
        console.say(f"\n{comparisons.track_record(result)}\n\n{comparisons.SCORES}")
    show_warnings(result.warnings)
    output.write(result, paths)

from typing import Annotated, Any

import shamble
from shamble.cli import console
from shamble.cli.forecast import show_warnings
from shamble.cli.options import (
    DataFile,
    Layout,
    Loading,
    Method,
    ModelName,
    Report,
    RunOptions,
    number,
    text,
)
from shamble.cli.output import Output, print_json


def backtest(
    model: ModelName,
    data: DataFile,
    rows: Annotated[str | None, text("How many rows to fit, for each trial.", "3,5,7")] = None,
    horizon: Annotated[int | None, text("How many later rows to score.", "ROWS")] = None,
    report: Report = None,
    *,
    method: Method,
    changes: Loading,
    layout: Layout,
    running: RunOptions,
    output: Output,
) -> None:
    """Fit the first rows, forecast the rest, and score the forecast."""
    paths = output.check([model, data, *(changes.overlays or ())], report)
    cuts: Any = None if rows is None else [number("--rows", each) for each in rows.split(",")]
    loaded = changes.load(model)
    options = {**method.keywords(), **vars(running), **layout.reading()}
    with console.progress_bar("Fitting") as progress:
        result = shamble.backtest(loaded, data, cuts, horizon=horizon, progress=progress, **options)
    from shamble.present.text import comparisons

    if output.as_json:
        print_json(result)
    else:
        console.table(comparisons.score_grid(result), left=(1,))
        console.say(f"\n{comparisons.track_record(result)}\n\n{comparisons.SCORES}")
    show_warnings(result.warnings)
    output.write(result, paths)

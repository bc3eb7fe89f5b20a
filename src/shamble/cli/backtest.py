from collections.abc import Sequence
from typing import Annotated

import shamble
from shamble.cli import console
from shamble.cli.forecast import show_warnings
from shamble.cli.options import DataFiles, FitKeywords, Loading, ModelName, Report, RunOptions
from shamble.cli.output import Output, print_json
from shamble.common.options import Form, Option


def backtest(
    model: ModelName,
    data: DataFiles,
    rows: Annotated[
        Sequence[int] | None,
        Option("How many rows to fit, for each trial.", "3,5,7", form=Form.COMMAS),
    ] = None,
    dates: Annotated[
        str | None, Option("A trial from what was known before each date.", "D1,D2|FIRST:LAST")
    ] = None,
    versus: Annotated[
        Sequence[str], Option("Score another model, and their combination.", "MODEL")
    ] = (),
    horizon: Annotated[int | None, Option("How many later rows to score.", "ROWS")] = None,
    report: Report = None,
    *,
    options: FitKeywords,
    changes: Loading,
    running: RunOptions,
    output: Output,
) -> None:
    """Fit what was known, forecast the rest, and score the forecast."""
    names = [model, *versus]
    loaded, *rivals = models = changes.load_each(names) if versus else [changes.load(model)]
    files = (file for pair in zip(names, models, strict=True) for file in changes.files(*pair))
    paths = output.check([*data, *files, *filter(None, [options.get("people")])], report)
    with console.progress_bar("Fitting") as progress:
        result = shamble.backtest(
            loaded,
            data,
            rows,
            dates=dates,
            horizon=horizon,
            versus=rivals,
            progress=progress,
            **options,
            **vars(running),
        )
    from shamble.present.text import backtests

    if output.as_json:
        print_json(result)
    elif backtests.is_brief(result):
        console.table(backtests.score_grid(result), left=(1,))
        console.say(f"\n{backtests.track_record(result)}\n\n{backtests.SCORES}")
    else:
        for by in ("ahead", ""):
            console.table(backtests.summary_grid(result, by))
            console.say()
        console.say(f"{backtests.track_record(result)}\n\n{backtests.SUMMARIES}")
    show_warnings(result.warnings)
    output.write(result, paths)

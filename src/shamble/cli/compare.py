import re
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Annotated

import shamble
from shamble.cli import console
from shamble.cli.forecast import show_forecast, show_miss, show_warnings
from shamble.cli.options import Chances, DataFile, Days, FitKeywords, Loading, Report, RunOptions
from shamble.cli.output import Output, print_json
from shamble.common.files import make_folder, write_text
from shamble.common.options import Form, Option

COUNTS_ENDINGS = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
"""Among the models, such a file is one more file of counts."""


def compare(
    data: DataFile,
    models: Annotated[
        Sequence[str], Option("Files, or catalogue names.", "MODEL MODEL...", form=Form.POSITIONAL)
    ],
    options: FitKeywords,
    days: Days = None,
    chance: Chances = (),
    report: Report = None,
    fits: Annotated[Path | None, Option("Save each fit in this folder.", "FOLDER")] = None,
    *,
    changes: Loading,
    running: RunOptions,
    output: Output,
) -> None:
    """Weigh the evidence for each of several models."""
    files = [data, *(Path(model) for model in models if model.lower().endswith(COUNTS_ENDINGS))]
    models = [model for model in models if Path(model) not in files]
    loaded = changes.load_each(models)
    paths = output.check([*files, *chain(*map(changes.files, models, loaded))], report)
    if fits:
        make_folder(fits)
    from shamble.inference.budget import time_limit
    from shamble.present.export.records import as_record
    from shamble.present.text import comparisons

    outlook, forecasts = None, days is not None or bool(chance)
    with time_limit(options.get("seconds"), forecasts=forecasts):
        with console.progress_bar("Fitting") as progress:
            comparison = shamble.compare(
                files, loaded, progress=progress, **options, **vars(running)
            )
        for name, fit in zip(comparison.table.index, comparison.fits, strict=True) if fits else ():
            output.write(fit, [Path(fits or "", re.sub(r'[<>:"/\\|?*]', "_", name) + ".nc")])
        if forecasts:
            outlook = shamble.forecast(
                comparison,
                days,
                chance=chance,
                threads=running.threads,
                scheduler=running.scheduler,
            )
    if output.as_json:
        print_json(comparison, **({"forecast": as_record(outlook)} if outlook else {}))
        console.aside(comparisons.PRIORS_MATTER)
    else:
        show_miss(comparison._miss)
        console.table(comparisons.evidence_grid(comparison))
        console.say(f"\n{comparisons.favourite(comparison)}\n")
        console.say("\n".join([*comparisons.small_print(comparison), ""]))
        if outlook:
            show_forecast(outlook)
    of_fits = {warning for fit in comparison.fits for warning in fit.warnings}
    fresh = [w for w in outlook.warnings if w not in of_fits] if outlook else []
    show_warnings([*comparison.warnings, *fresh])
    if outlook and report:
        from shamble.present.report.report import comparison_page

        write_text(paths.pop(), comparison_page(comparison, outlook).html())
        output.announce(report)
    output.write(comparison, paths)

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import shamble
from shamble.cli import console
from shamble.cli.forecast import show_forecast, show_warnings
from shamble.cli.options import Chances, DataFile, Days, FitKeywords, Loading, Report, RunOptions
from shamble.cli.output import Output, print_json
from shamble.common.files import make_folder, write_text
from shamble.common.options import Form, Option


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
    paths = output.check([data, *models, *changes.overlays], report)
    if fits:
        make_folder(fits)
    loaded = changes.load_each(models)
    with console.progress_bar("Fitting") as progress:
        comparison = shamble.compare(
            data,
            loaded,
            progress=progress,
            **options,
            **vars(running),
        )
    from shamble.present.export.records import as_record
    from shamble.present.text import comparisons

    for name, fit in zip(comparison.table.index, comparison.fits, strict=True) if fits else ():
        output.write(fit, [Path(fits or "", f"{name.replace('/', '_')}.nc")])
    outlook = None
    if days is not None or chance:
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
        console.table(comparisons.evidence_grid(comparison))
        console.say(
            "\n".join(
                [
                    "",
                    comparisons.favourite(comparison),
                    "",
                    *comparisons.small_print(comparison),
                    "",
                ]
            )
        )
        if outlook:
            show_forecast(outlook)
    show_warnings(comparison.warnings)
    if outlook and report:
        from shamble.present.report.report import comparison_page

        write_text(paths.pop(), comparison_page(comparison, outlook).html())
        output.announce(report)
    output.write(comparison, paths)

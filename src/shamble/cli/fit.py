from typing import Annotated

import shamble
from shamble.cli import console
from shamble.cli.forecast import show_forecast, show_miss, show_warnings
from shamble.cli.options import Asking, DataFiles, FitKeywords, Loading, ModelName, RunOptions
from shamble.cli.output import PICTURES, HubOutput, Output, print_json
from shamble.common.errors import positive_number
from shamble.common.options import Option


def fit(
    model: ModelName,
    data: DataFiles,
    options: FitKeywords,
    resume: Annotated[bool, Option("Carry on from the checkpoint beside --out FIT.nc.")] = False,
    *,
    asking: Asking,
    changes: Loading,
    running: RunOptions,
    output: Output,
    hub: HubOutput,
) -> None:
    """Fit a model to counts, and show what comes next."""
    loaded = changes.load(model)
    inputs = [*data, *changes.files(model, loaded), *filter(None, [options.get("people")])]
    paths = output.check(inputs, asking.report)
    hub.check([*inputs, *paths])
    truth = _check_questions(asking, loaded)
    saved = next((path for path in paths if path.suffix.lower() == ".nc"), None)
    pictures = [path for path in paths if path.suffix.lower() in PICTURES]
    is_asked = asking.days is not None or bool(asking.chance or asking.quantiles or hub.hub)
    forecasts = is_asked or bool(pictures) or not output.as_json
    from shamble.inference.budget import time_limit

    with time_limit(options.get("seconds"), forecasts=forecasts):
        with console.progress_bar("Fitting") as progress:
            fitted = shamble.fit(
                loaded,
                data,
                **options,
                out=saved,
                resume=resume,
                progress=progress,
                **vars(running),
            )
        # Saved first, so that a forecast that fails cannot lose the fit.
        if saved:
            output.announce(saved)
        output.write(fitted, (path for path in paths if path not in (*pictures, saved)))
        if not forecasts:
            print_json(fitted)
            show_warnings(fitted.warnings)
            return
        if not output.as_json:
            _show(fitted)
        with console.progress_bar("Forecasting") as progress:
            outlook = shamble.forecast(
                fitted,
                asking.days,
                chance=asking.chance,
                quantiles=asking.quantiles,
                threads=running.threads,
                scheduler=running.scheduler,
                progress=progress,
            )
    if output.as_json:
        from shamble.present.export.records import as_record

        print_json(fitted, **({"forecast": as_record(outlook)} if is_asked else {}))
    else:
        show_forecast(outlook)
    show_warnings(outlook.warnings)
    hub.write(outlook)
    output.write(outlook, pictures, truth)


def _check_questions(asking: Asking, model: "shamble.Model") -> dict[str, float]:
    """Refuse now what would otherwise fail only after the fit."""
    from shamble.decide.bands import check_quantiles
    from shamble.decide.conditions import Condition
    from shamble.inference.results.fit import check_truth
    from shamble.model.sources.calendar import PROVISIONAL_START

    for condition in asking.chance:
        Condition(model, condition, PROVISIONAL_START)
    if asking.days is not None:
        positive_number("days", asking.days, or_zero=True)
    check_quantiles(asking.quantiles)
    truth = asking.true_values()
    check_truth(model, truth)
    return truth


def _show(fitted: "shamble.Fit | shamble.FitByPlace") -> None:
    from shamble.present.text import place_tables, wording

    if isinstance(fitted, shamble.FitByPlace):
        show_miss(place_tables.miss(fitted))
        console.say(f"{place_tables.describe(fitted)}\n")
        if not fitted._first.model.parts.drifts:  # else, values on day 0 say little
            console.table(place_tables.parameter_grid(fitted))
            console.say()
        return
    show_miss(fitted._miss)
    console.say("\n".join([wording.describe(fitted), *wording.fixed_values(fitted), ""]))
    console.table(wording.parameter_grid(fitted), left=(0, 4))
    console.say(f"\n{wording.effort(fitted)}\n{wording.soundness(fitted)}\n")

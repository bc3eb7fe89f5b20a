"""The report on a fit and its forecast, or on a comparison."""

import math
from collections.abc import Mapping
from dataclasses import replace

from shamble.common.errors import ShambleError
from shamble.common.files import PathLike, write_text
from shamble.common.words import listed, when
from shamble.decide.backtesting.result import Backtest
from shamble.decide.compare import Comparison
from shamble.decide.forecast import forecast
from shamble.decide.place_forecasts import ForecastByPlace
from shamble.decide.result import Forecast
from shamble.engines.table import FUNCTION
from shamble.inference.convergence import FEWEST_EFFECTIVE_DRAWS, WORST_R_HAT
from shamble.inference.results.by_place import FitByPlace
from shamble.inference.results.fit import Fit
from shamble.model.sources.labels import compartment_names
from shamble.present.plots.plot import Drawing, drawings
from shamble.present.report.backtests import backtest_page
from shamble.present.report.page import CodeBlock, Content, Page, Picture, Section
from shamble.present.report.place_report import places_page
from shamble.present.text import comparisons, wording
from shamble.present.text.command import command, compare_command, needs_stand_ins
from shamble.present.text.safety import today

CHANCES = "The chance of each condition, day by day."
TREND = (
    "The dots are the counts, and nearly all should fall in the light band. The infections come "
    "earlier, as it takes time to be counted. While Rt is above 1, the outbreak grows."
)
LATEST = (
    "Transmission is taken to wander as it has so far, in either direction. A new rule, "
    "a holiday or a change in testing cannot be foreseen."
)
WEEKDAYS = "What is counted on each day of the week. The rest of the report allows for this."
Reported = Fit | FitByPlace | Forecast | ForecastByPlace | Comparison | Backtest


def report(result: Reported, path: PathLike, *, truth: Mapping[str, float] | None = None) -> None:
    """Write one self-contained HTML page. A fit gets the default forecast."""
    write_text(path, page_about(result, truth or {}).html())


def page_about(result: Reported, truth: Mapping[str, float]) -> Page:
    if isinstance(result, Comparison):
        return comparison_page(result)
    if isinstance(result, Backtest):
        return backtest_page(result)
    if isinstance(result, FitByPlace | ForecastByPlace):
        return places_page(result if isinstance(result, ForecastByPlace) else forecast(result))
    if isinstance(result, Fit) and result._solver.kind == FUNCTION:
        first, *rest = evidence_sections(result, drawings(result, truth))
        sections = [replace(first, is_folded=False), *rest]
        title = f"The fit of {result.model.name}"
        return Page(title, miss=result._miss, warnings=result.warnings, sections=sections)
    if not isinstance(result, Fit | Forecast):
        raise ShambleError(f"A report is about a fit or a forecast, not a {type(result).__name__}.")
    outlook = result if isinstance(result, Forecast) else forecast(result)
    fit, kinds = outlook.fit, drawings(outlook, truth)
    if outlook._follows_a_trend:
        title, sections = "What is happening?", _trend_sections(outlook, kinds)
    else:
        title, sections = "What comes next?", _usual_sections(outlook, kinds)
    sections += _group_sections(kinds) + evidence_sections(fit, kinds)
    sections.append(Section("Make this again", _recipe(outlook, truth), is_folded=True))
    source = f"From {wording.describe(fit)}"
    return Page(
        title="What if?" if "scenarios" in kinds else title,
        lede=wording.TRUST[fit.verdict],
        today=today(outlook),
        miss=fit._miss,
        subtitle=" ".join([source, outlook.model.about, *wording.weighting(outlook)]),
        answers=wording.answers(outlook, in_words=True),
        warnings=outlook.warnings,
        sections=sections,
    )


def comparison_page(comparison: Comparison, outlook: Forecast | None = None) -> Page:
    evidence: list[Content] = [
        comparisons.evidence_grid(comparison),
        *comparisons.small_print(comparison),
    ]
    fits = Picture(drawings(comparison, {})["fits"], "Each model's fit over the data")
    sections = [Section("The evidence", evidence), Section("Each fit over the data", [fits])]
    answers = comparisons.model_answers(comparison)
    if outlook:
        sections.append(forecast_section(outlook, drawings(outlook, {})))
        answers += wording.answers(outlook, in_words=True)[:2]
    for name, fit in zip(comparison.table.index, comparison.fits, strict=True):
        model = CodeBlock(fit.model.to_toml(), "The model")
        blocks: list[Content] = [wording.parameter_grid(fit), wording.effort(fit), model]
        sections.append(Section(name, blocks, is_folded=True))
    again = CodeBlock(compare_command(comparison))
    return Page(
        title="Which model is true?",
        lede=comparisons.favourite(comparison),
        miss=comparison._miss,
        answers=answers,
        today=today(outlook) if outlook else "",
        warnings=comparison.warnings,
        sections=[*sections, Section("Make this again", [again], is_folded=True)],
    )


def _usual_sections(outlook: Forecast, kinds: Mapping[str, Drawing]) -> list[Section]:
    scenarios, fit = _scenario_sections(outlook, kinds), fit_section(kinds)
    sections = [fit, *scenarios] if outlook.fit._miss else [*scenarios, fit]
    if outlook.fit.counts.day_zero and "trend" in kinds:
        figures = _figures(kinds, trend=TREND, weekdays=WEEKDAYS)
        sections.append(Section("Infections and Rt", figures))
    return [*sections, forecast_section(outlook, kinds)]


def _group_sections(kinds: Mapping[str, Drawing]) -> list[Section]:
    blocks = _figures(
        kinds, groups="The numbers in each group, counted or not.", contacts="Who meets whom."
    )
    return [Section("By group", blocks)] if blocks else []


def _trend_sections(outlook: Forecast, kinds: Mapping[str, Drawing]) -> list[Section]:
    assert outlook._growth
    since = when(math.ceil(outlook._growth.unsure_from), outlook.fit.counts.day_zero)
    unsure = (
        f"Most of those infected since {since} have yet to be counted. In that grey strip the "
        f"model mostly carries on as before, and a change would not show yet."
    )
    so_far = [*_figures(kinds, trend=TREND), unsure, *wording.fixed_values(outlook.fit)]
    ahead = _figures(kinds, latest=LATEST, chances=CHANCES)
    weekdays = _figures(kinds, weekdays=WEEKDAYS)
    return [
        *_scenario_sections(outlook, kinds),
        Section("So far", so_far),
        Section("The forecast", [*ahead, wording.forecast_grid(outlook)]),
        *([Section("Days of the week", weekdays)] if weekdays else []),
    ]


def _scenario_sections(outlook: Forecast, kinds: Mapping[str, Drawing]) -> list[Section]:
    if "scenarios" not in kinds:
        return []
    blocks: list[Content] = [
        "Every scenario meets the same draws and the same luck, so they differ only by what was "
        "done. The lines are medians, and the bands are 95% ranges.",
        Picture(kinds["scenarios"], "Each scenario beside the baseline"),
        wording.scenario_grid(outlook),
    ]
    return [Section("Beside the baseline", blocks)]


def _figures(kinds: Mapping[str, Drawing], **captions: str) -> list[Content]:
    """Those of these figures that the result has, each after its caption."""
    present = {kind: caption for kind, caption in captions.items() if kind in kinds}
    return [block for kind, text in present.items() for block in (text, Picture(kinds[kind], text))]


def fit_section(kinds: Mapping[str, Drawing]) -> Section:
    blocks = _figures(
        kinds,
        fit="The bands show what the fitted model would have counted. If the model is a good one, "
        "about half the dots fall in the dark band, and nearly all in the light one.",
        accepted="Some of the runs that came closest to the counts.",
        spread="The mean of the accepted runs, with one standard deviation each way.",
    )
    return Section("The fit over the data", blocks)


def forecast_section(outlook: Forecast, kinds: Mapping[str, Drawing]) -> Section:
    blocks = _figures(
        kinds,
        chances=CHANCES,
        counts="Future counts. These bands include the errors of counting.",
        states=f"{wording.true_numbers(outlook)}, counted or not. The table gives medians and 95% "
        "ranges.",
    )
    names = compartment_names(outlook.model).items()
    if key := [f"{name}, {label}" for name, label in names if label != name]:
        blocks.append(f"Key: {'; '.join(key)}.")
    heading = f"The forecast, with {outlook.name}" if outlook.baseline else "The forecast"
    return Section(heading, [*blocks, wording.forecast_grid(outlook)])


def evidence_sections(fit: Fit, kinds: Mapping[str, Drawing]) -> list[Section]:
    """Posterior against prior, pairs and diagnostics."""
    blocks: list[Content] = [
        "The prior is what was believed before the data, and the posterior is what to believe "
        "now. Where the two look alike, the data said little."
    ]
    if "posterior" in kinds:
        blocks.append(Picture(kinds["posterior"], "A histogram of each parameter, under its prior"))
    blocks += [wording.parameter_grid(fit), *wording.fixed_values(fit)]
    sections = [Section("Posterior against prior", blocks, is_folded=True)]
    if "pairs" in kinds:
        caption = "A slanted cloud means that one parameter can make up for another."
        pairs = Picture(kinds["pairs"], "The joint posterior of each pair of parameters")
        sections.append(Section("Pairs of parameters", [caption, pairs], is_folded=True))
    agreement = _figures(
        kinds,
        agreement=f"Each curve is the cumulative posterior from one of "
        f"{fit._shape[0]} separate groups of draws, and they should coincide. "
        f"A sound fit has R-hat below {WORST_R_HAT}, "
        f"and over {FEWEST_EFFECTIVE_DRAWS} effective draws.",
    )
    summary = f"{wording.effort(fit)} {wording.soundness(fit)}"
    blocks = [summary, *agreement, wording.convergence_grid(fit)]
    return [*sections, Section("Diagnostics", blocks, is_folded=True)]


def _recipe(outlook: Forecast, truth: Mapping[str, float]) -> list[Content]:
    blocks: list[Content] = [CodeBlock(command(outlook, truth))]
    if missing := needs_stand_ins(outlook):
        blocks.append(f"This was made in Python, so first save {listed(missing)}.")
    return [*blocks, CodeBlock(outlook.model.to_toml(), "The model, with every change applied")]

"""A figure of any result."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

from shamble.common.errors import ShambleError
from shamble.common.words import quoted, suggestion
from shamble.data.counts.counts import Counts
from shamble.decide.compare import Comparison
from shamble.decide.forecast import forecast
from shamble.decide.place_forecasts import ForecastByPlace
from shamble.decide.result import Forecast
from shamble.engines.simulation.result import Simulation
from shamble.engines.table import FUNCTION
from shamble.inference.results.by_place import FitByPlace
from shamble.inference.results.fit import Fit, check_truth
from shamble.model.expressions.names import WEEKDAY
from shamble.model.loading import load
from shamble.model.model import Model
from shamble.model.reproduction import RT
from shamble.present.plots import (
    accepted,
    backtests,
    groups,
    place_charts,
    posterior,
    scenarios,
    time_series,
    trend,
)
from shamble.present.plots.drawing.chart import Chart, in_rows
from shamble.present.plots.drawing.style import MOST_PANELS
from shamble.present.plots.drawing.svg import to_svg
from shamble.present.results import Result, as_own

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Painting = Callable[["Figure"], None]
"""For pictures that a chart cannot describe, such as a network."""
Drawing = Callable[[], Chart | Painting]


def plot(
    result: Result, kind: str | None = None, *, truth: Mapping[str, float] | None = None
) -> "Figure":
    """Draw any result as a Matplotlib figure. `truth` marks known values of parameters.

    Runs have the kind "runs"; on a network also "equations", "degrees" and "network"; on a map,
    "map", and with towns, "arrivals"; with groups, "groups" and "contacts". A fit has the kinds
    "fit", "posterior", "pairs", "agreement" and "weekdays", or with ABC, "accepted" and "spread". A
    forecast adds "forecast", "counts", "states", "chances", "scenarios", "search", and with Rt,
    "trend". Many places have "places", and a back-test has "backtest" and "calibration".
    """
    from matplotlib import pyplot

    return _painted(_choose(result, kind, truth or {})(), pyplot.figure)


def picture(
    result: Result, ending: str, kind: str | None = None, truth: Mapping[str, float] | None = None
) -> bytes:
    """As `plot`, but straight to the contents of a file, with no window and no global state."""
    return drawn(_choose(result, kind, truth or {}), ending)


def drawn(drawing: Drawing, ending: str) -> bytes:
    if isinstance(content := drawing(), Chart) and ending == "svg":
        return to_svg(content)
    from matplotlib.figure import Figure

    from shamble.present.plots.drawing.matplotlib_figures import render

    return render(_painted(content, Figure), ending)


def _painted(content: Chart | Painting, new_figure: Callable[[], "Figure"]) -> "Figure":
    from shamble.present.plots.drawing.matplotlib_figures import draw_chart, styled

    with styled():
        figure = new_figure()
        if isinstance(content, Chart):
            draw_chart(figure, content)
        else:
            content(figure)
    return figure


def drawings(result: Result, truth: Mapping[str, float]) -> dict[str, Drawing]:
    """The kinds of figure that a result has, the usual one first."""
    match own := as_own(result):
        case Simulation():
            return _of_runs(own)
        case Counts():
            return {"counts": partial(time_series.counts_chart, own)}
        case Fit():
            return _of_fit(own, truth)
        case Forecast():
            of_fit = _of_fit(own.fit, truth)
            return _of_forecast(own) | {kind: of_fit[kind] for kind in of_fit if kind != "fit"}
        case Comparison():
            return {"fits": partial(scenarios.comparison_chart, own)}
        case FitByPlace():
            return {"places": lambda: place_charts.places_chart(forecast(own, days=0))}
        case ForecastByPlace():
            return {"places": partial(place_charts.places_chart, own)}
    return {
        "backtest": partial(backtests.backtest_chart, own),
        "calibration": partial(backtests.calibration_chart, own),
    }


def _of_runs(runs: Simulation) -> dict[str, Drawing]:
    kinds: dict[str, Drawing] = {"runs": partial(time_series.runs_chart, runs)}
    if runs.groups and not runs.is_observed:
        model = runs.replay.model if runs.replay else load(runs.attrs["model"])
        kinds |= {"groups": partial(groups.runs_by_group, runs, model), **_of_model(model)}
    if not (runs.replay and runs.replay.model.parts.structure) or runs.is_observed:
        return kinds
    from shamble.present.plots.individual import arrivals, individuals

    if runs.reached:
        kinds["arrivals"] = lambda: partial(arrivals.draw_arrivals, runs=runs)
    if runs.replay.model.parts.map:
        return {"map": lambda: partial(individuals.draw_map, runs=runs), **kinds}
    kinds["degrees"] = lambda: partial(individuals.draw_degrees, runs=runs)
    if runs.replay.solver.is_random:
        kinds["network"] = lambda: partial(individuals.draw_network, runs=runs)
        kinds["equations"] = partial(individuals.equations_chart, runs)
    return kinds


def _of_model(model: Model) -> dict[str, Drawing]:
    has_contacts = any(grouping.contacts for grouping in model.parts.groups.by_axis.values())
    return {"contacts": partial(groups.contacts_chart, model.parts.groups)} if has_contacts else {}


def _fit_chart(outlook: Forecast, is_ahead: bool = False) -> Chart:
    """The data, over the counts that the fitted model would give."""
    if outlook.model.parts.observed_by_group:
        return groups.counts_by_group(outlook, is_ahead)
    return in_rows(time_series.past_and_future(outlook, MOST_PANELS, is_ahead))


def _of_fit(fit: Fit, truth: Mapping[str, float]) -> dict[str, Drawing]:
    check_truth(fit.model, truth)
    has_model = fit._solver.kind != FUNCTION
    is_abc = has_model and fit.tolerance is not None
    fitted = len(fit.model.priors)
    has_weekdays = any(name.startswith(WEEKDAY) for name in fit._blocks)
    kinds: list[tuple[str, bool, Drawing]] = [
        ("fit", has_model, lambda: _fit_chart(forecast(fit, days=0))),
        ("posterior", fitted > 0, partial(posterior.posterior_chart, fit, truth)),
        ("pairs", fitted > 1, partial(posterior.pairs_chart, fit, truth)),
        ("agreement", fitted > 0 and fit._shape[0] > 1, partial(posterior.agreement_chart, fit)),
        ("weekdays", has_weekdays, partial(trend.weekdays_chart, fit)),
        ("accepted", is_abc, partial(accepted.accepted_chart, fit)),
        ("spread", is_abc, partial(accepted.spread_chart, fit)),
    ]
    return {kind: drawing for kind, applies, drawing in kinds if applies} | _of_model(fit.model)


def _of_forecast(outlook: Forecast) -> dict[str, Drawing]:
    kinds: list[tuple[str, bool, Callable[[Forecast], Chart]]] = [
        ("scenarios", len(outlook._scenarios) > 1, scenarios.scenarios_chart),
        ("trend", outlook._follows_a_trend, trend.trend_chart),
        ("latest", outlook._follows_a_trend, trend.latest_chart),
        ("forecast", True, time_series.forecast_chart),
        ("counts", bool(outlook._at_rows), partial(_fit_chart, is_ahead=True)),
        ("groups", bool(outlook.model.parts.groups), groups.forecast_by_group),
        ("states", bool(outlook._compartments), time_series.states_chart),
        ("chances", bool(outlook._chances), time_series.chances_chart),
        ("trend", bool(outlook._growth) and RT in outlook._states, trend.trend_chart),
        ("search", bool(outlook._search), scenarios.search_chart),
    ]
    found = {kind: partial(chart, outlook) for kind, applies, chart in kinds if applies}
    return {**found, "fit": partial(_fit_chart, outlook.baseline or outlook)}


def _choose(result: Result, kind: str | None, truth: Mapping[str, float]) -> Drawing:
    kinds = drawings(result, truth)
    if kind is not None and kind not in kinds:
        raise ShambleError(f"This result has no {quoted(kind)} figure. {suggestion(kind, kinds)}")
    return kinds[kind or next(iter(kinds))]

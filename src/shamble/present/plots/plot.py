"""A figure of any result."""

from collections.abc import Callable, Mapping
from functools import partial

import xarray as xr
from matplotlib.figure import Figure

from shamble.common.errors import ShambleError
from shamble.common.words import quoted, suggestion
from shamble.data.tables.counts import Counts
from shamble.decide.backtest import Backtest
from shamble.decide.compare import Comparison
from shamble.decide.forecast import forecast
from shamble.decide.outlook import Forecast
from shamble.engines.engine import FUNCTION
from shamble.engines.simulate import REPLAY
from shamble.inference.results.fit import Fit, check_truth
from shamble.present.export.records import Result
from shamble.present.plots import accepted, posterior, scenarios, style, time_series

Drawing = Callable[[Figure], None]


def plot(
    result: Result, kind: str | None = None, *, truth: Mapping[str, float] | None = None
) -> Figure:
    """Draw any result as a Matplotlib figure. `truth` marks known values of parameters.

    Runs have the kind "runs"; on a network also "equations", "degrees" and "network"; on a map,
    "map". A fit has the kinds "fit", "posterior", "pairs" and "agreement", or with ABC,
    "accepted" and "spread". A forecast adds "forecast", "counts", "states", "chances",
    "scenarios" and "search".
    """
    from matplotlib import pyplot

    drawing = _choose(result, kind, truth or {})
    with style.styled():
        figure = pyplot.figure()
        drawing(figure)
    return figure


def picture(
    result: Result, ending: str, kind: str | None = None, truth: Mapping[str, float] | None = None
) -> bytes:
    """As `plot`, but straight to the contents of a file, with no window and no global state."""
    return drawn(_choose(result, kind, truth or {}), ending)


def drawn(drawing: Drawing, ending: str) -> bytes:
    with style.styled():
        figure = Figure()
        drawing(figure)
    return style.render(figure, ending)


def drawings(result: Result, truth: Mapping[str, float]) -> dict[str, Drawing]:
    """The kinds of figure that a result has, the usual one first."""
    if isinstance(result, xr.Dataset):
        return _of_runs(result)
    if isinstance(result, Counts):
        return {"counts": lambda figure: time_series.draw_counts(figure, result)}
    if isinstance(result, Fit):
        return _of_fit(result, truth)
    if isinstance(result, Forecast):
        kinds = _of_fit(result.fit, truth)
        return _of_forecast(result) | {k: v for k, v in kinds.items() if k != "fit"}
    if isinstance(result, Comparison):
        return {"fits": lambda figure: scenarios.draw_comparison(figure, result)}
    if isinstance(result, Backtest):
        return {"backtest": lambda figure: scenarios.draw_backtest(figure, result)}
    raise ShambleError(
        f"A {type(result).__name__} is not a simulation, counts, a fit or a forecast."
    )


def _of_runs(runs: xr.Dataset) -> dict[str, Drawing]:
    kinds, replay = {"runs": time_series.draw_runs}, runs.encoding.get(REPLAY)
    if replay and replay.model._parts.rules and not runs.attrs["observed"]:
        from shamble.present.plots import individuals

        if replay.model._parts.map:
            kinds = {"map": individuals.draw_map, **kinds}
        else:
            kinds["degrees"] = individuals.draw_degrees
            kinds |= (
                {"network": individuals.draw_network, "equations": individuals.draw_equations}
                if replay.solver.is_random
                else {}
            )
    return {kind: partial(draw, runs=runs) for kind, draw in kinds.items()}


def _of_fit(fit: Fit, truth: Mapping[str, float]) -> dict[str, Drawing]:
    check_truth(fit.model, truth)
    has_model = fit._solver.engine != FUNCTION
    is_abc = has_model and fit.method.startswith("abc")
    kinds: list[tuple[str, bool, Drawing]] = [
        ("fit", has_model, lambda figure: time_series.draw_fit(figure, forecast(fit, days=0))),
        ("posterior", True, partial(posterior.draw_posteriors, fit=fit, truth=truth)),
        ("pairs", len(fit.model.priors) > 1, partial(posterior.draw_pairs, fit=fit, truth=truth)),
        ("agreement", fit.posterior.sizes["chain"] > 1, partial(posterior.draw_agreement, fit=fit)),
        ("accepted", is_abc, partial(accepted.draw_accepted, fit=fit)),
        ("spread", is_abc, partial(accepted.draw_spread, fit=fit)),
    ]
    return {kind: drawing for kind, applies, drawing in kinds if applies}


def _of_forecast(outlook: Forecast) -> dict[str, Drawing]:
    kinds = [
        ("scenarios", len(outlook._scenarios) > 1, scenarios.draw_scenarios),
        ("forecast", True, time_series.draw_forecast),
        ("counts", bool(outlook._at_rows), time_series.draw_future_counts),
        ("states", bool(outlook._compartments), time_series.draw_states),
        ("chances", len(outlook.chances.columns) > 0, time_series.draw_chances),
        ("search", outlook.search is not None, scenarios.draw_search),
    ]
    drawings: dict[str, Drawing] = {
        kind: partial(draw, outlook=outlook) for kind, applies, draw in kinds if applies
    }
    return drawings | {"fit": partial(time_series.draw_fit, outlook=outlook.baseline or outlook)}


def _choose(result: Result, kind: str | None, truth: Mapping[str, float]) -> Drawing:
    kinds = drawings(result, truth)
    if kind is not None and kind not in kinds:
        raise ShambleError(f"This result has no {quoted(kind)} figure. {suggestion(kind, kinds)}")
    return kinds[kind or next(iter(kinds))]

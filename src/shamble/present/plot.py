"""A figure of any result."""

from collections.abc import Callable, Mapping

import xarray as xr
from matplotlib.figure import Figure

from shamble.common.errors import ShambleError
from shamble.common.words import quoted, suggestion
from shamble.data.counts import Counts
from shamble.decide.forecast import Forecast, forecast
from shamble.inference.result import Fit, check_truth
from shamble.present import beliefs, curves, style
from shamble.present.records import Result

Drawing = Callable[[Figure], None]


def plot(
    result: Result, kind: str | None = None, *, truth: Mapping[str, float] | None = None
) -> Figure:
    """Draw a simulation, counts, a fit or a forecast, as a Matplotlib figure.

    A fit has the kinds "fit", "posterior", "pairs" and "agreement". A forecast has those and
    "forecast", "counts", "states" and "chances". `truth` marks known values of parameters.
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
        return {"runs": lambda figure: curves.draw_runs(figure, result)}
    if isinstance(result, Counts):
        return {"counts": lambda figure: curves.draw_counts(figure, result)}
    if isinstance(result, Fit):
        check_truth(result.model, truth)
        kinds: dict[str, Drawing] = {
            "fit": lambda figure: curves.draw_fit(figure, forecast(result, days=0)),
            "posterior": lambda figure: beliefs.draw_posteriors(figure, result, truth),
            "pairs": lambda figure: beliefs.draw_pairs(figure, result, truth),
            "agreement": lambda figure: beliefs.draw_agreement(figure, result),
        }
        return {k: v for k, v in kinds.items() if k != "pairs" or len(result.model.priors) > 1}
    if isinstance(result, Forecast):
        kinds = {
            "forecast": lambda figure: curves.draw_forecast(figure, result),
            "counts": lambda figure: curves.draw_future_counts(figure, result),
            "states": lambda figure: curves.draw_states(figure, result),
            "chances": lambda figure: curves.draw_chances(figure, result),
            **drawings(result.fit, truth),
            "fit": lambda figure: curves.draw_fit(figure, result),
        }
        return {k: v for k, v in kinds.items() if k != "chances" or len(result.chances.columns)}
    raise ShambleError(
        f"A {type(result).__name__} is not a simulation, counts, a fit or a forecast."
    )


def _choose(result: Result, kind: str | None, truth: Mapping[str, float]) -> Drawing:
    kinds = drawings(result, truth)
    if kind is not None and kind not in kinds:
        raise ShambleError(f"This result has no {quoted(kind)} figure. {suggestion(kind, kinds)}")
    return kinds[kind or next(iter(kinds))]

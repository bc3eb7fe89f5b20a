"""A workbench for outbreaks, undead or real.

    model = shamble.load("szr")
    fit = shamble.fit(model, "patrol.csv")
    outlook = shamble.forecast(fit, days=50, chance="Z < 100")
    shamble.plot(outlook)

The names in `__all__` are the whole public API. The packages beneath are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from shamble.common.version import __version__ as __version__

if TYPE_CHECKING:
    from shamble.common.errors import ShambleError
    from shamble.data.counts.reader import read_counts
    from shamble.decide.backtesting.backtest import backtest
    from shamble.decide.backtesting.result import Backtest
    from shamble.decide.compare import Comparison, compare
    from shamble.decide.forecast import forecast
    from shamble.decide.place_forecasts import ForecastByPlace
    from shamble.decide.result import Forecast
    from shamble.engines.simulation.simulate import simulate
    from shamble.inference.fitting import fit
    from shamble.inference.loading import load_fit
    from shamble.inference.log_likelihood import LogLikelihood, log_likelihood
    from shamble.inference.results.by_place import FitByPlace
    from shamble.inference.results.fit import Fit
    from shamble.model.loading import load
    from shamble.model.model import Model
    from shamble.present.export.save import save
    from shamble.present.plots.individual.frames import frames
    from shamble.present.plots.plot import plot
    from shamble.present.report.report import report

__all__ = [
    "Backtest",
    "Comparison",
    "Fit",
    "FitByPlace",
    "Forecast",
    "ForecastByPlace",
    "LogLikelihood",
    "Model",
    "ShambleError",
    "backtest",
    "compare",
    "fit",
    "forecast",
    "frames",
    "load",
    "load_fit",
    "log_likelihood",
    "plot",
    "read_counts",
    "report",
    "save",
    "simulate",
]

# Loaded on first use, so that `shamble --help` need not wait for Numba or Matplotlib.
_HOMES = {
    "Backtest": "decide.backtesting.result",
    "Comparison": "decide.compare",
    "Fit": "inference.results.fit",
    "FitByPlace": "inference.results.by_place",
    "Forecast": "decide.result",
    "ForecastByPlace": "decide.place_forecasts",
    "LogLikelihood": "inference.log_likelihood",
    "Model": "model.model",
    "ShambleError": "common.errors",
    "backtest": "decide.backtesting.backtest",
    "compare": "decide.compare",
    "fit": "inference.fitting",
    "forecast": "decide.forecast",
    "frames": "present.plots.individual.frames",
    "load": "model.loading",
    "load_fit": "inference.loading",
    "log_likelihood": "inference.log_likelihood",
    "plot": "present.plots.plot",
    "read_counts": "data.counts.reader",
    "report": "present.report.report",
    "save": "present.export.save",
    "simulate": "engines.simulation.simulate",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'shamble' has no attribute {name!r}")
    return getattr(import_module(f"shamble.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

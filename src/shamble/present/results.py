"""The kinds of result that can be shown."""

from typing import TYPE_CHECKING, TypeAlias

from shamble.common.errors import ShambleError
from shamble.data.counts.counts import Counts
from shamble.decide.backtesting.result import Backtest
from shamble.decide.compare import Comparison
from shamble.decide.place_forecasts import ForecastByPlace
from shamble.decide.result import Forecast
from shamble.engines.simulation.result import Simulation
from shamble.inference.results.by_place import FitByPlace
from shamble.inference.results.fit import Fit

if TYPE_CHECKING:
    import xarray as xr

OwnResult = (
    Simulation | Counts | Fit | FitByPlace | Forecast | ForecastByPlace | Comparison | Backtest
)
Result: TypeAlias = "OwnResult | xr.Dataset"


def as_own(result: Result) -> OwnResult:
    if isinstance(result, OwnResult):
        return result
    if hasattr(result, "data_vars") and "day" in result.dims:
        return Simulation.of_dataset(result)
    raise ShambleError(
        f"A {type(result).__name__} is not a simulation, counts, a fit or a forecast."
    )

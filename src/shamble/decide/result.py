"""The Forecast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from shamble.common.arrays import Floats
from shamble.common.diagnostics import Diagnostic, Warned
from shamble.decide.bands import Bands, Quantiles
from shamble.decide.growth import Growth
from shamble.decide.search import SearchCurve
from shamble.engines.simulation.datasets import gathered
from shamble.inference.results.fit import Fit
from shamble.model.model import Model
from shamble.model.reproduction import RT

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast(Warned):
    """The result of `shamble.forecast`. Everything in it runs from day 0."""

    name: str
    fit: Fit
    """Of several fits, the most probable."""
    model: Model
    """That fit's model, with any what-if laid over it."""
    today: float
    """The last day of data."""
    baseline: Forecast | None = None
    """For a what-if, the forecast without it."""
    versus: Sequence[Forecast] = ()
    found: float | None = None
    """The least effort that reaches the goal, if one was sought and found."""
    weights: Mapping[str, float] = field(default_factory=dict)
    """The probability of each model."""
    _warnings: Sequence[Diagnostic] = ()

    # Plain arrays, since importing xarray and pandas takes longer than a small fit.
    _days: Floats
    _state_quantiles: Quantiles
    _count_quantiles: Quantiles
    """These include a hub's levels."""
    _at_rows: Mapping[str, Bands]
    """Like `_counts`, for the very periods that the data cover."""
    _chances: Mapping[str, Floats]
    _rises: Mapping[str, float]
    """The chance that the last count forecast is above the latest that is known."""
    _growth: Growth | None = None
    _search: SearchCurve | None = None
    _recipe: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def _states(self) -> Mapping[str, Bands]:
        return self._state_quantiles.at()

    @cached_property
    def _counts(self) -> Mapping[str, Bands]:
        return self._count_quantiles.at()

    @property
    def _levels(self) -> Sequence[float]:
        """The usual quantiles, and any that were asked for."""
        return self._state_quantiles.levels

    @cached_property
    def states(self) -> xr.Dataset:
        """The true numbers, by quantile and day: compartments, new cases and derived values."""
        return self._as_dataset(self._state_quantiles)

    @cached_property
    def counts(self) -> xr.Dataset:
        """What would be counted, noise included, in a report that ends on each day."""
        return self._as_dataset(self._count_quantiles)

    @cached_property
    def chances(self) -> pd.DataFrame:
        """The chance of each condition, by day."""
        import pandas as pd

        return pd.DataFrame(self._chances, index=pd.Index(self._days, name="day"))

    @cached_property
    def search(self) -> pd.Series | None:
        """The chance of the goal, by effort."""
        import pandas as pd

        if (curve := self._search) is None:
            return None
        return pd.Series(curve.chances, pd.Index(curve.values, name=curve.name), name="chance")

    @property
    def _compartments(self) -> list[str]:
        """Those that every model has."""
        return [name for name in self.model.compartments if name in self._states]

    @property
    def _follows_a_trend(self) -> bool:
        """Whether its transmission is learnt from the counts, so that how it stands now is news."""
        return bool(self._growth and self.fit.model.parts.drifts and RT in self._states)

    @property
    def _row_of_today(self) -> int:
        return int(np.abs(self._days - self.today).argmin())

    @property
    def _scenarios(self) -> list[Forecast]:
        return [*filter(None, [self.baseline]), self, *self.versus]

    def _as_dataset(self, quantiles: Quantiles) -> xr.Dataset:
        import xarray as xr

        series = quantiles.at(self._levels)
        found = {
            name: xr.Variable(("quantile", "day"), band.values) for name, band in series.items()
        }
        return gathered(found, self.model.parts.groups).assign_coords(
            {"quantile": [*self._levels], "day": self._days} if series else {}
        )

    def __repr__(self) -> str:
        totals = [name for name in self._states if "[" not in name]
        last = self.states[totals].isel(day=-1, drop=True).to_pandas().T
        lines = [
            f"Forecast for day {self._days[-1]:g}",
            last.to_string(float_format="{:.4g}".format),
        ]
        lines += [f"Chance of {name}: {chances[-1]:.0%}" for name, chances in self._chances.items()]
        if self._search:
            lines.append(f"Least {self._search.name}: {self.found}")
        return "\n".join(lines)

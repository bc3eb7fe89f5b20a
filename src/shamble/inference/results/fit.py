"""The Fit: a posterior, with everything that is needed to use it or make it again."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from shamble.common.arrays import Floats, Integers, Keys
from shamble.common.errors import ShambleError
from shamble.common.files import PathLike
from shamble.common.words import quoted, suggestion
from shamble.data.tables.counts import Counts
from shamble.engines.engine import Solver
from shamble.inference.convergence import effective_size, r_hat
from shamble.model.model import Model

Summary = dict[str, dict[str, float]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """The result of `shamble.fit`."""

    model: Model
    counts: Counts
    method: str
    seed: int
    posterior: xr.Dataset
    """Draws of equal weight by chain and draw: the fitted parameters, then the derived values."""
    log_evidence: float | None
    log_evidence_se: float | None
    simulations: int
    warnings: Sequence[str]
    resumed: bool = False
    """Whether the call that made it carried on from a checkpoint."""
    _solver: Solver
    _summary: Summary
    _diagnostics: Mapping[str, Any]
    _recipe: Mapping[str, Any] = field(default_factory=dict)
    """The files and options that made it, from which a report writes the command."""
    _keys: Keys | None = None
    """For ABC with a random engine, the random keys of the run that was accepted with each draw."""

    @property
    def tolerance(self) -> float | None:
        """For ABC, the distance that every accepted run came within."""
        return self._diagnostics.get("tolerance")

    def summary(self) -> pd.DataFrame:
        """A row for each parameter: mean, sd, q025, median, q975, ess and r_hat."""
        return pd.DataFrame.from_dict(self._summary, orient="index")

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file, which `shamble.load_fit` and ArviZ both open."""
        from shamble.inference.results.storage import save_fit

        save_fit(self, path)

    def _picks(self, most: int) -> Integers:
        """The places of at most this many draws, spread evenly over the posterior."""
        size = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        return np.linspace(0, size, min(most, size), endpoint=False).astype(np.int64)

    def _draws(self, picks: Integers) -> dict[str, Floats]:
        return {name: self.posterior[name].values.ravel()[picks] for name in self.model.priors}

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format=lambda value: f"{value:.4g}")
        title = f"Fit of {self.model.name} to {self.counts._source.name} by {self.method}"
        return "\n".join([title, table, *self.warnings])


def summarise(posterior: xr.Dataset, ess: float | None) -> Summary:
    summary = {}
    for name, variable in posterior.items():
        draws = variable.values
        with np.errstate(all="ignore"):
            q025, median, q975 = np.quantile(draws, [0.025, 0.5, 0.975])
            row = {
                "mean": draws.mean(),
                "sd": draws.std(ddof=1),
                "q025": q025,
                "median": median,
                "q975": q975,
            }
        row |= (
            {"ess": ess, "r_hat": np.nan}
            if ess
            else {"ess": effective_size(draws), "r_hat": r_hat(draws)}
        )
        summary[str(name)] = {key: float(value) for key, value in row.items()}
    return summary


def check_truth(model: Model, truth: Mapping[str, float]) -> None:
    names = [*model.priors, *model._parts.derived]
    for name in truth.keys() - names:
        raise ShambleError(
            f"--truth names {quoted(name)}, which is not fitted. {suggestion(name, names)}"
        )

"""The Fit: a posterior, with everything that is needed to use it or make it again."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from shamble.common.arrays import Floats, Integers, Keys
from shamble.common.diagnostics import Diagnostic, Warned
from shamble.common.errors import ShambleError
from shamble.common.files import PathLike
from shamble.common.version import REVISION
from shamble.common.words import quoted, suggestion
from shamble.data.counts.counts import Counts
from shamble.engines.solver import Solver
from shamble.engines.table import FUNCTION
from shamble.inference.convergence import effective_size, r_hat, worst_mixing
from shamble.inference.likelihood.member import Member
from shamble.inference.methods import named
from shamble.inference.results.checks import CANNOT_PRODUCE, NOT_CONVERGED
from shamble.inference.results.pointwise import pointwise
from shamble.inference.verdict.verdict import Verdict, Word, judge
from shamble.model.expressions.names import DRIFT, WEEKDAY
from shamble.model.model import Model
from shamble.model.probability.blocks import DAYS_IN_A_WEEK
from shamble.runtime.workers import choose_threads

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from shamble.inference.results.storage import Contents

Summary = dict[str, dict[str, float]]
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
STORED_ATTRIBUTES = {
    "method": str,
    "seed": int,
    "simulations": int,
    "log_evidence": float,
    "log_evidence_se": float,
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Warned):
    """The result of `shamble.fit`."""

    model: Model
    counts: Counts
    method: str
    seed: int
    log_evidence: float | None
    log_evidence_se: float | None
    simulations: int
    resumed: bool = False
    """Whether the call that made it carried on from a checkpoint."""
    _warnings: Sequence[Diagnostic]
    _posterior: Mapping[str, Floats]
    _blocks: Mapping[str, Floats] = field(default_factory=dict)
    """The drifting paths' levels and the weekdays' effects, by (element, chain, draw)."""
    _solver: Solver
    _summary: Summary
    _diagnostics: Mapping[str, Any]
    _recipe: Mapping[str, Any] = field(default_factory=dict)
    """The files and options that made it, from which a report writes the command."""
    _keys: Keys | None = None
    """For ABC with a random engine, the random keys of the run that was accepted with each draw."""

    _place: str | None = None
    """Under --by. Each has random streams of its own, except for what is shared."""
    _verdict: Verdict | None = None
    """None in a file from before there were verdicts."""
    _statistics: Mapping[str, Floats] = field(default_factory=dict)
    """The sampler's own, by (chain, draw)."""

    @property
    def verdict(self) -> Word:
        """One of "fits", "doubtful" or "misses". The `warnings` say why, and what to try."""
        return self._judged.word

    @cached_property
    def _judged(self) -> Verdict:
        if self._verdict:
            return self._verdict
        is_doubted = any(w.code in (NOT_CONVERGED, CANNOT_PRODUCE) for w in self._warnings)
        if self._solver.kind == FUNCTION:  # which is not stored
            return Verdict("doubtful" if is_doubted else "fits")
        member, method, draws = self._member(), named(self.method), self._unknowns()
        found = judge(member, method, draws, self._keys, self._diagnostics, self.seed)
        return Verdict("doubtful") if is_doubted and found.word == "fits" else found

    @property
    def _miss(self) -> str:
        return str(self._judged.reason or "") if self.verdict == "misses" else ""

    def _member(self) -> Member:
        return Member(self.model, self.counts, self._solver, choose_threads(None))

    def _unknowns(self) -> Floats:
        """All the draws, as a method has them."""
        draws = self._draws(np.arange(math.prod(self._shape)))
        return np.vstack([draws[name] for name in self._member().transform.rows])

    @cached_property
    def posterior(self) -> xr.Dataset:
        """Draws of equal weight by chain and draw: the fitted parameters, then derived values.

        "NAME drift" is a path's level from each move on, and "NAME weekday" the log of each day's
        factor, before they are scaled to average 1.
        """
        import xarray as xr

        axes = {"chain": np.arange(self._shape[0]), "draw": np.arange(self._shape[1])}
        found = xr.Dataset(
            {name: (tuple(axes), values) for name, values in self._posterior.items()}, axes
        )
        for name, values in self._blocks.items():
            label, axis, places = self._layout(name)
            found[label] = xr.DataArray(values, {axis: places, **axes}).transpose(..., axis)
        return found

    def _layout(self, block: str) -> tuple[str, str, list[Any]]:
        """A block's name in `posterior`, which no parameter's can be, and its own axis."""
        label = label_of_block(block)
        if block.startswith(WEEKDAY):
            return label, "day of week", weekday_names(self.counts.day_zero)
        every = self.model.parts.drifts[block.removeprefix(DRIFT)].every
        return (
            label,
            f"{label} day",
            [every * (move + 1) for move in range(len(self._blocks[block]))],
        )

    @property
    def _shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws."""
        return next(iter(self._posterior.values())).shape

    @property
    def tolerance(self) -> float | None:
        """For ABC, the distance that every accepted run came within."""
        return self._diagnostics.get("tolerance")

    def summary(self) -> pd.DataFrame:
        """A row for each parameter: mean, sd, q025, median, q975, ess and r_hat."""
        import pandas as pd

        return pd.DataFrame.from_dict(self._summary, orient="index")

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file, which `shamble.load_fit` and ArviZ both open."""
        from shamble.inference.results import storage

        storage.write(path, self._contents())

    def _contents(self) -> Contents:
        from shamble.inference.results.storage import Contents

        stored = {name: getattr(self, name) for name in STORED_ATTRIBUTES}
        attrs = {name: value for name, value in stored.items() if value is not None}
        details = {
            "solver": self._solver.options(),
            "summary": self._summary,
            "diagnostics": self._diagnostics,
            "recipe": self._recipe,
            "warnings": self.warnings,
            "codes": [warning.code for warning in self._warnings],
            "blocks": [*self._blocks],
            "verdict": self._verdict and (self._verdict.word, str(self._verdict.reason or "")),
            "revision": REVISION,
        }
        has_model = self._solver.kind != FUNCTION
        return Contents(
            self.model,
            self.counts,
            self.posterior,
            self._keys,
            attrs,
            details,
            self._statistics,
            pointwise(self._member(), self._unknowns()) if has_model else {},
        )

    def _picks(self, most: int) -> Integers:
        """The places of at most this many draws, spread evenly over the posterior."""
        size = math.prod(self._shape)
        return np.linspace(0, size, min(most, size), endpoint=False).astype(np.int64)

    def _draws(self, picks: Integers) -> dict[str, Floats]:
        blocks = {
            name: levels.reshape(len(levels), -1)[:, picks] for name, levels in self._blocks.items()
        }
        return {name: self._posterior[name].ravel()[picks] for name in self.model.priors} | blocks

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format=lambda value: f"{value:.4g}")
        title = f"Fit of {self.model.name} to {self.counts._source.name} by {self.method}"
        return "\n".join([title, table, *self.warnings])


def label_of_block(block: str) -> str:
    kind, name = block.removeprefix("@").split(":", 1)
    return f"{name.replace('/', '_')} {kind}"


def weekday_names(day_zero: date | None) -> list[str]:
    """For days 0 to 6."""
    if day_zero is None:
        return [f"day {day}" for day in range(DAYS_IN_A_WEEK)]
    return [WEEKDAYS[(day_zero.weekday() + day) % DAYS_IN_A_WEEK] for day in range(DAYS_IN_A_WEEK)]


def mixing_of_blocks(blocks: Mapping[str, Floats], ess: float | None) -> Summary:
    """For the worst element of each."""
    return {
        label_of_block(name): {"ess": ess, "r_hat": np.nan} if ess else worst_mixing(values)
        for name, values in blocks.items()
    }


def summarise(posterior: Mapping[str, Floats], ess: float | None) -> Summary:
    summary = {}
    for name, draws in posterior.items():
        with np.errstate(all="ignore"):
            q025, median, q975 = np.quantile(draws, [0.025, 0.5, 0.975])
            row = {"mean": draws.mean(), "sd": draws.std(ddof=1)}
        row |= {"q025": q025, "median": median, "q975": q975}
        row |= {"ess": ess or effective_size(draws), "r_hat": np.nan if ess else r_hat(draws)}
        summary[name] = {key: float(value) for key, value in row.items()}
    return summary


def check_truth(model: Model, truth: Mapping[str, float]) -> None:
    names = [*model.priors, *model.parts.derived]
    for name in truth.keys() - names:
        raise ShambleError(
            f"--truth names {quoted(name)}, which is not fitted. {suggestion(name, names)}"
        )

"""The runs of a simulation as plain arrays, and as the Dataset that users get."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any, Self

from shamble.common.arrays import Floats, Integers
from shamble.engines.replay import Replay

if TYPE_CHECKING:
    import xarray as xr

REPLAY = "replay"


@dataclass(frozen=True, eq=False)
class Simulation:
    days: Floats
    runs: Integers
    series: Mapping[str, Floats]
    """By (run, day)."""
    draws: Mapping[str, Floats]
    """Any parameters that each run drew from their priors."""
    attrs: Mapping[str, Any]
    replay: Replay | None

    @property
    def is_observed(self) -> bool:
        return bool(self.attrs.get("observed"))

    @property
    def day_zero(self) -> date | None:
        return date.fromisoformat(self.attrs["start"]) if "start" in self.attrs else None

    def to_dataset(self) -> "xr.Dataset":
        import xarray as xr

        dataset = xr.Dataset(
            {name: ("run", values) for name, values in self.draws.items()}
            | {name: (("run", "day"), values) for name, values in self.series.items()},
            coords={"run": self.runs, "day": self.days},
            attrs=dict(self.attrs),
        )
        if self.replay:
            dataset.encoding[REPLAY] = self.replay
        return dataset

    @classmethod
    def of_dataset(cls, dataset: "xr.Dataset") -> Self:
        """A user may have picked out some of its series, or one run."""
        replay = dataset.encoding.get(REPLAY)
        if "run" not in dataset.dims:
            dataset = dataset.expand_dims("run")
        arrays = {str(name): each.transpose("run", ...).values for name, each in dataset.items()}
        series = {name: values for name, values in arrays.items() if values.ndim == 2}
        draws = {name: values for name, values in arrays.items() if values.ndim == 1}
        return cls(
            dataset["day"].values, dataset["run"].values, series, draws, dataset.attrs, replay
        )

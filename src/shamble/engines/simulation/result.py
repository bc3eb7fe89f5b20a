"""The runs of a simulation as plain arrays, and as the Dataset that users get."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any, Self

from shamble.common.arrays import Floats, Integers
from shamble.data.tables.datasets import flattened
from shamble.engines.simulation.datasets import gathered
from shamble.engines.simulation.replay import Replay
from shamble.engines.spatial.towns import REACHED
from shamble.model.groups.groups import Groups
from shamble.model.loading import load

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
    reached: Mapping[str, Floats] = field(default_factory=dict)
    """For each place on a map, as in reached[Leeds]: the day of its first case in each run."""

    @property
    def is_observed(self) -> bool:
        return bool(self.attrs.get("observed"))

    @property
    def groups(self) -> Groups:
        if self.replay:
            return self.replay.model.parts.groups
        text = self.attrs.get("model", "")
        return load(text).parts.groups if "[groups." in text else Groups()

    @property
    def day_zero(self) -> date | None:
        return date.fromisoformat(self.attrs["start"]) if "start" in self.attrs else None

    def to_dataset(self) -> "xr.Dataset":
        import xarray as xr

        by_run = {**self.draws, **self.reached}
        series = {name: xr.Variable("run", values) for name, values in by_run.items()}
        for name, values in self.series.items():
            series[name] = xr.Variable(("run", "day"), values)
        dataset = gathered(series, self.groups).assign_coords(run=self.runs, day=self.days)
        dataset = dataset.assign_attrs(self.attrs)
        if self.replay:
            dataset.encoding[REPLAY] = self.replay
        return dataset

    @classmethod
    def of_dataset(cls, dataset: "xr.Dataset") -> Self:
        """A user may have picked out some of its series, or one run."""
        replay, dataset = dataset.encoding.get(REPLAY), flattened(dataset)
        if "run" not in dataset.dims:
            dataset = dataset.expand_dims("run")
        arrays = {str(name): array.transpose("run", ...).values for name, array in dataset.items()}
        series = {name: values for name, values in arrays.items() if values.ndim == 2}
        draws = {name: values for name, values in arrays.items() if values.ndim == 1}
        reached = {name: draws.pop(name) for name in [*draws] if name.startswith(f"{REACHED}[")}
        days, runs = dataset["day"].values, dataset["run"].values
        return cls(days, runs, series, draws, dataset.attrs, replay, reached)

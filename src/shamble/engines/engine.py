"""What every engine offers: a batch of parameters in, trajectories out."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.random import Generator

from shamble.common.arrays import Floats, Integers, Keys
from shamble.common.errors import ShambleError, positive_number, whole_number
from shamble.common.words import listed, quoted, suggestion
from shamble.model.model import Model

DEFAULT_DT = 0.05
DEFAULT_RTOL = 1e-6
ENGINES = ("ode", "euler", "exact", "stepped")
SUITED = {None: ENGINES, "network": ("exact", "stepped", "ode"), "map": ("stepped",)}
"""The engines for each setting, the default first."""
RANDOM_ENGINES = ("exact", "stepped")
FUNCTION = "function"
"""In place of an engine, for a fit of a user's own simulator."""


@dataclass(frozen=True)
class Solver:
    """Which engine, and how finely it works."""

    engine: str
    dt: float
    rtol: float
    max_events: int | None = None

    @property
    def is_random(self) -> bool:
        return self.engine in RANDOM_ENGINES


def choose_solver(
    model: Model,
    engine: str | None = None,
    dt: float | None = None,
    rtol: float | None = None,
    max_events: int | None = None,
) -> Solver:
    """What the user asked for, else what the model asks for, else the default."""
    parts = model._parts
    setting = "map" if parts.map else "network" if parts.network else None
    name = (engine or parts.engine or SUITED[setting][0]).lower()
    if name not in ENGINES:
        raise ShambleError(f"There is no engine {quoted(name)}. {suggestion(name, ENGINES)}")
    if name not in SUITED[setting]:
        raise ShambleError(
            f"{name} does not run on a {setting}. Use --engine {listed(SUITED[setting], 'or')}."
        )
    rtol = DEFAULT_RTOL if rtol is None else positive_number("rtol", rtol)
    if not 1e-13 <= rtol <= 0.1:
        raise ShambleError(f"rtol must be between 1e-13 and 0.1, not {rtol:g}.")
    dt = (
        (parts.dt or (1.0 if parts.map else DEFAULT_DT))
        if dt is None
        else positive_number("dt", dt)
    )
    if max_events is not None:
        max_events = whole_number("max_events", max_events, 1, 10**12)
    return Solver(name, dt, rtol, max_events)


class RandomKeys(NamedTuple):
    """Which random stream each run follows. It changes streams at each of the `breaks`."""

    keys: Keys
    """(stretch, run)"""
    breaks: tuple[float, ...] = ()

    def of(self, runs: slice) -> "RandomKeys":
        return RandomKeys(self.keys[:, runs], self.breaks)


def new_random_keys(random: Generator, runs: int) -> RandomKeys:
    return RandomKeys(
        random.integers(2**63, dtype=np.uint64) + np.arange(runs, dtype=np.uint64)[None]
    )


class Trajectories(NamedTuple):
    series: Mapping[str, Floats]
    """(time, run) arrays: each compartment, each parameter that interventions change, and the
    running total of each counted flow. A run that failed is NaN throughout."""
    status: Integers
    events: int = 0
    """Roughly how much work the batch took a random engine."""


class Engine(Protocol):
    is_slow: bool
    """Whether a run takes milliseconds or more, so that methods should ask for fewer."""

    @property
    def width(self) -> int:
        """How many numbers a run records at each time."""

    def run(
        self, parameters: Floats, times: Floats, random_keys: RandomKeys | None = None
    ) -> Trajectories:
        """Run each column of `parameters` from day 0, recording at the increasing `times`.

        There is a row for each of the model's parameters, in order, then one for `today`.
        A random engine needs `random_keys`.
        """


@runtime_checkable
class Resumable(Protocol):
    """An engine whose runs can be stopped, copied and carried on, as a particle filter needs."""

    def start(self, parameters: Floats, times: Floats, keys: Keys) -> tuple[Trajectories, Floats]:
        """As `run`, but also return the runs as they stand at the last time, a row for each."""

    def resume(self, saved: Floats, times: Floats, keys: Keys) -> Trajectories:
        """Carry on saved runs, and save them again in place."""


def make_engine(model: Model, solver: Solver, counted: Collection[str] = ()) -> Engine:
    if model._parts.map:
        from shamble.engines.spatial.epidemic import MapEngine

        return MapEngine(model, counted, solver)
    if model._parts.network:
        from shamble.engines.network.equations import MasterEngine
        from shamble.engines.network.outbreak import NetworkEngine

        return (NetworkEngine if solver.is_random else MasterEngine)(model, counted, solver)
    from shamble.engines.ode.engine import EulerEngine, OdeEngine, RandomEngine

    if solver.is_random:
        return RandomEngine(model, counted, solver)
    if solver.engine == "euler":
        return EulerEngine(model, counted, solver.dt)
    return OdeEngine(model, counted, solver.rtol)


def parameter_batch(model: Model, draws: Mapping[str, Floats], runs: int, today: float) -> Floats:
    """The model's own values in every column, except for those that are drawn."""
    batch = np.empty((len(model.parameters) + 1, runs))
    for row, (name, value) in enumerate(model.parameters.items()):
        batch[row] = draws.get(name, value)
    batch[-1] = today
    return batch

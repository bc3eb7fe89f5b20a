"""The table of engines, and the options that choose among them."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Annotated, Any

from shamble.common.diagnostics import Advice
from shamble.common.errors import ShambleError, positive_number
from shamble.common.options import Option, OptionSet, whole
from shamble.common.words import listed, quoted, suggestion
from shamble.engines.solver import EngineKind, Solver

if TYPE_CHECKING:
    from shamble.engines.engine import Engine
    from shamble.model.model import Model

_random = partial(EngineKind, is_random=True, is_resumable=True, fewest_chunks=8)
_slow = partial(EngineKind, is_slow=True, fewest_chunks=32)
# The first for each structure is its default.
ENGINES = (
    EngineKind("ode", None, "ode.engine.OdeEngine"),
    EngineKind("euler", None, "ode.engine.EulerEngine"),
    _random("exact", None, "stochastic.engine.ExactEngine"),
    _random("stepped", None, "stochastic.engine.SteppedEngine", has_noise=True, revision=3),
    _slow("exact", "network", "network.outbreak.NetworkEngine", is_random=True),
    _slow("stepped", "network", "network.outbreak.NetworkEngine", is_random=True),
    _slow("ode", "network", "network.equations.MasterEngine"),
    _slow(
        "stepped",
        "map",
        "spatial.epidemic.MapEngine",
        is_random=True,
        dt=1.0,
        fewest_chunks=256,
        revision=4,
    ),
)
ENGINE_NAMES = tuple(dict.fromkeys(kind.name for kind in ENGINES))
FUNCTION = EngineKind("function", None, "")
"""In place of an engine, for a fit of a user's own simulator."""

# Far below the noise in any counts, and cheap for a method of order 5.
DEFAULT_RTOL = 1e-6
FUNCTION_SOLVER = Solver(FUNCTION, FUNCTION.dt, DEFAULT_RTOL)


def _check_rtol(name: str, value: Any) -> float:
    if not 1e-13 <= (rtol := positive_number(name, value)) <= 0.1:
        raise ShambleError(f"rtol must be between 1e-13 and 0.1, not {rtol:g}.")
    return rtol


@dataclass
class SolverOptions(OptionSet):
    engine: Annotated[str | None, Option(f"{listed(ENGINE_NAMES, 'or')}.", "NAME")] = None
    dt: Annotated[
        float | None, Option("The step for euler and stepped: 0.05.", "STEP", check=positive_number)
    ] = None
    rtol: Annotated[
        float | None, Option("The tolerance for ode: 1e-6.", "SHARE", check=_check_rtol)
    ] = None
    max_events: Annotated[
        int | None, Option("Stop a runaway exact run here.", "N", check=whole(1, 10**12))
    ] = None


def choose_solver(model: "Model", **options: Any) -> Solver:
    """What the user asked for, else what the model asks for, else the default."""
    asked, parts = SolverOptions(**options), model.parts
    suited = {kind.name: kind for kind in ENGINES if kind.structure == parts.structure}
    able = [name for name, kind in suited.items() if kind.has_noise or not parts.noise]
    name = (asked.engine or parts.engine or able[0]).lower()
    if name not in ENGINE_NAMES:
        raise ShambleError(f"There is no engine {quoted(name)}. {suggestion(name, ENGINE_NAMES)}")
    use = f"--engine {listed(able if name in suited else suited, 'or')}"
    if name not in suited:
        where = f"on a {parts.structure}" if parts.structure else "without a network or a map"
        raise ShambleError(f"{name} does not run {where}.", Advice("Use {}.", use))
    if name not in able:
        raise ShambleError(
            Advice("{} cannot run [noise], which acts in each step of {}.", name, use),
            f"Use that, or delete the noise of {listed(parts.noise)}.",
        )
    dt = asked.dt or parts.dt or suited[name].dt
    return Solver(suited[name], dt, asked.rtol or DEFAULT_RTOL, asked.max_events)


def make_engine(model: "Model", solver: Solver, counted: Collection[str] = ()) -> "Engine":
    module, name = solver.kind.home.rsplit(".", 1)
    return getattr(import_module(f"shamble.engines.{module}"), name)(model, counted, solver)

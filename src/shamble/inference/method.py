"""What a row of the table of methods says."""

from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from shamble.common.words import listed
from shamble.engines.solver import EngineKind
from shamble.engines.table import FUNCTION
from shamble.inference.settings import Settings

if TYPE_CHECKING:
    from shamble.inference.sampler import State

Sampler = Callable[[Any, int, Any], Iterator["State"]]
"""Called with the problem, the seed and the method's settings."""


class Needs(Enum):
    """What a method works on. The value is how the manual puts it."""

    LIKELIHOOD = "Equations, and noisy counts"
    NEARLY_GAUSSIAN = "Equations, and noise and drift of a known size"
    GRADIENT = "Well-mixed equations, and noisy counts"
    FILTER = "A random, well-mixed engine"
    NOISE = "Anything with noise"
    SIMULATOR = "Anything"


class Evidence(Enum):
    NONE = "No"
    ESTIMATED = "Yes"
    RELATIVE = "In `compare`"


class Traits(NamedTuple):
    """What it is about a problem, beside its engine, that decides which methods suit it."""

    noiseless: Sequence[str] = ()
    """The observations that have no density."""
    unknowns: int = 1
    levels: int = 0
    """How many of those are on drifting paths."""
    spreads: Sequence[str] = ()
    """The parameters that set the widths of other priors, or the counts' noise."""
    places: int = 1
    """That are fitted together, as they share something."""
    without_gradient: str = ""
    """What in the model has no gradient, if anything."""

    @property
    def has_drift(self) -> bool:
        return self.levels > 0


class Method(NamedTuple):
    name: str
    home: str
    """The module and name of its Sampler, under shamble.inference. It is imported when used."""
    settings: type[Settings]
    needs: Needs
    evidence: Evidence
    use: str
    """When to choose it, for the manual."""
    is_default: Callable[[Traits], bool] = lambda traits: False
    """The first such method that suits a problem is its default."""
    keeps_partial: bool = False
    """Whether its latest draws are worth returning after Ctrl-C."""
    most_unknowns: int = 100
    cuts_outliers: bool = False
    """Whether it leaves outlying places out of the sharing itself, or has that done for it."""
    revision: int = 1
    """The last REVISION that changed the runs that it asks for."""

    @property
    def sampler(self) -> Sampler:
        module, name = self.home.rsplit(".", 1)
        return getattr(import_module(f"shamble.inference.{module}"), name)

    def unknowns(self, traits: Traits) -> int:
        """Under a filter, a drifting path is part of the state."""
        return traits.unknowns - traits.levels * (self.needs is Needs.FILTER)

    def obstacle(self, engine: EngineKind, traits: Traits) -> str | None:
        """Why it cannot work on such a problem with this engine."""
        noiseless = traits.noiseless
        if engine == FUNCTION:
            is_suited = self.needs in (Needs.NOISE, Needs.SIMULATOR)
            return None if is_suited else "needs a likelihood, and a function has no likelihood"
        has_likelihood = self.needs in (Needs.LIKELIHOOD, Needs.NEARLY_GAUSSIAN, Needs.GRADIENT)
        if has_likelihood and engine.is_random:
            return f"needs a likelihood, which the random engine {engine.name} cannot give"
        if traits.places > 1 and not has_likelihood:
            return "cannot fit places that share parameters"
        if self.needs is Needs.NEARLY_GAUSSIAN and traits.spreads:
            return f"needs noise and drift of a known size, and not a fitted {traits.spreads[0]}"
        if self.needs is Needs.GRADIENT and (
            lacking := (engine.structure and f"a {engine.structure}") or traits.without_gradient
        ):
            return f"needs gradients, and there are none through {lacking}"
        if self.needs is Needs.FILTER and engine.is_slow:
            return "needs runs that are cheap to copy, so a well-mixed model"
        if self.needs is Needs.FILTER and not engine.is_resumable:
            return f"needs a random engine, as with --engine exact, and not {engine.name}"
        if self.needs is not Needs.SIMULATOR and noiseless and not engine.is_random:
            return (
                f"needs a likelihood, and with {engine.name}, {listed(noiseless)} has none. The "
                'counts could be given some noise in [observe], as in "normal(S, 10)"'
            )
        return None

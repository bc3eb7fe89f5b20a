"""A choice of engine. Like the table of engines, it needs no NumPy, so that help is quick."""

from dataclasses import dataclass
from typing import Any, NamedTuple


class EngineKind(NamedTuple):
    """A row of the table of engines."""

    name: str
    structure: str | None
    """Either "network" or "map"; or None, for a well-mixed population."""
    home: str
    """The module and class, under shamble.engines. It is imported only when it is used."""
    is_random: bool = False
    is_resumable: bool = False
    """Whether the class is `Resumable`."""
    has_noise: bool = False
    """Whether it runs [noise]."""
    is_slow: bool = False
    """Whether a run takes milliseconds or more, so that methods should ask for fewer."""
    dt: float = 0.05
    """The default step. For euler, this is that of Milner, Tata and Sansford."""
    fewest_chunks: int = 1
    """Random or slow runs are long and uneven, so even a few of them are shared out."""
    revision: int = 1
    """The last in which its random keys came to give quite other runs."""


@dataclass(frozen=True)
class Solver:
    """Which engine, and how finely it works."""

    kind: EngineKind
    dt: float
    rtol: float
    max_events: int | None = None

    @property
    def engine(self) -> str:
        return self.kind.name

    @property
    def is_random(self) -> bool:
        return self.kind.is_random

    def options(self) -> dict[str, Any]:
        """As the keywords that would choose it."""
        return {"engine": self.engine, **{k: v for k, v in vars(self).items() if k != "kind"}}

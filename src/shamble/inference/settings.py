"""Each method's options. Like the table of methods, they need no NumPy, so that help is quick."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Annotated, Any

from shamble.common.errors import ShambleError, positive_number
from shamble.common.options import Form, Option, OptionSet, whole

MAX_PARTICLES = 2_000_000

MAX_CHAINS = 1024

LEARNT = "learnt"

SummaryChoice = str | Sequence[str] | Callable[[Any], Any]
DistanceChoice = str | Callable[[Any, Any], float]


@dataclass
class Settings(OptionSet):
    """The options of every method. One with more of its own extends this."""

    particles: Annotated[
        int | None,
        Option(
            "How many draws to return.",
            "P",
            check=whole(10, MAX_PARTICLES),
            most_on_the_page=50_000,
        ),
    ] = None
    simulations: Annotated[
        int | None, Option("The most runs to make.", "N", check=whole(1, 10**12))
    ] = None
    seconds: Annotated[
        float | None,
        Option("The most time to take.", "S", check=positive_number, decides_result=False),
    ] = None


@dataclass
class ChainSettings(Settings):
    chains: Annotated[
        int | None,
        Option("How many chains to run.", "N", check=whole(2, MAX_CHAINS), most_on_the_page=64),
    ] = None


@dataclass
class SummarySettings(Settings):
    summaries: Annotated[
        SummaryChoice,
        Option("What is compared, such as total,peak or learnt.", "NAMES", form=Form.COMMAS),
    ] = "counts"


@dataclass
class SyntheticSettings(SummarySettings, ChainSettings):
    pass


def _check_tolerances(name: str, value: Any) -> list[float]:
    given = [value] if isinstance(value, Real) else value
    tolerances = [positive_number("a tolerance", tolerance, or_zero=True) for tolerance in given]
    if not tolerances or any(a <= b for a, b in pairwise(tolerances)):
        raise ShambleError("The tolerances must fall, as in --tolerances 30,10,5.")
    return tolerances


@dataclass
class AbcSettings(SummarySettings):
    tolerances: Annotated[
        Sequence[float] | None,
        Option(
            "For ABC: one, or for abc-pmc a list.",
            "30,10,5",
            ("--tolerances", "--tolerance"),
            Form.COMMAS,
            _check_tolerances,
        ),
    ] = None
    distance: Annotated[DistanceChoice, Option("squared, euclidean, absolute or max.", "NAME")] = (
        "squared"
    )

    @property
    def learns_summaries(self) -> bool:
        names = [self.summaries] if isinstance(self.summaries, str) else self.summaries
        is_asked = not callable(names) and [name.strip().lower() for name in names] == [LEARNT]
        return is_asked and not self.tolerances


@dataclass
class OneToleranceSettings(AbcSettings):
    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.tolerances or ()) > 1:
            raise ShambleError("This method takes one tolerance. For a sequence, use abc-pmc.")

    @property
    def tolerance(self) -> float | None:
        return self.tolerances[0] if self.tolerances else None


def _check_share(name: str, value: Any) -> float:
    if (share := positive_number(name, value)) > 1:
        raise ShambleError(f"{name} is a share, so it must be at most 1, not {share:g}.")
    return share


@dataclass
class RejectionSettings(OneToleranceSettings):
    keep: Annotated[
        float | None, Option("The share that abc-rejection keeps.", "SHARE", check=_check_share)
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.keep and self.tolerances:
            raise ShambleError("Give a share to --keep, or a tolerance, but not both.")


@dataclass
class PmcSettings(AbcSettings):
    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.tolerances:
            raise ShambleError(
                "abc-pmc needs --tolerances, such as 30,10,5. abc-smc finds its own."
            )


@dataclass
class FilterOptions(OptionSet):
    """For a likelihood at given values."""

    particles: Annotated[
        int | None, Option("In each filter: 1,000 or more.", "P", check=whole(2, MAX_PARTICLES))
    ] = None
    repeats: Annotated[
        int | None, Option("How many filters to run: 10.", "R", check=whole(2, 1000))
    ] = None

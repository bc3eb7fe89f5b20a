"""The fits of many places."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from shamble.common.diagnostics import Diagnostic, by_place
from shamble.common.files import PathLike
from shamble.common.words import counted, listed, quoted
from shamble.data.counts.counts import Counts
from shamble.inference.results.fit import Fit
from shamble.inference.verdict.verdict import Word

if TYPE_CHECKING:
    import pandas as pd


OfAPlace = TypeVar("OfAPlace")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ByPlace(Mapping[str, OfAPlace]):
    _by_place: Mapping[str, OfAPlace]

    def __getitem__(self, place: str) -> OfAPlace:
        return self._by_place[place]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_place)

    def __len__(self) -> int:
        return len(self._by_place)

    @property
    def warnings(self) -> Sequence[str]:
        return [*map(str, self._warnings)]  # type: ignore[attr-defined]


class Total(NamedTuple):
    """A place that is the sum of the others."""

    place: str
    counts: Counts


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitByPlace(ByPlace[Fit]):
    """The result of `shamble.fit` with `by`: a mapping from each place to its Fit."""

    by: str
    left_out: Mapping[str, str]
    """The places that could not be fitted, each with its reason."""
    resumed: bool = False
    """Whether the call that made it carried on from a checkpoint."""

    _total: Total | None
    _names: Mapping[str, str] = field(default_factory=dict)
    """For places that go by codes."""
    _is_cut_short: bool = False
    """Whether a place was left out for lack of time."""

    @property
    def total(self) -> str | None:
        """The place that is the sum of the others, if any. It has no fit, but has a forecast."""
        return self._total and self._total.place

    @property
    def verdict(self) -> Word:
        """The worst of the places' own. One that is left out counts as doubtful."""
        words = {fit.verdict for fit in self.values()}
        if "misses" in words:
            return "misses"
        return "doubtful" if self.left_out or "doubtful" in words else "fits"

    @property
    def _warnings(self) -> list[Diagnostic]:
        return [*self._omissions, *by_place({place: fit._warnings for place, fit in self.items()})]

    @property
    def _omissions(self) -> list[Diagnostic]:
        return [
            Diagnostic("place-left-out", f"{quoted(place)} is left out.", why)
            for place, why in self.left_out.items()
        ]

    @property
    def _first(self) -> Fit:
        return next(iter(self._by_place.values()))

    def _title(self, place: str) -> str:
        name = self._names.get(place, place)
        return place if name == place else f"{name} ({place})"

    def summary(self) -> "pd.DataFrame":
        """As `Fit.summary`, with a row for each place and parameter."""
        import pandas as pd

        tables = {place: fit.summary() for place, fit in self.items()}
        return pd.concat(tables, names=[self.by, "parameter"])

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file, which `shamble.load_fit` opens."""
        from shamble.inference.results import storage

        details = {
            "by": self.by,
            "left_out": self.left_out,
            "names": self._names,
            "total": self.total,
        }
        contents = {place: fit._contents() for place, fit in self.items()}
        storage.write_places(path, contents, self._total and self._total.counts, details)

    def __repr__(self) -> str:
        verdicts = Counter(fit.verdict for fit in self.values())
        tally = listed(f"{count} {word}" for word, count in verdicts.most_common())
        return f"Fit of {self._first.model.name} to {counted(len(self), 'place')}: {tally}"

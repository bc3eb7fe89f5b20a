"""Options that several commands share. A dataclass is a group that a command takes as one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import shamble
from shamble.cli.commands import Options, number
from shamble.common.options import Form, Option
from shamble.data.counts.options import PlaceOptions, Reading
from shamble.engines.table import SolverOptions
from shamble.inference.methods import FIT_OPTIONS

POSITIONAL = Form.POSITIONAL
Pairs = Mapping[str, str | list[str]] | None

ModelName = Annotated[
    str, Option("A model file, or a name from: shamble models", "MODEL", form=POSITIONAL)
]
DataFile = Annotated[
    Path, Option("Counts, as CSV, TSV, text or a spreadsheet.", "DATA", form=POSITIONAL)
]
DataFiles = Annotated[
    Sequence[Path], Option("Counts, as CSV, TSV, text or spreadsheets.", "DATA...", form=POSITIONAL)
]
Json = Annotated[bool, Option("Print the result as one JSON object.", flags=("--json",))]
Seed = Annotated[int | None, Option("The same seed gives the same result.", "N")]
Threads = Annotated[int | None, Option("How many cores to use. The default is all.", "N")]
Days = Annotated[float | None, Option("How far past the last count to forecast.", "D")]
Chances = Annotated[Sequence[str], Option('A condition such as "Z < 100".', "EXPR")]
Report = Annotated[Path | None, Option("Write a report as one page.", "FILE.html")]
Open = Annotated[
    bool, Option("Open a page in the browser, if in a terminal.", flags=("--open/--no-open",))
]
FitKeywords = Annotated[
    dict[str, Any], Options([*FIT_OPTIONS, Reading, PlaceOptions, SolverOptions])
]
ReadingKeywords = Annotated[dict[str, Any], Options([Reading])]
SolverKeywords = Annotated[dict[str, Any], Options([SolverOptions])]


def last_of_each(pairs: Pairs) -> dict[str, str]:
    return {
        name: given if isinstance(given, str) else given[-1]
        for name, given in (pairs or {}).items()
    }


@dataclass
class ModelChanges:
    overlays: Annotated[
        Sequence[Path], Option("Lay a file or a ready overlay over the model.", "FILE", ("--with",))
    ] = ()
    settings: Annotated[
        Pairs, Option("Fix a parameter, and drop its prior.", "NAME=VALUE", ("--set",), Form.PAIRS)
    ] = None


@dataclass
class Loading(ModelChanges):
    preset: Annotated[str | None, Option("A preset of zombie-sim, or of a z_conf.xml.", "NAME")] = (
        None
    )
    timing: Annotated[
        str | None, Option("A preset's periods: stated, or as the original runs them.", "WHICH")
    ] = None
    population: Annotated[
        str | None, Option("Run on a map: countries such as GB+IE, or a file.", "P")
    ] = None
    sample: Annotated[float | None, Option("The share of a map's people to simulate.", "SHARE")] = (
        None
    )

    country: Annotated[str | None, Option("For --with ages: whose ages and contacts.", "NAME")] = (
        None
    )

    def load(self, name: str) -> "shamble.Model":
        model, values = self._unset(name), last_of_each(self.settings)
        return model.with_parameters(**values) if values else model

    def load_each(self, names: Sequence[str]) -> Sequence["shamble.Model"]:
        """A setting goes to whichever models have its name."""
        from shamble.decide.scenarios import make_scenarios

        models = [*map(self._unset, names)]
        changed, _ = make_scenarios(models, (), (), last_of_each(self.settings))
        return changed.models if changed else models

    def files(self, name: str, model: "shamble.Model") -> list[str | Path]:
        """All that was read to load a model."""
        return [name, *self.overlays, *(file.name for file in model.files.values())]

    def _unset(self, name: str) -> "shamble.Model":
        from shamble.model.sources.layers import with_overlays

        plain = shamble.load(name, self.preset, timing=self.timing)
        model = shamble.Model(with_overlays(plain.document, self.overlays, self.country).layers)
        if self.population is None and self.sample is None:
            return model
        return model.with_population(self.population, self.sample)


@dataclass
class RunOptions:
    seed: Seed = None
    threads: Threads = None
    scheduler: Annotated[str | None, Option("Run on a Dask cluster.", "ADDRESS")] = None


@dataclass
class Asking:
    days: Days = None
    chance: Chances = ()
    quantiles: Annotated[
        Sequence[float], Option("Further quantiles to forecast.", "0.1,0.9", form=Form.COMMAS)
    ] = ()
    report: Report = None
    truth: Annotated[
        Pairs, Option("Mark a known value in the figures.", "NAME=VALUE", form=Form.PAIRS)
    ] = None

    def true_values(self) -> dict[str, float]:
        return {name: number("--truth", value) for name, value in last_of_each(self.truth).items()}

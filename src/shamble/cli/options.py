"""Options that several commands share, in groups that a command takes as one argument."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import shamble
from shamble.common.errors import ShambleError
from shamble.common.words import quoted

if TYPE_CHECKING:
    from shamble.data.tables.options import Reading


def text(help: str, metavar: str, *flags: str) -> Any:
    return Option(*flags, help=help, metavar=metavar, show_default=False)


ModelName = Annotated[
    str, Argument(metavar="MODEL", help="A model file, or a name from: shamble models")
]
DataFile = Annotated[
    Path, Argument(metavar="DATA", help="Counts, as CSV, TSV, text or a spreadsheet.")
]
Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
Seed = Annotated[int | None, text("The same seed gives the same result.", "N")]
Threads = Annotated[int | None, text("How many cores to use. The default is all.", "N")]
Days = Annotated[float | None, text("How far past the last count to forecast.", "D")]
Chances = Annotated[list[str] | None, text('A condition such as "Z < 100". May repeat.', "EXPR")]
Report = Annotated[Path | None, text("Write a report as one page.", "FILE.html")]
Open = Annotated[
    bool, Option("--open/--no-open", help="Open a page in the browser, if in a terminal.")
]


@dataclass
class ModelChanges:
    overlays: Annotated[
        list[Path] | None,
        text("Lay a file or a ready overlay over the model. May repeat.", "FILE", "--with"),
    ] = None
    settings: Annotated[
        list[str] | None,
        text("Fix a parameter, and drop its prior. May repeat.", "NAME=VALUE", "--set"),
    ] = None


@dataclass
class Loading(ModelChanges):
    preset: Annotated[str | None, text("A preset of zombie-sim, or of a z_conf.xml.", "NAME")] = (
        None
    )
    population: Annotated[
        str | None, text("Run on a map: countries such as GB+IE, or a file.", "P")
    ] = None
    sample: Annotated[float | None, text("The share of a map's people to simulate.", "SHARE")] = (
        None
    )

    def load(self, name: str) -> "shamble.Model":
        model, values = self._unset(name), dict(pairs("--set", self.settings))
        return model.with_parameters(**values) if values else model

    def load_each(self, names: Sequence[str]) -> Sequence["shamble.Model"]:
        """A setting goes to whichever models have its name."""
        from shamble.decide.scenarios import draw_up

        models = [*map(self._unset, names)]
        changed, _ = draw_up(models, (), (), dict(pairs("--set", self.settings)))
        return changed.models if changed else models

    def _unset(self, name: str) -> "shamble.Model":
        model = shamble.load(name, self.preset).with_overlay(*self.overlays or ())
        if self.population is None and self.sample is None:
            return model
        return model.with_population(self.population, self.sample)


@dataclass
class RunOptions:
    engine: Annotated[str | None, text("ode, euler, exact or stepped.", "NAME")] = None
    dt: Annotated[float | None, text("The step for euler and stepped: 0.05.", "STEP")] = None
    rtol: Annotated[float | None, text("The tolerance for ode. The default is 1e-6.", "SHARE")] = (
        None
    )
    max_events: Annotated[int | None, text("Stop a runaway exact run here.", "N")] = None
    seed: Seed = None
    threads: Threads = None
    scheduler: Annotated[str | None, text("Run on a Dask cluster.", "ADDRESS")] = None


@dataclass
class Method:
    method: Annotated[
        str | None, text("smc, mh, ti, pmmh, synthetic, abc-rejection, abc-pmc or abc-smc.", "NAME")
    ] = None
    particles: Annotated[int | None, text("How many draws to return.", "P")] = None
    chains: Annotated[int | None, text("How many chains to run.", "N")] = None
    simulations: Annotated[int | None, text("The most runs to make.", "N")] = None
    seconds: Annotated[float | None, text("The most time to take.", "S")] = None
    keep: Annotated[float | None, text("The share that abc-rejection keeps.", "SHARE")] = None
    tolerances: Annotated[
        str | None,
        text("For ABC: one, or for abc-pmc a list.", "30,10,5", "--tolerances", "--tolerance"),
    ] = None
    summaries: Annotated[str | None, text("What ABC compares, such as total,peak.", "NAMES")] = None
    distance: Annotated[str | None, text("squared, euclidean, absolute or max.", "NAME")] = None

    def keywords(self) -> dict[str, Any]:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.tolerances is not None:
            given["tolerances"] = [
                number("--tolerances", each) for each in self.tolerances.split(",")
            ]
        return given


@dataclass
class Asking:
    days: Days = None
    chance: Chances = None
    report: Report = None
    truth: Annotated[
        list[str] | None, text("Mark a known value in the figures. May repeat.", "NAME=VALUE")
    ] = None

    def true_values(self) -> dict[str, float]:
        return {name: number("--truth", value) for name, value in pairs("--truth", self.truth)}


@dataclass
class Layout:
    time: Annotated[str | None, text("The column of times, or YEAR,WEEK.", "COLUMN")] = None
    column: Annotated[
        list[str] | None, text("Which column holds what. May repeat.", "OBSERVED=COLUMN")
    ] = None
    where: Annotated[
        list[str] | None, text("Keep only these rows. May repeat.", "COLUMN=VALUE")
    ] = None
    add_up: Annotated[bool, Option("--add-up", help="Add together rows that share a time.")] = False
    cumulative: Annotated[bool, Option("--cumulative", help="The counts are running totals.")] = (
        False
    )
    mend_falls: Annotated[
        bool, Option("--mend-falls", help="Lower totals that a later one corrects.")
    ] = False
    interval: Annotated[float | None, text("The time between reports.", "DAYS")] = None
    start: Annotated[str | None, text("Day 0, as a date or a number.", "TIME")] = None
    first: Annotated[str | None, text("Leave out rows before this.", "TIME", "--from")] = None
    last: Annotated[str | None, text("Leave out rows after this.", "TIME", "--to")] = None
    sheet: Annotated[str | None, text("A spreadsheet's sheet, by name or number.", "SHEET")] = None
    day_first: Annotated[bool, Option("--day-first", help="03/04/2020 is 3 April.")] = False
    month_first: Annotated[bool, Option("--month-first", help="03/04/2020 is March 4.")] = False
    decimal: Annotated[str | None, text('The decimal mark, "." or ",".', "MARK")] = None
    encoding: Annotated[str | None, text("The text's encoding, such as cp1250.", "NAME")] = None

    def reading(self) -> "Reading":
        if self.day_first and self.month_first:
            raise ShambleError("Give --day-first or --month-first, not both.")
        where: dict[str, list[str]] = {}
        for name, value in pairs("--where", self.where):
            where.setdefault(name, []).append(value)
        same: Any = {k: v for k, v in vars(self).items() if k not in ("column", "month_first")}
        order = self.day_first if self.day_first or self.month_first else None
        return same | {
            "columns": dict(pairs("--column", self.column)),
            "where": where,
            "day_first": order,
        }


def pairs(flag: str, items: Sequence[str] | None) -> list[tuple[str, str]]:
    found = []
    for item in items or ():
        name, equals, value = item.partition("=")
        if not equals or not name.strip():
            raise ShambleError(f"{flag} takes NAME=VALUE, not {quoted(item)}.")
        found.append((name.strip(), value.strip()))
    return found


def number(flag: str, value: str) -> float:
    try:
        if abs(found := float(value)) < float("inf"):
            return found
    except ValueError:
        pass
    raise ShambleError(f"{flag} needs a number, not {quoted(value)}.")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each dataclass argument as its separate options, and gather them up again."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [p for name, each in own.items() for p in members.get(name, {name: each}).values()]

    @wraps(command)
    def run(**given: Any) -> None:
        gathered = {
            name: group(**{key: given.pop(key) for key in members[name]})
            for name, group in groups.items()
        }
        command(**gathered, **given)

    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run

"""Where a command's result goes."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import shamble
from shamble.cli import console
from shamble.cli.options import Json, Open
from shamble.common.errors import ShambleError
from shamble.common.files import ENDINGS, KeptElsewhereError, check_writable, is_same_file
from shamble.common.options import Option
from shamble.common.words import listed

if TYPE_CHECKING:
    from shamble.present.results import Result

PICTURES = (".html", ".png", ".svg", ".pdf")


@dataclass
class Output:
    out: Annotated[Sequence[Path], Option(f"Write {listed(ENDINGS, 'or')}.", "FILE")] = ()
    as_json: Json = False
    open_page: Open = True
    figure: Annotated[str | None, Option("Which kind of figure a picture shows.", "KIND")] = None

    def check(
        self,
        inputs: Iterable[str | Path],
        report: Path | None = None,
        endings: Sequence[str] = ENDINGS,
    ) -> list[Path]:
        """The files to write, refused now rather than after the work."""
        if report and report.suffix.lower() != ".html":
            raise ShambleError(f"--report writes a page, so {report} must end in .html.")
        paths = [*self.out, *([report] if report else [])]
        sources = [*inputs]
        for path in paths:
            if path.suffix.lower() not in endings:
                raise ShambleError(f"Cannot write {path}: it must end in {listed(endings, 'or')}.")
            if any(is_same_file(path, source) for source in sources):
                raise ShambleError(f"Cannot write {path}: it is also an input, and would be lost.")
            check_writable(path)
        return paths

    def write(
        self, result: "Result", paths: Iterable[Path], truth: Mapping[str, float] | None = None
    ) -> None:
        from shamble.present.export.save import save

        set_aside = []
        for path in paths:
            try:
                save(result, path, self.figure, truth=truth)
                self.announce(path)
            except KeptElsewhereError as error:  # the other files are still wanted
                set_aside.append(str(error))
        if set_aside:
            raise KeptElsewhereError("\n".join(set_aside))

    def announce(self, path: Path) -> None:
        console.aside(f"Wrote {path}")
        if path.suffix.lower() == ".html" and self.open_page:
            open_in_browser(path.resolve().as_uri())


def open_in_browser(link: str) -> None:
    has_screen = (
        sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys()
    )
    if sys.stdout.isatty() and has_screen:
        import webbrowser

        webbrowser.open(link)


def print_json(result: "Result", **extra: object) -> None:
    from shamble.present.export.records import as_record

    print_record(as_record(result) | extra)


def print_record(record: Mapping[str, Any]) -> None:
    """Its notes come after those that were told along the way."""
    from shamble.present.export.records import to_json

    told = [diagnostic.record() for diagnostic in console.TOLD if diagnostic.code != "compiling"]
    print(to_json({**record, "notes": [*told, *record.get("notes", ())]}))


@dataclass
class HubOutput:
    hub: Annotated[Path | None, Option("Write the forecast for a forecast hub.", "FILE.csv")] = None
    target: Annotated[str | None, Option("What the hub calls these counts.", "NAME")] = None

    def check(self, inputs: Iterable[str | Path]) -> None:
        if self.target is not None and not self.hub:
            raise ShambleError("--target names the counts in a hub's file, so it needs --hub.")
        Output([self.hub] if self.hub else []).check(inputs, endings=[".csv"])

    def write(self, result: "Result") -> None:
        if self.hub:
            shamble.save(result, self.hub, target=self.target or "")
            console.aside(f"Wrote {self.hub}")

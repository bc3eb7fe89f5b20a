"""The terminal: results on standard output; progress and notes on standard error."""

from __future__ import annotations

import io
import logging
import os
import shutil
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from shamble.cli.progress_bar import ProgressBar
from shamble.common.diagnostics import Diagnostic, log, told_in
from shamble.common.progress import Progress, unwatched

if TYPE_CHECKING:
    from shamble.present.text.pieces import Grid

WIDEST = 100
TOLD: list[Diagnostic] = []
"""What the command has told the user so far."""


def _write(text: str, stream: TextIO, indent: str = "") -> None:
    text = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
    if stream.isatty():  # indented lines are excerpts, whose underlining must stay in place
        width = min(WIDEST, shutil.get_terminal_size().columns)
        wrap = textwrap.TextWrapper(
            width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )
        text = "\n".join(
            line if line.startswith("    ") else wrap.fill(line) for line in text.split("\n")
        )
    with ProgressBar.lifted():
        print(text, file=stream, flush=True)


def say(text: str = "", indent: str = "") -> None:
    _write(text, sys.stdout, indent)


def aside(text: str) -> None:
    _write(text, sys.stderr, "  ")


def table(grid: Grid, left: tuple[int, ...] = (0,)) -> None:
    lines = [
        ["".join(filter(str.isprintable, cell)) for cell in line]
        for line in (grid.headings, *grid.rows)
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        cells = (
            c.ljust(w) if i in left else c.rjust(w)
            for i, (c, w) in enumerate(zip(line, widths, strict=True))
        )
        text = "  " + "   ".join(cells).rstrip()
        print(f"\x1b[1m{text}\x1b[0m" if number == 0 and _has_styles() else text)


def _has_styles() -> bool:
    """An old Windows console would print the codes themselves."""
    is_modern = sys.platform != "win32" or "WT_SESSION" in os.environ
    is_wanted = not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    return sys.stdout.isatty() and is_modern and is_wanted


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A fit's warnings are shown beneath its results instead.
        if diagnostic := told_in(record):
            TOLD.append(diagnostic)
            aside(str(diagnostic))


@contextmanager
def attached() -> Iterator[None]:
    """Send the library's notes here, and let no character be too strange to print."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would write to a file or a pipe in its old code page.
            is_own = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=None if is_own else "utf-8", errors="backslashreplace")
    TOLD.clear()
    handler = _Notes()
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield unwatched
        return
    with ProgressBar(title) as bar:
        yield bar.update

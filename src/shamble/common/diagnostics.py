"""Notes, warnings and errors as values, which the terminal, a report and the page each word.

Code that must tell one from another goes by its `code`, and never by its words.
"""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, NamedTuple

from shamble.common.words import listed, quoted

Severity = Literal["note", "warning", "error"]
EDIT_THE_MODEL = "edit-the-model"
"""The code of advice that is no use where the model cannot be changed."""

log = logging.getLogger("shamble")
_COLLECTED: ContextVar[list["Diagnostic"] | None] = ContextVar("collected", default=None)


class Location(NamedTuple):
    file: str
    line: int
    column: str = ""


class Advice:
    """A sentence with a {} for each blank. A blank such as "--gaps zeros" is an option.

    The terminal shows an option's flag, the page its control, and a model file its key.
    With a `code`, the page may word the whole sentence in its own way.
    """

    def __init__(self, template: str, *blanks: str, code: str = "") -> None:
        self.template, self.blanks, self.code = template, blanks, code

    def __str__(self) -> str:
        return self.template.format(*self.blanks)


Sentence = str | Advice


class Diagnostic:
    def __init__(
        self,
        code: str,
        *sentences: Sentence,
        severity: Severity = "warning",
        location: Location | None = None,
        facts: Mapping[str, Any] = {},
    ) -> None:
        self.code, self.severity, self.location, self.facts = code, severity, location, facts
        self.sentences = [sentence for sentence in sentences if sentence]

    @property
    def options(self) -> list[str]:
        """The flags that it concerns."""
        blanks = (b for s in self.sentences if isinstance(s, Advice) for b in s.blanks)
        return [blank.split()[0] for blank in blanks if blank.startswith("--")]

    def about(self, subject: str) -> "Diagnostic":
        """The same, said of one place, model or round among several."""
        return Diagnostic(
            self.code,
            f"{subject}:",
            *self.sentences,
            severity=self.severity,
            location=self.location,
            facts=self.facts,
        )

    def record(self) -> dict[str, Any]:
        """As it stands under `notes` in JSON, and in a stored fit."""
        return {"code": self.code, "severity": self.severity, "text": str(self)}

    def __str__(self) -> str:
        """In the terminal's words."""
        return " ".join(map(str, self.sentences))

    def __repr__(self) -> str:
        return f"<{self.severity} {self.code}: {self}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Diagnostic) and self.record() == other.record()

    def __hash__(self) -> int:
        return hash(str(self))


class Warned:
    """A result, whose warnings its users get as text."""

    _warnings: Sequence[Diagnostic]

    @property
    def warnings(self) -> Sequence[str]:
        return tuple(map(str, self._warnings))


def note(code: str, *sentences: Sentence, location: Location | None = None, **facts: Any) -> None:
    """Tell the user of something that was assumed or done for them."""
    tell(Diagnostic(code, *sentences, severity="note", location=location, facts=facts))


def tell(*diagnostics: Diagnostic) -> None:
    """They reach standard error, unless they are being collected."""
    for diagnostic in diagnostics:
        if (collected := _COLLECTED.get()) is None:
            log.warning("%s", diagnostic)
        else:
            collected.append(diagnostic)


def warn(*diagnostics: Diagnostic) -> None:
    """Log the warnings that a result carries. A caller that collects notes has the result."""
    if _COLLECTED.get() is None:
        for diagnostic in diagnostics:
            log.getChild("warnings").warning("%s", diagnostic)


@contextmanager
def collected_notes() -> Iterator[list[Diagnostic]]:
    """Keep what is told, for the caller to pass on or not."""
    notes: list[Diagnostic] = []
    token = _COLLECTED.set(notes)
    try:
        yield notes
    finally:
        _COLLECTED.reset(token)


def told_in(record: logging.LogRecord) -> Diagnostic | None:
    """For a handler of the log."""
    first = record.args[0] if isinstance(record.args, tuple) and record.args else None
    return first if record.name == log.name and isinstance(first, Diagnostic) else None


def by_place(diagnostics: Mapping[str, Iterable[Diagnostic]]) -> list[Diagnostic]:
    """Each once, after the places that it is about, unless that is all of them."""
    places_of: dict[Diagnostic, list[str]] = {}
    for place, own in diagnostics.items():
        for diagnostic in dict.fromkeys(own):
            places_of.setdefault(diagnostic, []).append(quoted(place))
    return [
        diagnostic if len(places) == len(diagnostics) else diagnostic.about(listed(places, most=6))
        for diagnostic, places in places_of.items()
    ]

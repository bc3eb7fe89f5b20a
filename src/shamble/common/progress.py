"""How long work tells a watcher where it has got to."""

import time
from collections.abc import Callable

from shamble.common.diagnostics import Diagnostic, log

Progress = Callable[[float, str], None]
"""Called with the share of the work that is done, and a few words on the present step."""


def unwatched(done: float, step: str) -> None:
    """The watcher for work that nobody watches."""


def part_of(progress: Progress, index: int, parts: int) -> Progress:
    return lambda done, step: progress((index + done) / parts, step)


class Compiling:
    """The compiler's progress. It can hold up any work, on any thread."""

    def __init__(self) -> None:
        self.depth = self.finished = 0
        self.last_ended = 0.0

    def begin(self) -> None:
        if not self.depth and not self.finished:
            text = (
                "Compiling the solvers. This may take half a minute, once for each kind of solver."
            )
            # Not a note that could be collected, as the wait begins now.
            log.warning("%s", Diagnostic("compiling", text, severity="note"))
        self.depth += 1

    def end(self) -> None:
        self.depth, self.finished = self.depth - 1, self.finished + 1
        self.last_ended = time.monotonic()

    @property
    def step(self) -> str | None:
        return f"compiling: {self.finished} functions done" if self.depth else None


COMPILING = Compiling()

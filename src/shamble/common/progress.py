"""How long work tells a watcher where it has got to."""

from collections.abc import Callable

Progress = Callable[[float, str], None]
"""Called with the share of the work that is done, and a few words on the present step."""


def unwatched(done: float, step: str) -> None:
    """The watcher for work that nobody watches."""


def part_of(progress: Progress, index: int, parts: int) -> Progress:
    return lambda done, step: progress((index + done) / parts, step)

"""One line on standard error that shows how far the work has got."""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from shamble.common.progress import COMPILING

SECONDS_BETWEEN_DRAWS = 0.1
LENGTH = 24


class ProgressBar:
    """A thread of its own draws it, so that it also moves while the compiler holds the work up."""

    _lock = threading.RLock()
    _columns_drawn = 0

    def __init__(self, title: str) -> None:
        self.title, self.done, self.doing = title, 0.0, ""
        self.started, self.has_ended = time.monotonic(), threading.Event()
        self.thread = threading.Thread(target=self._keep_drawing, daemon=True)

    def __enter__(self) -> Self:
        self.thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self.has_ended.set()
        with self.lifted():
            pass

    def update(self, done: float, doing: str) -> None:
        self.done, self.doing = done, doing

    @classmethod
    @contextmanager
    def lifted(cls) -> Iterator[None]:
        """Clear the line, so that something else can be written."""
        with cls._lock:
            if cls._columns_drawn:
                print(f"\r{' ' * cls._columns_drawn}\r", end="", file=sys.stderr, flush=True)
            cls._columns_drawn = 0
            yield

    def _keep_drawing(self) -> None:
        while not self.has_ended.wait(SECONDS_BETWEEN_DRAWS):
            bar = ("=" * round(LENGTH * min(self.done, 1))).ljust(LENGTH)
            minutes, seconds = divmod(int(time.monotonic() - self.started), 60)
            line = f"{self.title} [{bar}] {minutes}:{seconds:02} {COMPILING.step or self.doing}"
            line = line[: shutil.get_terminal_size().columns - 1]
            with self._lock:
                if not self.has_ended.is_set():
                    print(
                        f"\r{line.ljust(self._columns_drawn)}", end="", file=sys.stderr, flush=True
                    )
                    ProgressBar._columns_drawn = max(len(line), self._columns_drawn)

"""The threads that make runs, and how a long kernel on one is told to stop."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import NamedTuple

from shamble.common.errors import whole_number

MAX_THREADS = 1024

_worker = threading.local()


def choose_threads(threads: int | None) -> int:
    if threads is not None:
        return whole_number("threads", threads, 1, MAX_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class JobSetting(NamedTuple):
    cancelled: threading.Event | None = None
    most_threads: int = MAX_THREADS

    def cancel(self) -> None:
        if self.cancelled:
            self.cancelled.set()

    def stop_if_cancelled(self) -> None:
        if self.cancelled and self.cancelled.is_set():
            raise CancelledError


WITHIN_JOB: ContextVar[JobSetting | None] = ContextVar("within_job", default=None)


def stop_if_cancelled() -> None:
    """Kernels come back here every so often, so that Ctrl-C or a deadline can stop them."""
    if poll := getattr(_worker, "poll", None):
        poll()


@contextmanager
def interruptible(poll: Callable[[], None]) -> Iterator[None]:
    """On this thread, have the kernels call `poll`, which may raise to stop them."""
    earlier, _worker.poll = getattr(_worker, "poll", None), poll
    try:
        yield
    finally:
        _worker.poll = earlier


@cache
def thread_pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits a pool but not its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="shamble")


def parallel_for(work: Callable[[int, int], None], is_worth_it: bool = True) -> None:
    """Within one long run, call work(part, parts) on each thread that its batch leaves idle."""
    parts = spare_threads() if is_worth_it else 1
    # Not the batch's own pool, all of whose threads may be waiting here. It grows only as needed.
    helpers = thread_pool(MAX_THREADS + 1, os.getpid())
    others = [helpers.submit(work, part, parts) for part in range(1, parts)]
    try:
        work(0, parts)
    finally:
        for other in others:
            other.result()


def spare_threads() -> int:
    return getattr(_worker, "threads", 1)


def set_spare_threads(threads: int) -> None:
    """Until the end of the enclosing `using_threads`."""
    _worker.threads = threads


@contextmanager
def using_threads(threads: int) -> Iterator[None]:
    earlier, _worker.threads = spare_threads(), threads
    try:
        yield
    finally:
        _worker.threads = earlier

"""The one place where a batch is cut up and shared among the cores, or a cluster."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shamble.common.errors import whole_number
from shamble.common.progress import Progress, unwatched
from shamble.compile.codegen import LANES
from shamble.runtime.checkpoint_log import CHECKPOINT_LOG
from shamble.runtime.cluster import CLUSTER, ChunkTask, Results, StoreResults

MAX_THREADS = 1024
# Whole blocks of lanes, but not a power of two, whose stride would collide in the cache.
LARGEST_CHUNK = 127 * 64
VALUES_IN_A_CHUNK = 2**19

_worker = threading.local()

# Freeing one large block tells glibc's allocator to keep smaller ones for reuse. Otherwise it hands
# each chunk's arrays back to the system, and faulting them in again costs more than the solving.
np.empty(30 * 2**20, np.uint8)


def choose_threads(threads: int | None) -> int:
    if threads is not None:
        return whole_number("threads", threads, 1, MAX_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def chunk_size(values_in_a_run: int) -> int:
    """How many runs to hand a thread at once, so that their results stay small."""
    fitting = VALUES_IN_A_CHUNK // max(1, values_in_a_run)
    return min(LARGEST_CHUNK, max(64, fitting - fitting % 64))


def stop_if_cancelled() -> None:
    """Kernels come back here every so often, so that Ctrl-C or a deadline can stop them."""
    if poll := getattr(_worker, "look", None):
        poll()


@contextmanager
def interruptible(poll: Callable[[], None]) -> Iterator[None]:
    """On this thread, have the kernels call `poll`, which may raise to stop them."""
    earlier, _worker.poll = getattr(_worker, "look", None), poll
    try:
        yield
    finally:
        _worker.poll = earlier


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits a pool but not its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="shamble")


def parallel_for(work: Callable[[int, int], None], is_worth_it: bool = True) -> None:
    """Within one long run, call work(part, parts) on each thread that its batch leaves idle."""
    parts = spare_threads() if is_worth_it else 1
    others = [_pool(parts, os.getpid()).submit(work, part, parts) for part in range(1, parts)]
    try:
        work(0, parts)
    finally:
        for other in others:
            other.result()


def spare_threads() -> int:
    return getattr(_worker, "threads", 1)


@contextmanager
def using_threads(threads: int) -> Iterator[None]:
    earlier, _worker.threads = spare_threads(), threads
    try:
        yield
    finally:
        _worker.threads = earlier


def run_in_chunks(
    work: ChunkTask,
    into: Results,
    chunk: int,
    threads: int,
    progress: Progress = unwatched,
    even_out: bool = True,
    draws: NDArray[Any] | None = None,
) -> None:
    """Fill each array of `into` along its last axis, with `work` on one slice at a time.

    A run's result may depend on its place in the batch, but not on where the batch is cut.
    If it must, turn off `even_out`, and the cuts will not depend on the threads. A batch that
    names its `draws` is kept in any checkpoint.
    """
    count, checkpoint_log = into[0].shape[-1], None if draws is None else CHECKPOINT_LOG.get()
    # A few quick runs are not worth a journey.
    cluster = CLUSTER.get() if chunk < LANES or count >= LANES else None
    workers = cluster.threads if cluster else threads
    if workers > 1 and even_out and chunk >= LANES:  # an even share for each, in whole blocks
        rounds = max(1, -(-count // (chunk * workers)))
        chunk = min(chunk, LANES * -(-count // (LANES * rounds * workers)))
    chunks = [slice(first, min(first + chunk, count)) for first in range(0, count, max(1, chunk))]
    if checkpoint_log and draws is not None:
        chunks = checkpoint_log.restore(draws, into, chunks)

    def store(part: slice, results: Results) -> None:
        for whole, result in zip(into, results, strict=True):
            whole[..., part] = result
        if checkpoint_log:
            checkpoint_log.record(part, into)

    if cluster and chunks:
        cluster.run(work, chunks, store, progress)
    elif threads > 1 and len(chunks) > 1:
        _on_threads(work, chunks, store, threads, progress)
    else:
        for part in chunks:
            poll = partial(progress, part.start / count, "running")
            with interruptible(poll), using_threads(threads):
                poll()
                store(part, work(part))


def _on_threads(
    work: ChunkTask, chunks: Sequence[slice], store: StoreResults, threads: int, progress: Progress
) -> None:
    cancelled = threading.Event()

    def poll() -> None:
        if cancelled.is_set():
            raise CancelledError

    def fill(part: slice) -> None:
        with interruptible(poll):
            poll()
            results = work(part)
            poll()
            store(part, results)

    waiting = {_pool(threads, os.getpid()).submit(fill, part) for part in chunks}
    try:
        while waiting:
            progress(1 - len(waiting) / len(chunks), "running")
            done, waiting = wait(waiting, timeout=0.1, return_when=FIRST_EXCEPTION)
            for future in done:
                future.result()
    finally:
        cancelled.set()

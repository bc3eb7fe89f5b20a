"""The one place where a batch is cut up and shared among the cores, or a cluster."""

import os
import threading
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, wait
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shamble.common.progress import Progress, unwatched
from shamble.compile.memory import LANES
from shamble.runtime.checkpoint_log import JOB_LOG
from shamble.runtime.cluster import CLUSTER, ChunkTask, Results, StoreResults
from shamble.runtime.workers import (
    WITHIN_JOB,
    JobSetting,
    interruptible,
    set_spare_threads,
    thread_pool,
    using_threads,
)

# Whole blocks of lanes, but not a power of two, whose stride would collide in the cache.
LARGEST_CHUNK = 127 * 64
# 4 MB of results, which stay in the processor's cache until they are reduced.
VALUES_IN_A_CHUNK = 2**19


# Freeing one large block tells glibc's allocator to keep smaller ones for reuse. Otherwise it hands
# each chunk's arrays back to the system, and faulting them in again costs more than the solving.
np.empty(30 * 2**20, np.uint8)


def chunk_size(values_in_a_run: int) -> int:
    """How many runs to hand a thread at once, so that their results stay small."""
    fitting = VALUES_IN_A_CHUNK // max(1, values_in_a_run)
    return min(LARGEST_CHUNK, max(64, fitting - fitting % 64))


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
    count, checkpoint_log = into[0].shape[-1], None if draws is None else JOB_LOG.get()
    job = WITHIN_JOB.get() or JobSetting()
    threads = min(threads, job.most_threads)

    def watch(done: float, doing: str) -> None:
        job.stop_if_cancelled()
        progress(done, doing)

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
        cluster.run(work, chunks, store, watch)
    elif threads > 1 and len(chunks) > 1:
        _on_threads(work, chunks, store, threads, watch)
    else:
        for part in chunks:
            poll = partial(watch, part.start / count, "running")
            with interruptible(poll), using_threads(threads):
                poll()
                store(part, work(part))


def _on_threads(
    work: ChunkTask, chunks: Sequence[slice], store: StoreResults, threads: int, progress: Progress
) -> None:
    cancelled, unfinished = threading.Event(), {part.start for part in chunks}

    def poll() -> None:
        if cancelled.is_set():
            raise CancelledError
        # The last runs share the threads that have nothing left to start.
        set_spare_threads(max(1, threads // len(unfinished)))

    def fill(part: slice) -> None:
        with interruptible(poll), using_threads(1):
            poll()
            results = work(part)
            poll()
            store(part, results)
        unfinished.remove(part.start)

    waiting = {thread_pool(threads, os.getpid()).submit(fill, part) for part in chunks}
    try:
        while waiting:
            progress(1 - len(waiting) / len(chunks), "running")
            done, waiting = wait(waiting, timeout=0.1, return_when=FIRST_EXCEPTION)
            for future in done:
                future.result()
    finally:
        cancelled.set()

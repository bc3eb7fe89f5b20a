"""A checkpoint: the results of a fit's simulations, written down as they are made.

Every method is a fixed function of its seed and those results, so replaying them brings a fit back
to exactly where it was. The file only ever grows, and each record has a checksum, so a kill can
cost no more than the record that was being written.
"""

import errno
import json
import os
import struct
import threading
import time
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError
from shamble.common.files import write_bytes

MAGIC = b"shamble checkpoint\n"
CHECKPOINT_FORMAT = 1
FRAME = struct.Struct("<II")
"""A record's length and checksum."""
CHUNK_HEADER = struct.Struct("<QIQQ")
"""The batch's number and the checksum of its draws, then the chunk's first run and its end."""
MAX_BYTES = 2 * 2**30
BATCHES_IN_A_JOB = 2**32
# A power cut loses no more than this, and the disk is seldom waited for.
SECONDS_BETWEEN_SYNCS = 5


def _framed(record: bytes) -> bytes:
    return FRAME.pack(len(record), zlib.crc32(record)) + record


def _records(file: BinaryIO) -> Iterator[bytes]:
    """Up to the first that is torn or damaged, at whose start the file is left."""
    size = os.fstat(file.fileno()).st_size
    while (start := file.tell()) + FRAME.size <= size:
        length, checksum = FRAME.unpack(file.read(FRAME.size))
        record = file.read(min(length, size - start))
        if not length or len(record) < length or zlib.crc32(record) != checksum:
            file.seek(start)
            return
        yield record


def read_header(path: Path) -> dict[str, Any] | None:
    """What a checkpoint was made from, or None if there is nothing to resume."""
    try:
        with path.open("rb") as file:
            header = (
                dict(json.loads(next(_records(file)))) if file.read(len(MAGIC)) == MAGIC else None
            )
    except FileNotFoundError:
        return None
    except (OSError, StopIteration, ValueError, TypeError):
        header = None
    if header is None:
        note("checkpoint-damaged", f"{path} is damaged, so the fit starts afresh.")
    elif header.pop("format", None) != CHECKPOINT_FORMAT:
        raise ShambleError(f"{path} is in a format that needs a newer shamble.")
    return header


Index = dict[tuple[int, int], list[tuple[slice, Callable[[], bytes]]]]
"""By a batch's number and checksum: each chunk of it that is known, and how to fetch that."""


class JobLog:
    """One job's part of a checkpoint. Its batches are numbered in the order that it makes them."""

    def __init__(self, write: Callable[[bytes], None], index: Index, job: int = 0) -> None:
        self.write, self.index, self.job = write, index, job
        self.batch = job * BATCHES_IN_A_JOB, 0

    def of_job(self, job: int) -> "JobLog":
        return JobLog(self.write, self.index, job)

    @property
    def has_begun(self) -> bool:
        return any(number // BATCHES_IN_A_JOB == self.job for number, _ in self.index)

    def restore(
        self, draws: NDArray[Any], into: Sequence[NDArray[Any]], chunks: list[slice]
    ) -> list[slice]:
        """Begin a batch. Fill in what is known of it, and return what is left to do."""
        self.batch = self.batch[0] + 1, zlib.crc32(np.ascontiguousarray(draws).data)
        if self.batch not in self.index:
            return chunks
        is_left = np.ones(into[0].shape[-1], bool)
        for part, fetch in self.index.pop(self.batch):
            content, used = zlib.decompress(fetch()), 0
            for view in (whole[..., part] for whole in into):
                view[...] = np.frombuffer(content, view.dtype, view.size, used).reshape(view.shape)
                used += view.nbytes
            is_left[part] = False
        left = []
        for part in chunks:
            edges = np.flatnonzero(np.diff(is_left[part], prepend=False, append=False)) + part.start
            left += [slice(first, end) for first, end in edges.reshape(-1, 2).tolist()]
        return left

    def record(self, part: slice, into: Sequence[NDArray[Any]]) -> None:
        content = zlib.compress(b"".join(whole[..., part].tobytes() for whole in into), 1)
        self.write(_framed(CHUNK_HEADER.pack(*self.batch, part.start, part.stop) + content))


class CheckpointLog:
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path, self.file, self.lock = path, file, threading.Lock()
        self.restored, self.is_full, self.synced = 0, False, time.monotonic()
        self.index: Index = {}
        file.seek(len(MAGIC))
        for record in islice(_records(file), 1, None):
            number, checksum, first, end = CHUNK_HEADER.unpack_from(record)
            length = len(record) - CHUNK_HEADER.size
            fetch = partial(self._fetch, file.tell() - length, length, end - first)
            self.index.setdefault((number, checksum), []).append((slice(first, end), fetch))
        self.size = file.truncate(file.tell())

    def _fetch(self, offset: int, length: int, runs: int) -> bytes:
        with self.lock:
            self.restored += runs
            self.file.seek(offset)
            return self.file.read(length)

    def write(self, record: bytes) -> None:
        with self.lock:
            if self.is_full or self.file.closed:
                return
            try:
                self._append(record)
            except OSError as error:
                self.is_full = True
                note(
                    "checkpoint-full",
                    f"{self.path} can take no more ({error.strerror}). The fit goes on without it.",
                )

    def _append(self, record: bytes) -> None:
        if self.size + len(record) > MAX_BYTES:
            raise OSError(errno.EFBIG, f"its limit is {MAX_BYTES // 2**30} GB")
        self.file.seek(self.size)
        if self.file.write(record) != len(record):
            raise OSError(errno.ENOSPC, "the disk is full")
        self.size += len(record)
        if time.monotonic() - self.synced > SECONDS_BETWEEN_SYNCS:
            os.fsync(self.file.fileno())
            self.synced = time.monotonic()


JOB_LOG: ContextVar[JobLog | None] = ContextVar("job_log", default=None)


@contextmanager
def logging_to(path: Path, header: Mapping[str, Any], resume: bool) -> Iterator[CheckpointLog]:
    if not resume:
        write_bytes(
            path, MAGIC + _framed(json.dumps({"format": CHECKPOINT_FORMAT, **header}).encode())
        )
    with path.open("r+b", buffering=0) as file:
        checkpoint_log = CheckpointLog(path, file)
        token = JOB_LOG.set(JobLog(checkpoint_log.write, checkpoint_log.index))
        try:
            yield checkpoint_log
        finally:
            JOB_LOG.reset(token)
            with checkpoint_log.lock:
                file.close()

"""The chunks of a batch, or whole jobs, as tasks on Dask distributed."""

import io
import math
import pickle
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from numpy.typing import NDArray

from shamble.common.diagnostics import note
from shamble.common.errors import ShambleError, optional
from shamble.common.files import Input
from shamble.common.progress import Progress
from shamble.common.version import __version__
from shamble.common.words import quoted
from shamble.model.model import Model
from shamble.model.sources.document import Layer

# A wrong address should fail while the user is still watching.
SECONDS_TO_CONNECT = 4
SECONDS_WITHOUT_WORKERS = 1800
"""Long, because a batch system may keep workers waiting."""

# Asking takes a few milliseconds, which is as long as a small batch.
SECONDS_BETWEEN_COUNTS = 0.25
THREADS_EXPECTED = 16
"""While there are no workers yet."""

Results = Sequence[NDArray[Any]]
ChunkTask = Callable[[slice], Results]
StoreResults = Callable[[slice, Results], None]
Scheduler = Any
"""A Dask scheduler's address, or a client."""


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client, self._threads, self._counted_at = client, 0, -math.inf
        self.models: dict[Model, Any] = {}

    @property
    def threads(self) -> int:
        """Counted afresh now and then, as a batch system starts workers when it can."""
        if not self._threads or time.monotonic() - self._counted_at > SECONDS_BETWEEN_COUNTS:
            with suppress(OSError):  # the batch will report a lost scheduler
                self._threads = sum(self.client.nthreads().values())
            self._counted_at = time.monotonic()
        return self._threads or THREADS_EXPECTED

    def run(
        self, work: ChunkTask, chunks: Sequence[slice], store: StoreResults, progress: Progress
    ) -> None:
        packed, models = self._pack(work)
        batch = self._submit(bytes, packed)
        futures = self.client.map(_run_chunk, chunks, packed=batch, models=models, pure=False)
        self._collect(futures, lambda index, results: store(chunks[index], results), progress)

    def run_each(
        self,
        tasks: Sequence[Callable[[], Any]],
        store: Callable[[int, Any], None],
        progress: Progress,
    ) -> None:
        self._collect(
            [self._submit(_run_whole, *self._pack(task)) for task in tasks], store, progress
        )

    def _collect(
        self, futures: Sequence[Any], store: Callable[[int, Any], None], progress: Progress
    ) -> None:
        import distributed

        waiting = {future: index for index, future in enumerate(futures)}
        finished: SimpleQueue[Any] = SimpleQueue()
        for future in futures:
            future.add_done_callback(finished.put)
        try:
            for done in range(len(futures)):
                future = self._next(finished, partial(progress, done / len(futures), "running"))
                store(waiting.pop(future), future.result())
                future.release()
        except distributed.KilledWorker:
            raise ShambleError(
                "A task killed several workers in turn. Do they have enough memory?"
            ) from None
        except (CancelledError, OSError) as error:
            raise ShambleError(f"The scheduler was lost: {error}") from None
        finally:
            if waiting and self.client.status == "running":
                self.client.cancel([*waiting])

    def _next(self, finished: "SimpleQueue[Any]", poll: Callable[[], None]) -> Any:
        idle_seconds = 0
        while idle_seconds < SECONDS_WITHOUT_WORKERS:
            poll()
            with suppress(Empty):
                return finished.get(timeout=1)
            if self.client.status != "running":
                raise OSError("it stopped answering.")
            idle_seconds = 0 if self.client.nthreads() else idle_seconds + 1
            if idle_seconds == 3:
                note("no-workers", "The scheduler has no workers. Waiting for one.")
        raise ShambleError(
            f"The scheduler had no workers for {SECONDS_WITHOUT_WORKERS // 60} minutes."
        )

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Not scattered, because what is scattered is lost with its worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(function, *arguments, pure=False)

    def _pack(self, work: Callable[..., Any]) -> tuple[bytes, list[Any]]:
        """A model, with any graph or population, is sent once and afterwards only referred to."""
        import cloudpickle

        used: list[Model] = []

        def refer(item: object) -> int | None:
            if not isinstance(item, Model):
                return None
            if item not in self.models:
                self.models[item] = self._submit(
                    _unpickle_model, pickle.dumps(with_its_files(item)), __version__
                )
            used.append(item)
            return len(used) - 1

        packer = type("Packer", (cloudpickle.Pickler,), {"persistent_id": staticmethod(refer)})
        packer(packed := io.BytesIO()).dump(work)
        return packed.getvalue(), [self.models[model] for model in used]


def _unpickle_model(packed: bytes, version: str) -> Model:
    if version != __version__:
        raise ShambleError(f"A worker has shamble {__version__}, and this is {version}.")
    return pickle.loads(packed)


def _unpacked(packed: bytes, models: Sequence[Model]) -> Any:
    unpacker = type(
        "Unpacker", (pickle.Unpickler,), {"persistent_load": staticmethod(models.__getitem__)}
    )
    return unpacker(io.BytesIO(packed)).load()


def _run_chunk(part: slice, packed: bytes, models: Sequence[Model]) -> Results:
    return _unpacked(packed, models)(part)


def _run_whole(packed: bytes, models: Sequence[Model]) -> Any:
    return _unpacked(packed, models)()


CLUSTER: ContextVar[Cluster | None] = ContextVar("cluster", default=None)


@contextmanager
def _connected(scheduler: Scheduler) -> Iterator[Any]:
    if hasattr(scheduler, "submit"):
        yield scheduler
        return
    distributed = optional("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(
            str(scheduler), timeout=SECONDS_TO_CONNECT, set_as_default=False
        )
    except (OSError, ValueError, TypeError):
        raise ShambleError(
            f"No Dask scheduler answered at {quoted(scheduler)}. Check the address, as in "
            "tcp://HOST:8786, and that it is running."
        ) from None
    with closing(client):
        yield client


@contextmanager
def using_scheduler(scheduler: Scheduler) -> Iterator[None]:
    """Send batches to the scheduler, if there is one."""
    if scheduler is None:
        yield
        return
    with _connected(scheduler) as client:
        token = CLUSTER.set(Cluster(client))
        try:
            yield
        finally:
            CLUSTER.reset(token)


@contextmanager
def staying_local() -> Iterator[None]:
    """For work that is too fine-grained to send anywhere."""
    token = CLUSTER.set(None)
    try:
        yield
    finally:
        CLUSTER.reset(token)


def with_its_files(model: Model) -> Model:
    """A copy that can run on another machine."""
    files = [Input(file.name, file.read()) for file in model.files.values()]
    return Model([*model.document.layers, Layer("its files", {}, inputs=files)]) if files else model

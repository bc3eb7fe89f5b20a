"""Work on threads: a few jobs at once, the rest in a queue, and none that outlives its request."""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import aclosing, suppress
from typing import Any

from fastapi import HTTPException
from fastapi.responses import Response, StreamingResponse

from shamble.common.diagnostics import log, told_in
from shamble.common.errors import ShambleError
from shamble.common.progress import COMPILING
from shamble.present.export.records import to_json
from shamble.runtime.workers import interruptible
from shamble.web.messages import as_message

LONGEST_QUEUE = 64
EVENTS_IN_FLIGHT = 16

Event = dict[str, Any]
_current = threading.local()


class _Cancelled(Exception):
    pass


class _JobNotes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if (diagnostic := told_in(record)) and hasattr(_current, "notes"):
            _current.notes.append(diagnostic)


log.addHandler(_JobNotes())


class Job:
    def __init__(self, seconds: float) -> None:
        self.seconds, self.started = seconds, time.monotonic()
        self.loop, self.cancelled = asyncio.get_running_loop(), threading.Event()
        self.events: asyncio.Queue[Event] = asyncio.Queue()
        self.room = threading.Semaphore(EVENTS_IN_FLIGHT)
        self.last_report = 0.0

    def poll(self) -> None:
        if self.cancelled.is_set():
            raise _Cancelled
        # Waiting for the compiler, which happens once, is not held against a job.
        if time.monotonic() - max(self.started, COMPILING.last_ended) > self.seconds:
            raise ShambleError(
                f"That took over {self.seconds:g} seconds, the limit here. Use the command line "
                "for more."
            )

    def send(self, event: Event) -> None:
        """Waits for a slow reader, so that events never pile up."""
        self.poll()
        while not self.room.acquire(timeout=0.1):
            self.poll()
        self.loop.call_soon_threadsafe(self.events.put_nowait, event)

    def progress(self, done: float, doing: str) -> None:
        self.poll()
        if time.monotonic() - self.last_report > 0.1:
            self.last_report = time.monotonic()
            self.send({"progress": done, "doing": doing})

    def run(self, work: "JobFunction", finished: Callable[[], None]) -> None:
        _current.notes = []
        last: Event
        try:
            with interruptible(self.poll):
                result = work(self)
            notes = {
                "notes": [*map(str, _current.notes)],
                "note_messages": [*map(as_message, _current.notes)],
            }
            last = {"result": result | notes}
        except ShambleError as error:
            last = {"error": str(error), "error_message": as_message(error.diagnostic)}
        except _Cancelled:
            last = {"error": ""}
        except Exception:
            logging.getLogger("uvicorn.error").exception("A job failed")
            last = {"error": "Something went wrong. The server's terminal says what."}
        with suppress(RuntimeError):  # the server has stopped
            self.loop.call_soon_threadsafe(finished)
            self.loop.call_soon_threadsafe(self.events.put_nowait, last)


JobFunction = Callable[[Job], Event]


class JobQueue:
    def __init__(self, places: int, seconds: float) -> None:
        self.places, self.seconds = asyncio.Semaphore(places), seconds
        self.queue: list[object] = []
        self.running = 0

    def stream(self, work: JobFunction) -> Response:
        """A line of JSON for each event. The last holds a result or an error."""
        self._check_room()

        async def lines() -> AsyncIterator[str]:
            async with aclosing(self._events(work)) as events:
                async for event in events:
                    yield to_json(event) + "\n"

        return StreamingResponse(lines(), media_type="application/x-ndjson")

    async def answer(self, work: JobFunction) -> Response:
        self._check_room()
        async with aclosing(self._events(work)) as events:
            last = [event async for event in events][-1]
        return Response(
            to_json(last.get("result", last)),
            400 if "error" in last else 200,
            media_type="application/json",
        )

    def _check_room(self) -> None:
        if len(self.queue) >= LONGEST_QUEUE:
            raise HTTPException(503, "The queue is full. Try again in a moment.")

    async def _events(self, work: JobFunction) -> AsyncGenerator[Event, None]:
        turn = asyncio.ensure_future(self.places.acquire())
        self.queue.append(turn)
        try:
            while not (await asyncio.wait([turn], timeout=0.25))[0]:
                yield {"queued": self.queue.index(turn) + 1}
        except BaseException:
            if not turn.cancel():
                self.places.release()
            raise
        finally:
            self.queue.remove(turn)
        job = Job(self.seconds)
        self.running += 1
        threading.Thread(target=job.run, args=(work, self._finished), daemon=True).start()
        try:
            event: Event = {}
            while not event.keys() & {"result", "error"}:
                yield (event := await job.events.get())
                job.room.release()
        finally:
            job.cancelled.set()

    def _finished(self) -> None:
        self.running -= 1
        self.places.release()

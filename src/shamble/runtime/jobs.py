"""The one map of independent jobs, such as places, models to compare and a back-test's rounds.

They run on threads or on a cluster, and give the same answers on either.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import partial
from typing import Any, NamedTuple

from shamble.common.diagnostics import Diagnostic, collected_notes, tell
from shamble.common.errors import ShambleError
from shamble.common.progress import Progress, part_of, unwatched
from shamble.runtime.checkpoint_log import JOB_LOG, JobLog
from shamble.runtime.cluster import CLUSTER, Cluster
from shamble.runtime.workers import WITHIN_JOB, JobSetting

Work = Callable[[Progress], Any]


class Outcome(NamedTuple):
    value: Any
    error: ShambleError | None
    notes: list[Diagnostic]

    def result(self) -> Any:
        tell(*self.notes)
        if self.error:
            raise self.error
        return self.value


def attempt(work: Callable[[], Any]) -> Outcome:
    with collected_notes() as notes:
        try:
            return Outcome(work(), None, notes)
        except ShambleError as error:
            return Outcome(None, error, notes)


def map_jobs(jobs: Sequence[Work], progress: Progress, threads: int) -> Iterator[Outcome]:
    """In the jobs' order. Those that are unfinished stop when the caller does."""
    cluster = CLUSTER.get()
    if len(jobs) == 1 or WITHIN_JOB.get() or not (cluster or threads > 1):
        return in_turn(jobs, progress)
    return _on_cluster(cluster, jobs, progress) if cluster else _on_threads(jobs, progress, threads)


def in_turn(jobs: Sequence[Work], progress: Progress) -> Iterator[Outcome]:
    """Each job's batches are then shared out instead."""
    for number, job in enumerate(jobs):
        yield _run(job, part_of(progress, number, len(jobs)), _log_of(number))


def _log_of(number: int) -> JobLog | None:
    log = JOB_LOG.get()
    return log if log is None or WITHIN_JOB.get() else log.of_job(number)


def _run(
    job: Work, progress: Progress, log: JobLog | None, setting: JobSetting | None = None
) -> Outcome:
    def work() -> Outcome:
        JOB_LOG.set(log)
        WITHIN_JOB.set(setting or WITHIN_JOB.get() or JobSetting())
        return attempt(partial(job, progress))

    return copy_context().run(work)


def _on_threads(jobs: Sequence[Work], progress: Progress, threads: int) -> Iterator[Outcome]:
    """All send their batches to one pool, so the last job still has every core."""
    setting, shares_done = JobSetting(threading.Event()), [0.0] * len(jobs)

    def watch(number: int, done: float, doing: str) -> None:
        setting.stop_if_cancelled()
        shares_done[number] = done

    with ThreadPoolExecutor(threads, thread_name_prefix="shamble-job") as pool:
        futures = deque(
            pool.submit(
                copy_context().run, _run, job, partial(watch, number), _log_of(number), setting
            )
            for number, job in enumerate(jobs)
        )
        try:
            while futures:
                progress(
                    sum(shares_done) / len(jobs), f"{len(jobs) - len(futures)} of {len(jobs)} done"
                )
                if wait([futures[0]], timeout=0.1).done:
                    yield futures.popleft().result()
        finally:
            setting.cancel()
            pool.shutdown(cancel_futures=True)


def _on_cluster(cluster: Cluster, jobs: Sequence[Work], progress: Progress) -> Iterator[Outcome]:
    """A job's part of the checkpoint comes back with it, and on resuming is replayed here."""
    logs = [*map(_log_of, range(len(jobs)))]
    sent = [number for number, log in enumerate(logs) if not (log and log.has_begun)]
    outcomes: dict[int, Outcome] = {}

    def store(index: int, found: tuple[Outcome, list[bytes]]) -> None:
        outcomes[sent[index]], records = found
        if log := logs[sent[index]]:
            for record in records:
                log.write(record)

    tasks = [
        partial(_on_a_worker, jobs[number], number if logs[number] else None) for number in sent
    ]
    cluster.run_each(tasks, store, progress)
    for number, job in enumerate(jobs):
        yield outcomes.pop(number) if number in outcomes else _run(job, unwatched, logs[number])


def _on_a_worker(job: Work, number: int | None) -> tuple[Outcome, list[bytes]]:
    records: list[bytes] = []
    log = None if number is None else JobLog(records.append, {}, number)
    return _run(job, unwatched, log, JobSetting(most_threads=1)), records

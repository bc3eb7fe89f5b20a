import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from shamble.runtime.batches import run_in_chunks
from shamble.runtime.workers import parallel_for, spare_threads, stop_if_cancelled


def parts_of_three_runs(_):
    """The last waits to be alone, and then shares out its work."""

    def work(chunk):
        for _ in range(10_000 * (chunk.start == 2)):
            stop_if_cancelled()
            time.sleep(0.001)
            if spare_threads() > 1:
                break
        done = []
        parallel_for(lambda part, parts: done.append(part))
        return (np.array([len(set(done))]),)

    run_in_chunks(work, (found := np.zeros(3),), 1, 2)
    return found


def test_the_last_run_takes_the_idle_threads_even_beside_another_batch():
    with ThreadPoolExecutor(2) as callers:
        for found in callers.map(parts_of_three_runs, range(2), timeout=60):
            assert found[-1] == 2

"""Independent jobs give the same answers wherever they run."""

import threading
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import shamble
from shamble.common.diagnostics import note
from shamble.common.progress import unwatched
from shamble.inference.budget import OUT_OF_TIME, Budget, StopEarly
from shamble.runtime.checkpoint_log import JobLog
from shamble.runtime.jobs import map_jobs
from tests.inference.test_places import STEADY, steady_counts
from tests.support import CASES

TOWNS = steady_counts(a=[3, 5, 4, 6], b=[30, 41, 35, 28], c=[0, 1, 0, 2])
SCHOOL = CASES / "school/model.toml", CASES / "school/in_bed.csv"


def answers(**where):
    """Of places, a comparison and a back-test."""
    options = {"seed": 1, "particles": 400, **where}
    fits = shamble.fit(STEADY, TOWNS, by="town", **options)
    rival = shamble.load(SCHOOL[0]).with_parameters(gamma=0.5)
    comparison = shamble.compare(SCHOOL[1], [SCHOOL[0], rival], **options)
    return [fits.summary(), comparison.table, shamble.backtest(*SCHOOL, **options).scores]


def interrupted(out, monkeypatch, **where):
    """It leaves a whole checkpoint."""
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(shamble.FitByPlace, "save", lambda *_: 1 / 0)
        shamble.fit(STEADY, TOWNS, by="town", seed=1, out=out, **where)


def assert_resumes_with_no_runs(out, monkeypatch, **where):
    whole = shamble.fit(STEADY, TOWNS, by="town", seed=1, threads=1)
    monkeypatch.setattr(JobLog, "record", lambda *_: pytest.fail("a run was made again"))
    again = shamble.fit(STEADY, TOWNS, by="town", out=out, resume=True, **where)
    assert again.summary().equals(whole.summary())


@pytest.mark.parametrize("threads", [1, 3])
def test_outcomes_come_in_order_with_their_own_notes_and_errors(threads):
    def job(number):
        def work(progress):
            time.sleep(0.02 * (3 - number))
            note("test", f"from {number}")
            if number == 1:
                raise shamble.ShambleError("No.")
            return number

        return work

    outcomes = [*map_jobs([job(0), job(1), job(2)], unwatched, threads)]
    assert [(o.value, str(o.error), *map(str, o.notes)) for o in outcomes] == [
        (0, "None", "from 0"),
        (None, "No.", "from 1"),
        (2, "None", "from 2"),
    ]


def test_jobs_run_side_by_side_and_stop_with_their_caller():
    together, steps = threading.Barrier(3, timeout=30), []

    def endless(progress):
        together.wait()
        for step in range(3000):
            steps.append(step)
            progress(0, "working")
            time.sleep(0.01)

    def interrupt(done, doing):
        together.wait()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        next(map_jobs([endless] * 5, interrupt, 2))
    assert 2 <= len(steps) < 3000


def test_threads_change_no_answer():
    for one, three in zip(answers(threads=1), answers(threads=3), strict=True):
        assert one.equals(three)


def test_a_checkpoint_of_places_does_not_depend_on_threads(tmp_path, monkeypatch):
    interrupted(tmp_path / "fit.nc", monkeypatch, threads=3)
    assert_resumes_with_no_runs(tmp_path / "fit.nc", monkeypatch, threads=1)


def test_blas_gets_its_threads_back():
    with threadpool_limits(2, "blas"):
        shamble.fit(STEADY, TOWNS, by="town", seed=1, threads=3)
        assert {
            pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
        } == {2}


def test_the_checkpoint_stays_if_a_place_ran_out_of_time(tmp_path, monkeypatch):
    is_first = iter([True])

    def afford(budget, runs):
        if next(is_first, False):
            raise StopEarly("its time ran out", OUT_OF_TIME)

    monkeypatch.setattr(Budget, "afford", afford)
    fits = shamble.fit(STEADY, TOWNS, by="town", seed=1, threads=1, out=tmp_path / "fit.nc")
    assert [*fits.left_out] == ["a"]
    assert (tmp_path / "fit.nc.checkpoint").exists()

"""A real scheduler and worker processes, on loopback."""

import os
import signal
import socket
from types import SimpleNamespace

import pytest
from distributed import Client, LocalCluster

import shamble
from shamble.engines.spatial import population
from shamble.runtime import cluster
from tests.runtime import test_jobs
from tests.runtime.test_checkpoints import fit
from tests.support import CASES, refused


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.parametrize("method", ["smc", "pmmh", "abc-smc"])
def test_a_fit_equals_the_threaded_one(client, method):
    before = tasks_done(client)
    assert fit(method, scheduler=client.scheduler.address).posterior.equals(fit(method).posterior)
    assert tasks_done(client) > before + 10


def test_whole_jobs_are_sent_and_change_no_answer(client):
    before = tasks_done(client)
    for there, here in zip(test_jobs.answers(scheduler=client), test_jobs.answers(), strict=True):
        assert there.equals(here)
    jobs = 3 + 2 + 3
    assert jobs <= tasks_done(client) - before <= 2 * jobs  # and a task for each model


def test_a_job_brings_back_its_part_of_the_checkpoint(client, tmp_path, monkeypatch):
    test_jobs.interrupted(tmp_path / "fit.nc", monkeypatch, scheduler=client)
    test_jobs.assert_resumes_with_no_runs(tmp_path / "fit.nc", monkeypatch, scheduler=client)


def test_a_users_function(client):
    options = {
        "priors": {"mu": "normal(0, 1)"},
        "method": "abc-rejection",
        "simulations": 2000,
        "seed": 1,
    }
    here, there = (
        shamble.fit(
            lambda p, random: random.normal(p["mu"], 1, 2), [1, 2], scheduler=each, **options
        )
        for each in (None, client)
    )
    assert here.posterior.equals(there.posterior)


def test_a_map_ensemble_survives_the_death_of_a_worker(client):
    victims = [*client.run(os.getpid).values()][:1]

    def kill_one(done, doing):
        if done > 0.3 and victims:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    towns = CASES / "towns/model.toml"
    found = shamble.simulate(towns, 40, runs=100, seed=1, scheduler=client, progress=kill_one)
    assert not victims
    assert found.equals(shamble.simulate(towns, 40, runs=100, seed=1))
    assert max(client.run(lambda: population._population.cache_info().misses).values()) == 1


def test_an_unreachable_scheduler():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with refused("No Dask scheduler answered"):
            shamble.simulate("sir", scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_workers_that_join_late_are_used(monkeypatch):
    threads = {}
    monkeypatch.setattr(cluster, "SECONDS_BETWEEN_COUNTS", -1)
    late = cluster.Cluster(SimpleNamespace(nthreads=lambda: threads))
    assert late.threads > 1
    for count in (1, 40):
        threads.update(dict.fromkeys(range(count), 2))
        assert late.threads == 2 * count

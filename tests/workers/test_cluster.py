"""Tasks on a Dask cluster that is stopped, that has no workers, or whose workers have no jaxnet."""

import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import jaxnet as jn
from jaxnet.workers import Workers, abandoned, cluster, executor_for, sharing

distributed = pytest.importorskip("distributed")

PATIENCE = 60  # seconds. Only a test that fails waits so long


@contextmanager
def local_client(folder, n_workers, processes=False):
    local = distributed.LocalCluster(
        n_workers=n_workers,
        processes=processes,
        threads_per_worker=1,
        protocol="tcp",
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(folder),
        silence_logs=50,
    )
    with local, distributed.Client(local) as client:
        yield client


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(cluster, "_ASK_EVERY", 0.01)
    monkeypatch.setattr(cluster, "_WAIT_FOR_WORKERS", 0.2)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def assert_a_stop_keeps_results(executor, folder, press_ctrl_c=lambda: None):
    """With one worker: a task that has finished, one that is running, and one in the queue."""

    def task(folder, name):  # nested, so that a worker need not import this file
        (folder / name).touch()
        deadline = time.monotonic() + PATIENCE
        while name != "finished" and not abandoned() and time.monotonic() < deadline:
            time.sleep(0.01)
        return name, abandoned()

    with Workers(executor, folder) as workers:
        workers.result(workers.submit(lambda *_: None, None))  # the worker now has the shared data
        jobs = []
        for name in ["finished", "running"]:
            jobs.append(workers.submit(task, name))
            wait_until((folder / name).exists)
        jobs.append(workers.submit(task, "queued"))
        press_ctrl_c()
        workers.stop(grace=PATIENCE)
        results = [workers.result(job) for job in jobs if job.reply is not None]
    assert results == [("finished", False), ("running", True)]
    assert not (folder / "queued").exists()


def test_a_stop_keeps_the_results_of_local_workers(tmp_path):
    with ThreadPoolExecutor(1) as thread:
        assert_a_stop_keeps_results(thread, tmp_path)


def test_a_stop_keeps_the_results_of_a_cluster_that_cannot_see_our_files(tmp_path, monkeypatch):
    monkeypatch.setattr(sharing, "_read", lambda address: None)
    with local_client(tmp_path, n_workers=1) as client:
        assert_a_stop_keeps_results(client.get_executor(), tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="it needs Unix signals")
def test_a_worker_process_needs_jaxnet_and_outlives_ctrl_c(tmp_path):
    with local_client(tmp_path, n_workers=1, processes=True) as client:
        executor = client.get_executor()
        client.run(lambda: sys.modules.update(jaxnet=None))  # as if it were not installed
        with Workers(executor, 3) as workers, pytest.raises(jn.InputError) as caught:
            list(workers.map(pow, [1, 2]))
        assert caught.value.code == "worker_without_jaxnet"
        assert caught.value.figures["cause"].startswith("ModuleNotFoundError")

        client.run(lambda: sys.modules.pop("jaxnet"))
        (worker,) = client.run(os.getpid).values()
        assert_a_stop_keeps_results(executor, tmp_path, lambda: os.kill(worker, signal.SIGINT))
        assert list(client.run(os.getpid).values()) == [worker]


def test_a_cluster_with_no_workers_is_an_error(tmp_path, impatient):
    with local_client(tmp_path, n_workers=0) as client:
        address = client.scheduler.address
        with pytest.raises(jn.InputError) as in_command, executor_for(scheduler=address):
            pass
        with pytest.raises(jn.InputError) as in_python, Workers(client.get_executor(), 3) as each:
            list(each.map(pow, [1]))
    for caught in (in_command, in_python):
        assert (caught.value.code, caught.value.figures) == ("empty_cluster", {"address": address})


def test_the_work_goes_on_here_when_a_cluster_loses_its_last_worker(tmp_path, impatient):
    with local_client(tmp_path, 1) as client, Workers(client.get_executor(), 3) as workers:
        assert list(workers.map(pow, [1])) == [3]
        client.cluster.scale(0)
        wait_until(lambda: not client.nthreads())
        with pytest.warns(RuntimeWarning) as told:
            assert list(workers.map(pow, [2, 3])) == [9, 27]
    assert [each.message.args[0].code for each in told] == ["empty_cluster"]


def test_tasks_run_where_dask_hides_its_client(tmp_path, monkeypatch):
    with local_client(tmp_path, n_workers=1) as client:
        executor = client.get_executor()
        monkeypatch.delattr("distributed.cfexecutor.ClientExecutor")
        assert_a_stop_keeps_results(executor, tmp_path)

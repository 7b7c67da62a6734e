"""Tasks on executors: what they share is sent once, and no result is lost with a worker."""

import os
import pickle
import uuid
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

import jaxnet as jn
from jaxnet.workers import Workers, executor_for, remote, sharing, tasks


@pytest.mark.parametrize("far", [False, True])
def test_what_tasks_share_reaches_a_worker_once(far, monkeypatch):
    def watched(executor, request):
        carried.append(request.attached is not None)
        if far:  # it cannot see the caller's files
            address = request.address._replace(path=request.address.path + ".far")
            request = request._replace(address=address)
        return send(executor, request)

    carried, send = [], remote.send
    monkeypatch.setattr(remote, "send", watched)
    with ThreadPoolExecutor(1) as thread, Workers(thread, [uuid.uuid4()]) as workers:
        found = list(workers.map(lambda shared, n: (n, id(shared)), range(9)))
    assert [n for n, _ in found] == list(range(9)) and len({held for _, held in found}) == 1
    assert sum(carried) == far


def test_a_file_that_was_changed_is_not_unpickled():
    address = sharing.publish(pickle.dumps(uuid.uuid4()))
    Path(address.path).write_bytes(pickle.dumps("other"))
    assert sharing.find(address, attached=None) is None
    sharing.withdraw(address)
    assert not Path(address.path).exists()


def test_another_ctrl_c_during_a_stop_keeps_the_finished_results(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as thread, Workers(thread, 3) as workers:
        job = workers.submit(pow, 2)
        thread.submit(int).result()  # so the task before it has finished
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(tasks, "wait", interrupted)
            workers.stop(grace=60)
        assert job.reply is not None and workers.result(job) == 9


@pytest.mark.parametrize("x64", [False, True])
def test_a_worker_takes_the_callers_precision(x64):
    with jax.enable_x64(x64), ThreadPoolExecutor(1) as thread, Workers(thread, x64) as workers:
        assert list(workers.map(lambda *_: jnp.result_type(float).itemsize, [0])) == [4 + 4 * x64]


def test_a_tasks_own_error_comes_back_as_it_is():
    with ThreadPoolExecutor(1) as thread, Workers(thread, 1) as workers:
        results = workers.map(lambda shared, n: shared / n, [2, 0])
        assert next(results) == 0.5
        with pytest.raises(ZeroDivisionError):
            next(results)


def test_a_process_that_dies_is_replaced_and_its_task_runs_again(tmp_path):
    def task(grave, n):
        if n == 2 and not grave.exists():
            grave.touch()
            os._exit(1)
        return n * n, os.getpid()

    with executor_for(workers=2) as pool, Workers(pool, tmp_path / "grave") as workers:
        squares, processes = zip(*workers.map(task, range(5)), strict=True)
    assert squares == (0, 1, 4, 9, 16) and os.getpid() not in processes
    assert (tmp_path / "grave").exists()


def test_the_tasks_of_a_broken_executor_run_here():
    class Broken(Executor):
        def submit(self, *_):
            (future := Future()).set_exception(OSError("lost"))
            return future

    with Workers(Broken(), 3) as workers, pytest.warns(RuntimeWarning) as told:
        assert list(workers.map(pow, [1, 2])) == [3, 9]
    message = told[0].message.args[0]
    assert (message.code, message.figures) == ("lost_task", {"cause": "OSError: lost"})


def test_a_forked_worker_refuses_rather_than_hangs(monkeypatch):
    class Forked(ThreadPoolExecutor):
        def submit(self, *call):
            monkeypatch.setattr(remote, "_callers", {-1})  # as a fork inherits it
            return super().submit(*call)

    with Forked(1) as fork, Workers(fork, 3) as workers, pytest.raises(jn.InputError) as caught:
        list(workers.map(pow, [1]))
    assert caught.value.code == "forked_worker"


@pytest.mark.parametrize(
    ("options", "message"),
    [({"workers": 0}, "from 1 to"), ({"workers": 2, "scheduler": "here"}, "not both")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(jn.InputError, match=message), executor_for(**options):
        pass

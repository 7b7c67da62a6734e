"""Starts and sweeps on an executor find what they find without one."""

import dataclasses
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jaxnet as jn
from jaxnet.design.methods.named import method_of
from jaxnet.workers import executor_for

NETWORK = jn.Network([1, 1], [2, 2], [1.0, 3.0], 5.0, delay=jn.BPR([1, 0], 1))
PIGOU = jn.Model(NETWORK, [1], [2], [10.0], route_choice=jn.Logit(2.0))
TOLL = jn.Problem(PIGOU, [jn.Toll([1], max=5)], maximize="social_welfare")


def assert_same(design, other):
    np.testing.assert_array_equal(design.path, other.path)
    np.testing.assert_array_equal(design.values, other.values)
    assert design.history == other.history and design.message == other.message


@pytest.mark.parametrize("options", [{}, {"max_evaluations": 40}], ids=["whole", "cut short"])
@pytest.mark.parametrize(
    "choice",
    [PIGOU.route_choice, pytest.param(jn.Deterministic(), marks=pytest.mark.slow)],
    ids=["logit", "ue"],
)
def test_a_seed_gives_one_design_with_any_number_of_workers(choice, options):
    problem = dataclasses.replace(TOLL, model=PIGOU.replace(route_choice=choice))
    alone = jn.optimize(problem, seed=3, **options)
    assert max(alone.history["start"]) > 2
    for size in (1, 3):
        with ThreadPoolExecutor(size) as threads:
            assert_same(jn.optimize(problem, seed=3, executor=threads, **options), alone)


def test_ctrl_c_keeps_what_the_workers_have_found(tmp_path):
    def search(evaluator, start):
        if threading.current_thread() is threading.main_thread():
            while not found.exists():
                time.sleep(0.01)
            raise KeyboardInterrupt
        evaluator.objective(evaluator.scaled(np.array([1.0])))
        found.touch()
        while True:
            evaluator.objective(evaluator.rng.uniform(evaluator.lower, 0.1 * evaluator.upper))

    found = tmp_path / "found"
    method = type("Waiting", (jn.SearchMethod,), {"search": staticmethod(search)})()
    with ThreadPoolExecutor(1) as thread:
        design = jn.optimize(TOLL, method=method, starts=3, executor=thread, route_set="fixed")
    assert (
        design.interrupted
        and design.objective >= jn.social_welfare(jn.solve(TOLL.apply([1.0]))) - 1e-9
    )


@pytest.mark.slow
def test_a_sweep_on_a_dask_cluster_survives_the_end_of_a_worker(tmp_path):
    from distributed import LocalCluster

    class Mortal(jn.SearchMethod):
        """The first worker to finish a search ends its own process before it can answer."""

        def search(self, evaluator, start):
            converged = method_of("auto").search(evaluator, start)
            if os.getpid() != caller and not grave.exists():
                grave.touch()
                os._exit(1)
            return converged

    caller, grave = os.getpid(), tmp_path / "grave"
    sweep = {"bounds": [1.0, 2.0, 4.0], "method": Mortal(), "route_set": "fixed"}
    capped = dataclasses.replace(TOLL, constraints=jn.Constraint("revenue", max=3.0))
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
        silence_logs=50,
    )
    with cluster, executor_for(scheduler=cluster.scheduler_address) as executor:
        front = jn.trade_off(capped, "revenue", executor=executor, **sweep)
    assert grave.exists()
    for design, alone in zip(
        front.designs, jn.trade_off(capped, "revenue", **sweep).designs, strict=True
    ):
        assert_same(design, alone)

"""Several devices, several processes and a GPU's compiler."""

import json
import os
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest
from truth import TWO_CLASSES, grid

import jaxnet as jn

SCRIPT = """
import json, sys
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", int(sys.argv[1]))
if len(sys.argv) > 2:
    address, rank = sys.argv[2], int(sys.argv[3])
    jax.distributed.initialize(address, 2, rank, coordinator_bind_address=address)
import jaxnet as jn
from jaxnet.solvers.options import mesh_of

def measure(model, devices):
    def welfare(toll):
        eq = jn.solve(model.replace(toll=toll), 1e-12, throw=False, devices=devices)
        return jn.social_welfare(eq), eq.flow
    gradient, flow = jax.grad(welfare, has_aux=True)(np.zeros(model.network.n_links))
    return [np.asarray(each).tolist() for each in (flow, gradient)]

def held(model, n):
    leaves = jax.tree.leaves(model.choice_set.on(mesh_of(jax.devices()[:n])))
    return sum(leaf.addressable_shards[0].data.nbytes for leaf in leaves)

model = jn.load("city:7")
result = {"split": measure(model, jax.devices())}
if len(sys.argv) == 2:
    large = jn.load("city:21")
    result["bytes"] = [held(large, n) for n in (1, 2, 3)]
    tolls = np.linspace(0, 1, 4)
    flows = jn.batch(lambda t: jn.solve(model.replace(toll=t), throw=False).flow, jax.devices())
    result["batch"] = flows(tolls).tolist()
print(json.dumps(result))
"""


def start(*arguments):
    # Whatever proxy the environment names, these processes speak only to each other.
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    command = [sys.executable, "-c", SCRIPT, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment)


def finish(process):
    try:
        output = process.communicate(timeout=400)[0]
    finally:
        process.kill()
    assert process.returncode == 0
    return json.loads(output.splitlines()[-1])


@pytest.fixture(scope="module")
def alone():
    model = jn.load("city:7")

    def welfare(toll):
        eq = jn.solve(model.replace(toll=toll), 1e-12)
        return jn.social_welfare(eq), eq.flow

    return model, jax.grad(welfare, has_aux=True)(np.zeros(model.network.n_links))[::-1]


def assert_same(split, whole):
    for ours, theirs in zip(split, whole, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9 * np.abs(theirs).max())


def test_three_devices_equal_one_and_each_holds_less(alone):
    result = finish(start(3))
    assert_same(result["split"], alone[1])
    one, two, three = result["bytes"]
    assert three < two < 0.7 * one
    flows = [jn.solve(alone[0].replace(toll=toll)).flow for toll in np.linspace(0, 1, 4)]
    assert_same(result["batch"], flows)


@pytest.mark.slow
def test_two_processes_equal_one(alone):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    processes = [start(1, address, rank) for rank in range(2)]
    try:
        for process in processes:
            assert_same(finish(process)["split"], alone[1])
    finally:
        for process in processes:
            process.kill()


@pytest.mark.parametrize(
    "options",
    [
        lambda: {},
        lambda: {"route_choice": jn.Logit(0.8, path_size=1.0), "demand": jn.NoTravel(7.0)},
        lambda: {"route_choice": jn.Probit(0.4, routes=jn.Routes(3)), "demand": jn.Linear(0.1)},
        lambda: {"route_choice": jn.Probit(0.4, "genz", routes=jn.Routes(3))},
        lambda: {"demand": jn.Transit(0.3, 1.0, 0.05, 7.0), "operator": jn.Operator()},
    ],
    ids=["logit", "path-size", "mendell-elston", "genz", "transit-and-capacities"],
)
def test_gradients_lower_for_cuda_with_no_callback(options):
    model = grid(classes=TWO_CLASSES, **options())

    def lowered(throw):
        gradient = jax.jit(jax.grad(lambda m: jn.social_welfare(jn.solve(m, throw=throw))))
        return gradient.trace(model)

    traced = lowered(False)
    assert "callback" not in str(traced.jaxpr)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
    if not options():
        assert "callback" in str(lowered(True).jaxpr)

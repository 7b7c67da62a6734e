"""The parts of the search on the host that its results alone do not show."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import lsq_linear

import jaxnet as jn
from jaxnet.solvers.deterministic.host import compiling, cycles, quadratic, skim


@pytest.mark.filterwarnings("ignore:Some links would carry")
def test_few_origins_on_a_congested_grid_take_few_steps():
    """Conjugate gradients alone take 55."""
    model = jn.load("city", size=60, zones=4, route_choice=jn.Deterministic())
    eq = jn.solve(model)
    assert eq.iterations <= 35
    least = jn.solve(model.replace(free_flow_time=eq.time, b=0.0)).pair_cost
    assert np.vdot(eq.class_flow, eq.cost) == pytest.approx(np.vdot(model.trips, least), rel=1e-9)


def test_blocks_of_origins_find_what_one_block_does(monkeypatch):
    model = jn.load("city", size=9, route_choice=jn.Deterministic())
    model = model.replace(
        toll=np.linspace(0, 0.1, model.network.n_links), demand=jn.Exponential(0.2)
    )
    whole = jn.solve(model)
    monkeypatch.setattr(skim, "_BLOCK_SIZE", 1)
    np.testing.assert_allclose(jn.solve(model).flow, whole.flow, atol=1e-6 * whole.flow.max())


def test_the_kernels_compiled_ahead_are_those_that_run(monkeypatch):
    model = jn.load("city", size=9, route_choice=jn.Deterministic())
    jn.solve(model.replace(toll=0.1), start=jn.solve(model))
    groups = []
    monkeypatch.setattr(compiling, "compile_together", lambda *given: groups.extend(given))
    monkeypatch.setattr(compiling, "_ready", lambda: False)
    jn.solve(model)
    assert groups
    assert {len(kernel.signatures) for group in groups for kernel in group} == {1}


@pytest.mark.parametrize("direct", [False, True])
def test_the_bounded_quadratic_reaches_the_least_squares_minimum(direct):
    random = np.random.default_rng(0)
    signs, slope = random.choice([-1, 1], (12, 5)), random.uniform(0.5, 2, 12)
    matrix, target = signs * np.sqrt(slope)[:, None], random.normal(size=12)
    arc = np.tile(np.arange(12, dtype=np.uint32), 5)
    model = quadratic.Quadratic.empty(
        12 * np.arange(6), arc, signs.T.astype(np.int8).ravel(), slope
    )
    model.rise[:], model.curvature[:] = -matrix.T @ target, slope.sum()
    model.low[:], model.high[:] = [-9, 0, -9, 0, -9], [9, 0.01, 9, 0.01, 9]
    best = lsq_linear(matrix, target, (model.low, model.high), "bvls").x
    np.testing.assert_allclose(
        quadratic.minimise(model, direct)[0], best, atol=1e-8 if direct else 1e-3
    )


def test_a_warm_start_survives_links_that_close_or_open():
    """The detour 2 → 4 → 5 → 3 cannot be reached while its first link is closed."""
    network = jn.Network(
        [1, 2, 2, 4, 5], [2, 3, 4, 5, 3], [1, 9, 1, 1, 1], capacity=1, delay=jn.BPR(0.0)
    )
    model = jn.Model(network, [1, 2], [3, 3], [1.0, 1.0])
    shut = model.replace(closed=np.arange(5) == 2)
    np.testing.assert_allclose(jn.solve(shut, start=jn.solve(model)).flow, [1, 2, 0, 0, 0])
    np.testing.assert_allclose(jn.solve(model, start=jn.solve(shut)).flow, [1, 0, 2, 2, 2])


@pytest.mark.parametrize("shape", [(6, 0), (8, 5), (12, 40), (150, 160)])
def test_the_null_space_is_exact(shape):
    random = np.random.default_rng(0)
    matrix = random.choice([-1.0, 0, 1], shape, p=np.array([1, shape[0], 1]) / (shape[0] + 2))
    kept, null = cycles.null_space(sparse.csc_array(matrix))
    ranks = [np.linalg.matrix_rank(matrix[:, : j + 1]) for j in range(shape[1])]
    np.testing.assert_array_equal(kept, np.diff([0, *ranks]) > 0)
    np.testing.assert_array_equal(null.toarray()[~kept], np.eye(np.sum(~kept)))
    np.testing.assert_allclose(matrix @ null.toarray(), 0, atol=1e-9)

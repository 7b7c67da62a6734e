"""Logit on Chicago Sketch at θ = 0.5: the solve, its gradient and a whole design."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from harness import command, in_turn, load, options, own_peak, row, tap_b, timed, with_turns

import jaxnet as jn
from jaxnet.solvers.stochastic import conditions

args = options(__doc__, skip_baselines="leave out the methods that jaxnet does not use")
peer = tap_b(args, "Chicago-Sketch")
model = load(args, "Chicago-Sketch", route_choice=jn.Logit(0.5))
no_tolls = jnp.zeros(model.network.n_links)


def welfare(model: jn.Model) -> jax.Array:
    return jn.social_welfare(jn.solve(model))


def with_gradient(model: jn.Model, *names: str) -> Callable[[], tuple]:
    """A cold solve with the gradient for the inputs named."""
    point = {
        name: jnp.zeros(model.toll.shape[1] if name == "toll" else len(model.pairs))
        for name in names
    }
    gradient = jax.jit(jax.value_and_grad(lambda point: welfare(model.replace(**point))))
    return lambda: gradient(point)


road = with_gradient(model, "toll")
solve, both = in_turn([lambda: jn.solve(model), road], args.repeats)
row("tap-b to 1e-10", peer, "s")
reading = timed(lambda: load(args, "Chicago-Sketch"), args.repeats)
row("reading the files, over tap-b", reading.median / peer, "×", 0.5)
row("solve from cold to 1e-10", solve.median, "s")
row("  compiling it, and finding the routes", solve.first - solve.median, "s")
row("  over tap-b", solve.median / peer, "×", 0.12)
row("solve and gradient for 2,950 tolls, over the solve", both.median / solve.median, "×", 1.5)

turning = timed(partial(jn.solve, with_turns(model)), args.repeats)
row("with a penalty on every turn, over the solve", turning.median / solve.median, "×", 8)

with tempfile.TemporaryDirectory() as cache:
    study = args.shared / "studies/chicago/logit.toml"
    first = command("design", study, "--route-set", "fixed", JAXNET_CACHE=cache)
row("the design command on the fixed set, compiling included", first.seconds, "s")
row("  over tap-b", first.seconds / peer, "×", 20)
row("  its peak memory", first.gigabytes, "GB", 1)

# A line for every pair that costs about a third more than the empty road, and the fixed cost of a
# quarter of its travellers paying one more unit each.
empty_road = jn.solve(model.replace(b=0.0)).mean_cost[0]
lines = jn.Transit(0.1, model.trips[0] / 4, 1 / model.trips[0], 5 + 1.3 * empty_road)
with_lines = with_gradient(model.replace(demand=lines), "toll", "transit_tax")
bimodal, alone = in_turn([with_lines, road], args.repeats)
row(
    "with a line for every pair: solve and gradient, over the road's",
    bimodal.median / alone.median,
    "×",
    3,
)
row("  peak memory of this whole process", own_peak(), "GB", 1.5)

if not args.skip_baselines:

    def loading(flow: jax.Array, model: jn.Model, routes: object) -> jax.Array:
        travel = conditions.travel_at(model, routes, None, {"flow": jnp.maximum(flow, 0)})
        return travel.choice.load(travel.trips)[:, : flow.shape[1]]

    def gap(flow: jax.Array) -> float:
        return float(abs(loading(flow, model, routes) - flow).sum() / flow.sum())

    def averaged() -> jn.Equilibrium:
        return jn.solve(model, throw=False, method="averages", max_steps=500)

    routes, empty = model.routes.arrays, jnp.zeros_like(model.toll)
    row(
        "successive averages, 500 steps, over the solve",
        timed(averaged, 1).median / solve.median,
        "×",
    )
    row("  the gap that they reach", float(averaged().gap))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        from jaxopt import AndersonAcceleration

    tuned = {"history_size": 20, "beta": 0.3, "ridge": 1e-9, "tol": 1e-5}
    for name, settings in {"its defaults": {}, "tuned": tuned}.items():
        solver = AndersonAcceleration(
            loading, maxiter=300, implicit_diff=False, unroll=False, **settings
        )
        run = jax.jit(solver.run)
        seconds = timed(lambda run=run: run(empty, model, routes), 1).median
        row(f"jaxopt's Anderson acceleration, {name}, over the solve", seconds / solve.median, "×")
        row("  the gap that it reaches", min(float("inf"), gap(run(empty, model, routes).params)))

    def unrolled(toll: jax.Array, routes: object) -> jax.Array:
        tolled = model.replace(toll=toll)

        def step(flow: jax.Array, k: jax.Array) -> tuple:
            return flow + (loading(flow, tolled, routes) - flow) / k, None

        flow = jax.lax.scan(step, empty, jnp.arange(1.0, 101))[0]
        return flow[0] @ model.network.time(flow[0])

    through = jax.jit(jax.grad(unrolled)).lower(no_tolls, routes).compile()
    exact = jax.grad(lambda toll: jn.total_travel_time(jn.solve(model.replace(toll=toll))))(
        no_tolls
    )
    seconds = timed(lambda: through(no_tolls, routes), 1).median
    error = jnp.linalg.norm(through(no_tolls, routes) - exact) / jnp.linalg.norm(exact)
    row(
        "a gradient unrolled through 100 averages, over solve and gradient",
        seconds / both.median,
        "×",
    )
    row("  its relative error", float(error))
    row("  its working memory", through.memory_analysis().temp_size_in_bytes / 1e9, "GB")

    base = jn.solve(model)
    nudged = model.replace(toll=no_tolls.at[1000].set(1e-2))
    warm = timed(lambda: jn.solve(nudged, start=base), args.repeats).median
    row(
        "finite differences (2,950 × one warm solve), over solve and gradient",
        2950 * warm / both.median,
        "×",
    )

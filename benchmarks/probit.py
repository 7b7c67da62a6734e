"""Probit: its speed against Monte Carlo averaging and against logit, and its error in shares."""

import resource
import statistics
import time

import jax
import numpy as np
from harness import load, options, row, timed

import jaxnet as jn

DRAWS = 16  # in one step of the baseline, which amortises NumPy's overhead


def solve_and_gradient(model: jn.Model, repeats: int) -> tuple[float, float]:
    def welfare(toll: jax.Array) -> jax.Array:
        return jn.social_welfare(jn.solve(model.replace(toll=toll)))

    gradient = jax.jit(jax.value_and_grad(welfare))
    solve = timed(lambda: jn.solve(model), repeats)
    return solve.median, timed(lambda: gradient(model.toll), repeats).median


def monte_carlo_averages(model: jn.Model, truth: np.ndarray, seed: int) -> tuple[float, int]:
    """The seconds and steps that successive averages takes to come within 0.1% of `truth`."""
    network, random = model.network, np.random.default_rng(seed)
    slots = model.routes.slots[:, 0]
    incidence = model.routes.incidence().toarray()[slots.ravel()]
    absent = np.where(slots < 0, np.inf, 0)
    trips, beta = np.asarray(model.trips)[:, None], np.asarray(model.value_of_time)[:, None, None]
    free, capacity, b, power = map(
        np.asarray, (network.free_flow_time, network.capacity, network.delay.b, network.delay.power)
    )
    deviation = np.sqrt(np.asarray(model.route_choice.variance))[:, None]
    home = beta * np.asarray(model.demand.cost)[:, None]
    home_deviation = np.sqrt(np.asarray(model.demand.variance))[:, None]
    first = np.arange(len(slots)) * slots.shape[1]

    flow, steps, began = np.zeros(network.n_links), 0, time.perf_counter()
    while np.abs(flow - truth).sum() > 1e-3 * truth.sum() and steps < 100_000:
        cost = beta * (free * (1 + b * (flow / capacity) ** power))
        cost = cost + deviation * random.standard_normal((len(beta), DRAWS, len(flow)))
        seen = (cost.reshape(-1, len(flow)) @ incidence.T).reshape(len(beta), DRAWS, *slots.shape)
        seen += absent
        best = seen.argmin(axis=-1)
        least = np.take_along_axis(seen, best[..., None], -1)[..., 0]
        going = trips * (least < home + home_deviation * random.standard_normal(least.shape))
        by_route = np.bincount((first + best).ravel(), going.ravel(), slots.size) / DRAWS
        steps += 1
        flow += (by_route @ incidence - flow) / steps
    return time.perf_counter() - began, steps


def sioux_falls() -> None:
    road = load(args, "SiouxFalls")
    shortest = jn.solve(road.replace(b=0.0)).pair_cost[0]
    model = jn.Model(
        road.network,
        *road.pairs.T,
        np.tile(road.trips / 2, (2, 1)),
        classes=[jn.TravelClass("low", 1), jn.TravelClass("high", 2)],
        route_choice=jn.Probit("free_flow_time", routes=jn.Routes(10)),
        demand=jn.NoTravel(10 + 1.5 * shortest, variance=4),
    )
    solve, both = solve_and_gradient(model, args.repeats)
    eq = jn.solve(model)
    exact = model.replace(route_choice=jn.Probit("free_flow_time", "genz", points=128))
    truth = np.asarray(jn.solve(exact, 1e-6, eq).flow)
    runs = [monte_carlo_averages(model, truth, seed) for seed in range(args.repeats)]
    baseline, steps = map(statistics.median, zip(*runs, strict=True))
    row("Sioux Falls, two classes, no-travel, 10 routes: solve to 1e-10", solve, "s")
    row(
        "  its flows' distance from those by Genz's method",
        np.abs(eq.flow - truth).sum() / truth.sum(),
    )
    row(f"  Monte Carlo averages to 0.1%, in {DRAWS * steps:,.0f} draws", baseline, "s")
    row("  solve over that", solve / baseline, "×", 0.1)
    row("  solve and gradient for every toll, over the solve", both / solve, "×", 1.5)


def chicago() -> None:
    probit = jn.Probit("free_flow_time", routes=jn.Routes(5))
    _, logit = solve_and_gradient(load(args, "Chicago-Sketch", route_choice=jn.Logit(0.5)), 3)
    solve, both = solve_and_gradient(load(args, "Chicago-Sketch", route_choice=probit), 1)
    row("Chicago Sketch, 5 routes: solve and gradient", both, "s")
    row("  over the solve", both / solve, "×", 1.5)
    row("  over logit's solve and gradient", both / logit, "×", 30)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    row("  peak memory of this whole process", peak, "GB", 4)


def share_errors() -> None:
    """On five 4 × 4 one-way grids, whose 20 routes overlap and span only 10 dimensions."""
    random, nodes = np.random.default_rng(0), np.arange(16).reshape(4, 4)
    tail = np.r_[nodes[:, :-1].ravel(), nodes[:-1].ravel()]
    head = np.r_[nodes[:, 1:].ravel(), nodes[1:].ravel()]
    times = random.uniform(1, 2, (5, len(tail)))
    copies = 16 * np.arange(len(times))[:, None]
    network = jn.Network((tail + copies).ravel(), (head + copies).ravel(), times.ravel(), 1.0)
    methods = {"Mendell-Elston": {}} | {
        f"Genz, {points}": {"method": "genz", "points": points} for points in (256, 2048)
    }
    print("Largest error in a share / in expected least cost, against ten million draws")
    print("| routes |", " | ".join(methods), "|")
    for n in (2, 3, 5, 10, 20):
        results = []
        for settings in methods.values():
            choice = jn.Probit("free_flow_time", routes=jn.Routes(n), **settings)
            model = jn.Model(
                network, copies[:, 0], copies[:, 0] + 15, np.ones(5), route_choice=choice
            )
            results.append(shares_at_free_flow(model))
        incidence = model.routes.incidence().toarray()[model.routes.slots[:, 0]]
        sampled = [
            sample(routes.reshape(n, *times.shape)[:, w], times[w], random)
            for w, routes in enumerate(incidence)
        ]
        share, least = map(np.array, zip(*sampled, strict=True))
        cells = [f"{abs(p - share).max():.4f} / {abs(s / least - 1).max():.2%}" for p, s in results]
        print(f"| {n} |", " | ".join(cells), "|", flush=True)


def shares_at_free_flow(model: jn.Model) -> tuple[np.ndarray, np.ndarray]:
    from jaxnet.route_choice.probit_shares import probit_shares

    choice, times = model.route_choice, np.asarray(model.network.free_flow_time)
    incidence = model.routes.incidence().toarray()[model.routes.slots[:, 0].T]
    cost, spread = incidence @ times, np.abs(incidence[None] - incidence[:, None]) @ times
    points = choice.points if choice.method == "genz" else None
    share, least = probit_shares(cost, spread, np.ones(cost.shape, bool), points)
    return np.asarray(share).T, np.asarray(least)


def sample(incidence: np.ndarray, times: np.ndarray, random: np.random.Generator) -> tuple:
    wins, least = np.zeros(len(incidence)), 0.0
    for _ in range(500):
        errors = random.standard_normal((10_000, len(times))) * np.sqrt(times)
        seen = (times + np.concatenate([errors, -errors])) @ incidence.T
        wins += np.bincount(seen.argmin(axis=1), minlength=len(wins))
        least += seen.min(axis=1).sum()
    return wins / wins.sum(), least / wins.sum()


PARTS = {"sioux_falls": sioux_falls, "chicago": chicago, "share_errors": share_errors}
args = options(__doc__, **dict.fromkeys(PARTS, "run this part, and not the others"))
for name in [name for name in PARTS if getattr(args, name)] or PARTS:
    PARTS[name]()

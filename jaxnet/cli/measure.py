"""One row of `jaxnet benchmark`. It runs as a program, and prints the row as JSON."""

import json
import re
import statistics
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import jax
import numpy as np

from ..analysis.welfare import total_travel_time
from ..errors import ConvergenceError, InputError, Message
from ..routes.efficient import EfficientRoutes
from ..solvers.adaptive import adapt_routes, asks_to_adapt
from ..solvers.solve import solve
from ..study.load import read_study
from ..study.schema.validate import Settings
from .progress import Progress
from .session import title
from .solving import solved, start_jax


def measure(source: str, options: Settings, repeats: int, devices: int | None) -> dict[str, object]:
    """Time a solve from cold, and that with the gradient of total time for every toll."""
    split, metric = start_jax(devices), jax.jit(total_travel_time)
    with Progress(quiet=True) as progress:
        with progress.stage("read", ""):
            study = read_study(source, **options)
            model, tol = study.model, study.tol
            if asks_to_adapt(model):  # the set is no part of a solve's time
                fixed = model.replace(route_set="fixed")
                model = adapt_routes(model) if study.asked.names_route_set else fixed
        gradient = jax.grad(
            lambda toll: metric(solve(model.replace(toll=toll), tol, throw=False, devices=split))
        )
        eq = solved(model, tol, split)
        if not np.isfinite(gradient(model.toll)).all():
            raise ConvergenceError(
                Message(
                    "timed_derivative_failed",
                    f"The derivative of {source} did not converge.",
                    source=source,
                )
            )
    device, routes = jax.devices()[0], model.routes
    steps_per_sweep = None
    if isinstance(routes, EfficientRoutes):
        steps_per_sweep = sum(part.gates.shape[1] for part in routes.arrays)
    return {
        "network": title(source),
        "model": type(model.route_choice).__name__,
        "links": model.network.n_links,
        "origins": len(np.unique(model.od.origin)),
        "pairs": model.od.shape[1],
        "classes": model.od.shape[0],
        "platform": device.platform,
        "device": device.device_kind,
        "devices": devices or 1,
        "precision": str(eq.flow.dtype),
        "read_seconds": progress.seconds["read"],
        "compile_seconds": progress.seconds["compile"],
        "solve_seconds": _median(lambda: solve(model, tol, throw=False, devices=split), repeats),
        "gradient_seconds": _median(lambda: gradient(model.toll), repeats),
        "host_megabytes": _peak_bytes() / 1e6 or None,
        "device_megabytes": (device.memory_stats() or {}).get("peak_bytes_in_use", 0) / 1e6 or None,
        "gap": float(eq.gap),
        "iterations": int(eq.iterations),
        "steps_per_sweep": steps_per_sweep,
    }


def _median(function: Callable[[], object], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        jax.block_until_ready(function())
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds)


def _peak_bytes() -> int:
    """Zero where the system does not say. Linux's `ru_maxrss` would count the parent too."""
    with suppress(OSError):
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    if sys.platform != "darwin":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    try:
        row = measure(**json.loads(sys.argv[1]))
    except (InputError, ConvergenceError) as error:
        faults = [(part.code, part, part.figures) for part in error.message.parts]
        row = {"faults": faults, "bad_input": isinstance(error, InputError)}
    print(json.dumps(row, default=str))

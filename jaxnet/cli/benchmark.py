"""`jaxnet benchmark`: the same solves on each kind of device that this computer has."""

import json
import os
import platform
import subprocess
import sys
from argparse import Namespace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import ConvergenceError, InputError, Message, together
from ..io.results.export import write_json
from ..io.results.folder import check_folder, write_folder
from ..report.words import number
from .arguments import reading_options
from .progress import Progress
from .terminal import say, show_table

Row = dict[str, Any]  # JSON, to and from the process that measures
_RECORD, _PLOT = "benchmark.json", "benchmark.png"
_FILES = (_RECORD, _PLOT)
_SHOWN = {
    "links": "Links",
    "compile_seconds": "Compile s",
    "solve_seconds": "Solve s",
    "gradient_seconds": "With gradient s",
    "host_megabytes": "Host MB",
    "device_megabytes": "Device MB",
    "gap": "Gap",
    "iterations": "Steps",
    "steps_per_sweep": "Steps a sweep",
    "speed_over_cpu": "Times the CPU",
}


def benchmark(args: Namespace) -> int:
    check_folder(args.out, _FILES)
    sources = [args.source] if args.source else [f"city:{size}" for size in args.sizes]
    options = json.loads(json.dumps(reading_options(args), default=str))  # paths become text
    task = {"options": options, "repeats": args.repeats, "devices": args.devices}
    rows = []
    with Progress() as progress:
        for source in sources:
            progress.tell(f"Timing {source}")
            row = _measured(task | {"source": source})
            rows.append(row)
            if row["platform"] != "cpu":
                progress.tell(f"Timing {source} on the CPU")
                cpu = _measured(task | {"source": source, "devices": None}, only="cpu")
                rows.append(cpu)
                row["speed_over_cpu"] = cpu["gradient_seconds"] / row["gradient_seconds"]
    record = {
        "format": 1,
        "version": __version__,
        "versions": {"python": platform.python_version()}
        | {name: version(name) for name in ("jax", "jaxlib", "numpy", "numba")},
        "system": platform.platform(),
        "cores": os.cpu_count(),
        "repeats": args.repeats,
        "options": task["options"],
        "runs": rows,
    }
    write_folder(
        args.out, {_RECORD: partial(write_json, value=record), _PLOT: partial(_plot, rows)}
    )
    shown = [key for key in _SHOWN if any(row.get(key) is not None for row in rows)]
    cells = [
        [row["network"], _device(row), *(number(row[k], 3) if row.get(k) else "-" for k in shown)]
        for row in rows
    ]
    title = f"{rows[0]['model']} in {rows[0]['precision']}, medians of {args.repeats}"
    show_table(title, ["Network", "Device", *(_SHOWN[key] for key in shown)], cells, 2)
    say(f"\nWrote {', '.join(_FILES)} in {args.out}{os.sep}")
    return 0


def _measured(task: Row, only: str = "") -> Row:
    """Each measurement has a process of its own: its own device, compiling and peak of memory."""
    done = subprocess.run(
        [sys.executable, "-m", f"{__package__}.measure", json.dumps(task)],
        env=os.environ | ({"JAX_PLATFORMS": only} if only else {}),
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        complaints = done.stderr.strip().splitlines()
        cause = complaints[-1] if complaints else "it was stopped, perhaps for its memory"
        words = f"{task['source']} could not be timed: {cause}"
        raise ConvergenceError(Message("timing_failed", words, source=task["source"]))
    row = json.loads(done.stdout.splitlines()[-1])
    if "faults" in row:
        kind = InputError if row["bad_input"] else ConvergenceError
        faults = [Message(code, words, **figures) for code, words, figures in row["faults"]]
        raise kind(together(faults))
    return row


def _device(row: Row) -> str:
    return row["device"] + (f" × {row['devices']}" if row["devices"] > 1 else "")


def _plot(rows: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((10, 4.2), layout="constrained")
    time, memory = figure.subplots(1, 2)
    lines = {
        "solve_seconds": (time, "solve", "o-"),
        "gradient_seconds": (time, "solve and gradient", "s--"),
        "compile_seconds": (time, "compile", "^:"),
        "host_megabytes": (memory, "host", "o-"),
        "device_megabytes": (memory, "device", "s--"),
    }
    for i, device in enumerate(dict.fromkeys(map(_device, rows))):
        own = [row for row in rows if _device(row) == device]
        for key, (ax, name, style) in lines.items():
            points = sorted((row["origins"] * row["links"], row[key]) for row in own if row[key])
            if points:
                ax.loglog(*zip(*points, strict=True), style, c=f"C{i}", label=f"{device}: {name}")
    for ax, unit in ((time, "Seconds"), (memory, "Peak memory, MB")):
        ax.set(xlabel="Origins × links", ylabel=unit)
        ax.grid(alpha=0.3)
        if ax.lines:
            ax.legend(frameon=False)
    figure.suptitle(f"jaxnet {__version__}: {rows[0]['model']} in {rows[0]['precision']}")
    figure.savefig(path, dpi=130)

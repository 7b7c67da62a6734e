"""Running the command as a user would, and reading what it wrote."""

import json
import os
import subprocess
import sys
from typing import NamedTuple

import pandas as pd

# Route a costs 10 + x and route b costs 20 + y / 2, so 40 trips split 20 and 20 at a cost of 30.
LINKS = "link,from,to,free_flow_time,capacity,b,power\na,1,2,10,10,1,1\nb,1,2,20,40,1,1\n"
TRIPS = "origin,destination,trips\n1,2,40\n1,1,5\n"
NETWORK = '[network]\nlinks = "links.csv"\ntrips = "trips.csv"\n'
TOLL = (
    '[design]\nminimize = "total_travel_time"\n[[design.variables]]\nkind = "toll"\nlinks = ["a"]\n'
)


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def two_roads(folder, study="", links=LINKS, trips=TRIPS):
    folder.mkdir()
    for name, text in {
        "links.csv": links,
        "trips.csv": trips,
        "study.toml": NETWORK + study,
    }.items():
        (folder / name).write_text(text, "utf-8")
    return folder / "study.toml"


def start(*arguments, **environment):
    """The command in a process of its own."""
    return subprocess.Popen(
        [sys.executable, "-m", "jaxnet", *map(str, arguments)],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    try:
        out, err = process.communicate(timeout=600)
    finally:
        process.kill()
    return Ran(process.returncode, out, err)


def summary(folder, name="summary.json"):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return json.loads((folder / name).read_text("utf-8"), parse_constant=refuse)


def table(path):
    return pd.read_csv(path, engine="pyarrow")


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}

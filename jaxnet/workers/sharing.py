"""Getting the data that all tasks share to each worker once.

An executor cannot address one worker. So the caller writes the data to a private file, a task
carries only its `Address`, and a worker reads the file the first time that it needs the data. A
worker on another machine cannot see the file. It says so, and the task is sent again with the data
attached.
"""

import os
import pickle
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..values import content_hash

_MOST_COPIES = 2  # in a worker, so that two callers can take turns on it


class Address(NamedTuple):
    """Where a worker finds the shared data.

    Attributes:
        digest: The content hash of the pickled data. Nothing else is unpickled from the file.
        path: The file, or "" if none could be written. It is there while the caller is waiting.
    """

    digest: bytes
    path: str


class Copy(NamedTuple):
    """A worker's copy of the shared data."""

    value: object
    came_by_file: bool


_copies: dict[bytes, Copy] = {}  # by digest, the oldest first
_copies_lock = threading.Lock()


def publish(pickled: bytes) -> Address:
    """In the caller, put the data where workers on this machine can read it."""
    path = ""
    with suppress(OSError):  # the disk is full or read-only, so workers will ask for the data
        handle, path = tempfile.mkstemp(prefix="jaxnet-")
        with open(handle, "wb") as file:
            file.write(pickled)
    return Address(content_hash(pickled), path)


def withdraw(address: Address) -> None:
    """In the caller, remove the file. That tells the workers that can see it to stop."""
    with suppress(OSError):
        os.remove(address.path)


def find(address: Address, attached: bytes | None) -> Copy | None:
    """In a worker, the data: as it was kept, as attached, or from the file. Otherwise `None`."""
    with _copies_lock:
        if address.digest not in _copies:
            pickled = _read(address) if attached is None else attached
            if pickled is None:
                return None
            _copies[address.digest] = Copy(pickle.loads(pickled), came_by_file=attached is None)
            if len(_copies) > _MOST_COPIES:
                oldest = next(iter(_copies))
                del _copies[oldest]
        return _copies[address.digest]


def _read(address: Address) -> bytes | None:
    try:
        pickled = Path(address.path).read_bytes()
    except OSError:
        return None
    return pickled if content_hash(pickled) == address.digest else None

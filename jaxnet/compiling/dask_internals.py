"""The one private call into Dask. It is here so that all such calls are in one folder."""

import sys
from concurrent.futures import Executor
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client


def client_of(executor: Executor) -> "Client | None":
    """The Dask client whose `get_executor` made an executor, or `None` for any other executor.

    If Dask stops telling, its executor is used as any other is, through `submit` alone.
    """
    if "distributed" in sys.modules:  # it is slow to import, and need not be installed
        with suppress(Exception):
            from distributed.cfexecutor import ClientExecutor

            if isinstance(executor, ClientExecutor):
                return executor._client
    return None

"""Many independent tasks at once, on any `concurrent.futures.Executor`.

- `tasks`: `Workers`, through which a caller submits tasks and gets their results.
- `remote`: what runs in a worker.
- `sharing`: how the data that all tasks share reaches each worker once.
- `cluster`: what a Dask cluster needs beyond that.
- `pools`: the executors that the commands make.
"""

from .pools import executor_for
from .remote import abandoned
from .tasks import Job, Workers

__all__ = ["Job", "Workers", "abandoned", "executor_for"]

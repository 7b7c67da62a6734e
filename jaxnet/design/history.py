"""What the user sees of a search: the table `Design.history`, and the rows of their callback."""

import time
from collections.abc import Callable, Mapping

import numpy as np

from .log import LONGEST_PATH, Log

Callback = Callable[[Mapping[str, float]], object]

_COLUMNS = ("evaluation", "start", "objective", "violation", "best", "round")
_UNTIMED = 3  # the first evaluations of a round compile, so they say nothing of its pace


class History:
    """One problem's evaluations over all rounds, in the user's sign of the objective."""

    def __init__(self, sign: int, callback: Callback | None) -> None:
        self.columns: dict[str, list[float]] = {name: [] for name in _COLUMNS}
        self.path: list[np.ndarray] = []
        self._sign = sign
        self._callback = callback
        self._timed_from = 0.0

    def __len__(self) -> int:
        return len(self.columns["evaluation"])

    def write(self, round_number: int, log: Log) -> None:
        """Add a row for the newest entry of a round's log."""
        entry, best = log.entries[-1], log.best
        row = {
            "evaluation": len(self) + 1,
            "start": entry.start_number,
            "objective": self._sign * entry.candidate.objective,
            "violation": entry.candidate.violation,
            "best": self._sign * best.objective if best is not None and best.feasible else np.nan,
            "round": round_number,
        }
        for name, column in self.columns.items():
            column.append(row[name])
        if 0 < len(entry.candidate.x) <= LONGEST_PATH:
            self.path.append(entry.candidate.x)
        if self._callback is not None:
            bound = np.nan if log.bound is None else self._sign * log.bound
            self._callback({**row, "bound": bound, "seconds_left": self._seconds_left(log)})

    def _seconds_left(self, log: Log) -> float:
        now, done = time.time(), len(log.entries)
        if done <= _UNTIMED:
            self._timed_from = now
            return np.nan
        seconds_each = (now - self._timed_from) / (done - _UNTIMED)
        evaluations_left = min(log.budget, log.expected) - done
        return max(min(evaluations_left * seconds_each, log.deadline - now), 0.0)


def callbacks_of_sweep(callback: Callback | None, n_problems: int) -> list[Callback | None]:
    """A callback for each of several problems, whose rows say how far all of them have come."""
    if callback is None or n_problems == 1:
        return [callback] * n_problems
    last_row_at = {0.0: time.time()}  # by round

    def callback_after(n_done: int) -> Callback:
        def tell(row: Mapping[str, float]) -> None:
            now = time.time()
            last_row_at[row["round"]] = now
            round_began = max(at for number, at in last_row_at.items() if number < row["round"])
            seconds_each = (now - round_began) / n_done if n_done else np.nan
            left = seconds_each * (n_problems - n_done)
            callback({**row, "problem": n_done + 1, "problems": n_problems, "seconds_left": left})

        return tell

    return [callback_after(n_done) for n_done in range(n_problems)]

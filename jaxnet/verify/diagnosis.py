"""Why a Jacobian that someone derived by hand is wrong.

Each suspected mistake is undone in turn. It is named as the cause only if undoing it removes the
error from all the evidence, and if undoing no other mistake does.
"""

from typing import NamedTuple

import numpy as np

from ..errors import Message

# Undoing a mistake must leave no more than this share of the error. To pass the tolerance is too
# little: almost any change could mend a Jacobian that only just fails it.
_ERROR_LEFT = 1e-2


class Evidence(NamedTuple):
    """What is known of the true Jacobian. Of a large one, only some rows are computed.

    Attributes:
        rows: The positions of the rows that were computed.
        entries: Those rows.
        slack: How far an entry may be from the true one, and still count as right.
        directions: Random changes of the input, one in each row.
        products: The true change in the quantity along each direction. These test every row.
        cost_changes: Where the input is the tolls, the true change in link costs along each
            direction, which is that of the tolls and that of congestion. Otherwise `None`.
    """

    rows: np.ndarray
    entries: np.ndarray
    slack: float
    directions: np.ndarray
    products: np.ndarray
    cost_changes: np.ndarray | None

    def entry_error(self, jacobian: np.ndarray) -> float:
        return np.abs(jacobian[self.rows] - self.entries).max()

    def product_error(self, jacobian: np.ndarray) -> float:
        return np.abs(self.directions @ jacobian.T - self.products).max()

    def is_mended(self, given: np.ndarray, mended: np.ndarray) -> bool:
        """Whether `mended` is right wherever `given` was found wrong, and nowhere else wrong."""
        entries_fit = self.entry_error(mended) <= min(
            self.slack, _ERROR_LEFT * self.entry_error(given)
        )
        products_fit = self.product_error(mended) <= _ERROR_LEFT * self.product_error(given)
        return bool(entries_fit and products_fit)


def cause_of_error(given: np.ndarray, evidence: Evidence) -> Message | None:
    """The one mistake that accounts for all that is wrong with `given`, if there is one."""
    if not np.isfinite(given).all():
        n_entries = int(np.sum(~np.isfinite(given)))
        words = f"The Jacobian is NaN or infinite in {n_entries:,} of its entries."
        return Message("jacobian_not_finite", words, entries=n_entries)
    suspects = (_wrong_sign, _transposed, _no_congestion)
    causes = [cause for suspect in suspects if (cause := suspect(given, evidence))]
    if len(causes) == 1:
        return causes[0]
    # A factor is fitted to the evidence, so it says less than a mistake that predicts it.
    return _wrong_factor(given, evidence)


def _wrong_sign(given: np.ndarray, evidence: Evidence) -> Message | None:
    """Negating the whole Jacobian mends it, or negating the entries that were found wrong."""
    examined = given[evidence.rows]
    is_wrong = np.abs(examined - evidence.entries) > evidence.slack
    partly_negated = given.copy()
    partly_negated[evidence.rows] = np.where(is_wrong, -examined, examined)
    if evidence.is_mended(given, -given) or evidence.is_mended(given, partly_negated):
        return Message("jacobian_wrong_sign", "Each entry that differs has the wrong sign.")
    return None


def _transposed(given: np.ndarray, evidence: Evidence) -> Message | None:
    if given.shape == given.T.shape and evidence.is_mended(given, given.T):
        return Message("jacobian_transposed", "The Jacobian is transposed.")
    return None


def _no_congestion(given: np.ndarray, evidence: Evidence) -> Message | None:
    """A Jacobian at fixed travel times is right for the change in costs, though not in tolls."""
    if evidence.cost_changes is None:
        return None
    error_left = np.abs(evidence.cost_changes @ given.T - evidence.products).max()
    if error_left < _ERROR_LEFT * evidence.product_error(given):
        words = (
            "It is the derivative at fixed travel times: it leaves out the response of congestion "
            "to flows."
        )
        return Message("jacobian_without_congestion", words)
    return None


def _wrong_factor(given: np.ndarray, evidence: Evidence) -> Message | None:
    """The whole Jacobian is a multiple of the true one, as when its units are others."""
    true = evidence.entries
    if np.sum(np.abs(true) > evidence.slack) < 2:  # any one number is a multiple of any other
        return None
    factor = float(np.sum(given[evidence.rows] * true) / np.sum(true * true))
    if factor != 0 and evidence.is_mended(given, given / factor):
        words = f"The whole Jacobian is {factor:.6g} times the implicit derivative."
        return Message("jacobian_wrong_factor", words, factor=factor)
    return None

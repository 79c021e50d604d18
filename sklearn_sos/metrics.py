"""How well sources were separated, where the true mixing is known."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from sklearn.utils import check_array

__all__ = ["minimum_distance_index"]


def minimum_distance_index(unmixing: ArrayLike, mixing: ArrayLike) -> float:
    """Measure how far ``unmixing @ mixing`` is from picking out one true source per row.

    This is the index of Ilmonen, Nordhausen, Oja and Ollila. It ignores the order, sign and
    scale of the estimated sources, and assumes that the true ones have equal variances. White
    noises cannot be told apart, so score only the signals: pass ``components_``.

    Parameters
    ----------
    unmixing : array-like of shape (n_estimated, n_features)
        One row for each estimated source.
    mixing : array-like of shape (n_features, n_true)
        One column for each true source, and at least ``n_estimated`` of them. Include the
        noises' columns to count the noise that leaks into the estimates.

    Returns
    -------
    index : float
        0 for a perfect separation, and 1 if every estimate is an even mix of all true sources.

    Examples
    --------
    >>> from sklearn_sos.metrics import minimum_distance_index
    >>> minimum_distance_index([[0, -3], [2, 0]], [[1, 0], [0, 1]])
    0.0
    >>> minimum_distance_index([[1, 1], [1, -1]], [[1, 0], [0, 1]])
    1.0
    """
    rows = check_array(unmixing, dtype=np.float64, input_name="unmixing")
    columns = check_array(mixing, dtype=np.float64, input_name="mixing")
    if rows.shape[1] != columns.shape[0] or len(rows) > columns.shape[1]:
        raise ValueError(
            "unmixing must have shape (n_estimated, n_features) and mixing (n_features, n_true), "
            f"with n_estimated <= n_true; got {rows.shape} and {columns.shape}. Is one transposed?"
        )
    gain = np.abs(rows @ columns)
    if not gain.max(axis=1).all():
        raise ValueError("A row of unmixing @ mixing is zero, so it estimates no source. Drop it.")
    shares = (gain / gain.max(axis=1, keepdims=True)) ** 2
    shares /= shares.sum(axis=1, keepdims=True)
    shares[linear_sum_assignment(shares, maximize=True)] = 0
    worst = len(rows) * (1 - 1 / columns.shape[1])
    return float(np.sqrt(shares.sum() / worst)) if worst else 0.0

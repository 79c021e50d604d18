"""Other libraries that unmix by second-order statistics, each at its default tolerance."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from sklearn_sos.metrics import minimum_distance_index
from support.common import median_seconds, seconds

_SLOW = 5  # A peer that needs more seconds than this is timed once.


def numpy_and_rjd(X: np.ndarray, n_lags: int) -> np.ndarray:
    from pyriemann.geometry.ajd import rjd

    Y = X - X.mean(0)
    values, vectors = np.linalg.eigh(Y.T @ Y / len(Y))
    whitener = vectors / np.sqrt(values)
    lagged = np.array([Y[:-lag].T @ Y[lag:] / (len(Y) - lag) for lag in range(1, n_lags + 1)])
    rotation = rjd(whitener.T @ (lagged + lagged.transpose(0, 2, 1)) @ whitener / 2)[0]
    return (whitener @ rotation).T


def uwedge(X: np.ndarray, n_lags: int) -> np.ndarray:
    from coroica import UwedgeICA

    return UwedgeICA(partitionsize=len(X), timelags=list(range(1, n_lags + 1))).fit(X).V_


def tica(X: np.ndarray, n_lags: int) -> np.ndarray:
    from deeptime.decomposition import TICA

    return TICA(lagtime=n_lags, scaling=None).fit_fetch(X).instantaneous_coefficients.T


def signal_index(unmixing: np.ndarray, mixing: np.ndarray, n_signals: int) -> float:
    """The index of the rows that best match the signals, since the peers do not rank alike."""
    gain = (unmixing @ mixing) ** 2
    shares = (gain / gain.sum(axis=1, keepdims=True))[:, :n_signals]
    return minimum_distance_index(unmixing[linear_sum_assignment(shares, True)[0]], mixing)


def peer_rows(
    model: Any, n_lags: int, X: np.ndarray, mixing: np.ndarray, n_signals: int
) -> Iterator[list[str]]:
    peers = {"NumPy and pyRiemann `rjd`": numpy_and_rjd, "coroICA `UwedgeICA`": uwedge}
    for name, peer in ({"deeptime `TICA`": tica} if n_lags == 1 else peers).items():
        results: list[np.ndarray] = []

        def run(peer: Any = peer, results: list[np.ndarray] = results) -> None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Jacobi sweeps seldom converge among noises.
                results[:] = [peer(X, n_lags)]

        try:
            theirs = seconds(run)
        except ImportError:
            yield [name, "needs the `bench` extra", "", ""]
            continue
        if theirs > _SLOW:
            (ours,) = median_seconds(partial(model.fit, X))
        else:
            ours, theirs = median_seconds(partial(model.fit, X), run)
        indices = (signal_index(rows, mixing, n_signals) for rows in (results[0], model.unmixing_))
        yield [name, f"{theirs / ours:.1f}", *(f"{index:.4f}" for index in indices)]

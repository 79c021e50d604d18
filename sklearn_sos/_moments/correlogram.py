"""Each source's own lagged sums at every lag up to a bound."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from .._types import Floats
from .kernels import even_body
from .series import Origin, Timeline

_WINDOW = 4096


@dataclass(frozen=True)
class Correlogram:
    n_complete: int
    squares: Floats  # (n_sources,)
    products: Floats  # (1 + largest lag, n_lagged)
    n_pairs: Floats  # (1 + largest lag,), or empty if they were not counted


def measure_correlogram(
    timeline: Timeline, mean: Floats, unmixing: Floats, n_lagged: int, *, count_pairs: bool = False
) -> Correlogram:
    """Sum squares for all sources, and products at lags 0 to ``reach`` for the first few.

    The timeline's lags are all those from 1 to ``reach``.
    """
    n_counts = int(count_pairs)
    # The windows' last column is 1 on real rows, so its lagged products count the pairs.
    weights = np.zeros((n_counts + len(unmixing), len(mean) + 1))
    weights[:n_counts, -1], weights[n_counts:, :-1] = 1, unmixing
    n_complete, squares = 0, np.zeros(len(weights))
    products = np.zeros((timeline.reach + 1, n_counts + n_lagged))
    for part, n_lags in timeline.parts():
        more_rows, more_squares, more_products = _sums(part, mean, weights, products.shape[1])
        n_complete, squares = n_complete + more_rows, squares + more_squares
        products[: 1 + n_lags] += more_products[: 1 + n_lags]
    n_pairs = np.rint(products[:, :n_counts].ravel())
    return Correlogram(n_complete, squares[n_counts:], products[:, n_counts:], n_pairs)


def _sums(
    timeline: Timeline, mean: Floats, weights: Floats, n_lagged: int
) -> tuple[int, Floats, Floats]:
    reach = timeline.reach
    body = even_body(timeline.length, max(_WINDOW, 4 * reach))
    size = next_fast_len(body + 2 * reach, real=True)
    short = next_fast_len(2 * reach + 1, real=True)
    whole, leads = np.zeros((n_lagged, size // 2 + 1, 2)), np.zeros((n_lagged, short // 2 + 1, 2))
    n_complete, squares = 0, np.zeros(len(weights))
    for window in timeline.windows(Origin(mean, np.ones(len(mean))), body, timeline.length):
        sources = weights @ window.T
        n_complete += int(window[reach:, -1].sum())
        squares += np.einsum("it,it->i", sources[:, reach:], sources[:, reach:])
        whole += _squared_spectrum(sources[:n_lagged], size)
        leads += _squared_spectrum(sources[:n_lagged, :reach], short)
    # The pairs inside a window's lead belong to the window before.
    products = (
        irfft(whole.sum(axis=2), size)[:, : reach + 1]
        - irfft(leads.sum(axis=2), short)[:, : reach + 1]
    )
    return n_complete, squares, products.T


def _squared_spectrum(series: Floats, size: int) -> Floats:
    """The squares of the real and imaginary parts, along a last axis."""
    parts = rfft(series, size)[..., None].view(np.float64)
    return np.square(parts, out=parts)

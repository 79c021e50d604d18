"""Refining the volatile sources by the likelihood of Pham and Cardoso (2001).

Each volatile source has a variance of its own at each time, and each noise a constant one. The
variance at a row is a weighted mean of the squares around it. Beside it, values follow Student's
distribution, so spikes do no harm, and a noise's heavy tails help to keep it out of the sources.
"""

import numpy as np

from .._core.refinement.whittle import pair_step
from .._core.separation.sources import unit_columns
from .._utils.autoregression import innovations, own_filters
from .._utils.types import Floats, Ints
from .clustering import neighbours

_MEMORIES = (4, 16)  # In rows: those of two exponential weights, which are added.
_LEAST_VARIANCE = 1e-3
_DEGREES = 5  # Of freedom.
_MOST_STEPS = 60
_TOLERANCE = 1e-3  # In radians.


def refined(
    errors: Floats, directions: Floats, n_volatile: int, most_steps: int = _MOST_STEPS
) -> tuple[Floats, int]:
    """Better directions (m, m) among white errors (n, m), volatile ones first, and the steps."""
    n_steps = 0
    while n_volatile and n_steps < most_steps:
        n_steps += 1
        sources = errors @ directions
        squares = sources**2
        weights = _weights(squares, n_volatile)
        gradient = (weights * sources).T @ sources
        step = pair_step(weights.T @ squares, gradient, len(errors), n_volatile)
        directions = unit_columns(directions - directions @ step.T)
        if np.abs(step).max() < _TOLERANCE:
            break
    return directions, n_steps


def without_smooth_leaks(rows: Floats, history: Ints, direction: Floats, smooth: Floats) -> Floats:
    """A volatile direction (r,) among the rows, less its regression on ``smooth`` ones (r, k).

    A smooth signal has small errors, so a leak that those hardly show can be large in the rows.
    The regression is on the rows, after the volatile source's own autoregression.
    """
    others = rows @ smooth
    # A leak would shape that autoregression so as to hide itself, so a plain regression goes first.
    direction = direction - smooth @ np.linalg.lstsq(others, rows @ direction, rcond=None)[0]
    series = np.column_stack([rows @ direction, others])
    filtered = innovations(own_filters(series[:, :1], history), history, series)[history >= 0]
    filtered *= np.sqrt(_weights(filtered[:, :1] ** 2 / np.mean(filtered[:, 0] ** 2), n_volatile=1))
    return direction - smooth @ np.linalg.lstsq(filtered[:, 1:], filtered[:, 0], rcond=None)[0]


def _weights(squares: Floats, n_volatile: int) -> Floats:
    """Each value's precision (n, m), scaled so that the weighted squares have a mean of 1."""
    variances = np.ones_like(squares)
    variances[:, :n_volatile] = _variances_around(squares[:, :n_volatile]) + _LEAST_VARIANCE
    weights = 1 / ((_DEGREES - 2) * variances + squares)
    return weights / np.mean(weights * squares, axis=0)


def _variances_around(squares: Floats) -> Floats:
    """Each row's own square is left out, or a source could lower its variance to fit it."""
    values = np.vstack([squares.T, np.ones(len(squares))])
    sums = np.sum([neighbours(values, memory) for memory in _MEMORIES], axis=0)
    return (sums[:-1] / sums[-1]).T

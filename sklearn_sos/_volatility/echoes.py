"""Removing the echoes of spikes, which would pass for volatility.

Where a column holds a smooth signal and a heavy-tailed noise, a linear prediction takes each spike
in part for signal. The next errors then hold its *echo*, so large values seem to cluster. But an
echo has a sign that follows from the spike, and the values in a volatile spell have none.
"""

import numpy as np
from scipy.special import chdtrc

from .._types import Floats
from .clustering import clustering

_ORDINARY = 1  # In standard deviations. The part of a value beyond this is its spike.
_N_PARTS = 3  # The value, its spike, and the spike's size, since skewed noise has one-sided echoes.
_LENGTHS = (1, 2, 4, 8, 16, 32)  # Of the echoes that are tried, in rows.
_ROWS_PER_INPUT = 10
_LEVEL = 0.01
_N_REWEIGHTINGS = 4
_MOST_LEFT = 0.8  # Of the clustering. An echo that leaves more is not worth another search.


def without_echo(series: Floats) -> Floats | None:
    """White errors (n,) less what earlier spikes predict, or None if that makes no difference."""
    inputs = _telling_past(series)
    if not inputs.size:
        return None
    cleaned = series
    for _ in range(_N_REWEIGHTINGS):  # Student's weights, as the series has spikes.
        weighted = inputs.T / (3 + cleaned**2)
        slopes = np.linalg.lstsq(weighted @ inputs, weighted @ series, rcond=1e-10)[0]
        cleaned = series - inputs @ slopes
    cleaned /= cleaned.std()
    before, after = clustering(np.column_stack([series, cleaned]))
    return cleaned if after < _MOST_LEFT * before else None


def _telling_past(series: Floats) -> Floats:
    """The parts (n, k) of as many earlier values as most clearly predict the series, if any do."""
    lengths = [one for one in _LENGTHS if _N_PARTS * one * _ROWS_PER_INPUT <= len(series)]
    if not lengths:
        return np.empty((len(series), 0))
    ordinary = series.clip(-_ORDINARY, _ORDINARY)
    spikes = series - ordinary
    parts = np.column_stack([series, spikes, np.abs(spikes)])
    longest = lengths[-1]
    padded = np.pad(parts - parts.mean(axis=0), [(longest, 0), (0, 0)])
    past = np.hstack([padded[longest - lag : -lag] for lag in range(1, longest + 1)])
    # A score test. Its spread comes from the products themselves, so volatility does not fool it.
    products = past * (ordinary - ordinary.mean())[:, None]
    sums = products.sum(axis=0)
    spread = products.T @ products
    counts = _N_PARTS * np.array(lengths)
    scores = [sums[:k] @ np.linalg.lstsq(spread[:k, :k], sums[:k], rcond=1e-10)[0] for k in counts]
    pvalues = chdtrc(counts, scores)
    return past[:, : counts[pvalues.argmin()] if pvalues.min() < _LEVEL else 0]

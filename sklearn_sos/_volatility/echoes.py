"""Removing the echoes of spikes, which would pass for volatility.

Where a column holds a smooth signal and a heavy-tailed noise, a linear prediction takes each spike
in part for signal. The next errors then hold its *echo*, so large values seem to cluster. But an
echo has a sign that follows from the spike, and the values in a volatile spell have none.
"""

import numpy as np
from scipy.special import chdtrc

from .._utils.types import Floats
from .clustering import clustering

_ORDINARY = 1  # In standard deviations. The part of a value beyond this is its spike.
_N_PARTS = 3  # The value, its spike, and the spike's size, since skewed noise has one-sided echoes.
_LENGTHS = (1, 2, 4, 8, 16, 32)  # Of the echoes that are tried, in rows.
_ROWS_PER_INPUT = 10
_LEVEL = 0.01
_N_REWEIGHTINGS = 4
_ROUNDING = 1e-5  # Relative, in sums of single precision.
_MOST_LEFT = 0.8  # Of the clustering. An echo that leaves more is not worth another search.


def without_echo(series: Floats) -> Floats | None:
    """White errors (n,) less what earlier spikes predict, or None if that makes no difference."""
    single: Floats = series.astype(np.float32)  # Twice as fast, and precise enough.
    inputs = _predictive_past(single)
    if not inputs.size:
        return None
    cleaned = single
    for _ in range(_N_REWEIGHTINGS):  # Student's weights, as the series has spikes.
        weighted = inputs / (3 + cleaned**2)
        slopes = np.linalg.lstsq(weighted @ inputs.T, weighted @ single, rcond=_ROUNDING)[0]
        cleaned = single - slopes @ inputs
    cleaned /= cleaned.std()
    before, after = clustering(np.column_stack([series, cleaned]))
    return cleaned if after < _MOST_LEFT * before else None


def _predictive_past(series: Floats) -> Floats:
    """The parts (k, n) of as many earlier values as most clearly predict the series, if any do."""
    lengths = [one for one in _LENGTHS if _N_PARTS * one * _ROWS_PER_INPUT <= len(series)]
    if not lengths:
        return np.empty((0, len(series)))
    ordinary = series.clip(-_ORDINARY, _ORDINARY)
    spikes = series - ordinary
    parts = np.array([series, spikes, np.abs(spikes)])
    longest = lengths[-1]
    padded = np.pad(parts - parts.mean(axis=1, keepdims=True), [(0, 0), (longest, 0)])
    past = np.vstack([padded[:, longest - lag : -lag] for lag in range(1, longest + 1)])
    # A score test. Its spread comes from the products themselves, so volatility does not fool it.
    products = past * (ordinary - ordinary.mean())
    sums = products.sum(axis=1)
    spread = products @ products.T
    counts = _N_PARTS * np.array(lengths)
    scores = [sums[:k] @ np.linalg.lstsq(spread[:k, :k], sums[:k], _ROUNDING)[0] for k in counts]
    pvalues = chdtrc(counts, scores)
    return past[: counts[pvalues.argmin()] if pvalues.min() < _LEVEL else 0]

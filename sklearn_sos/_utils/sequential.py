"""A Monte Carlo test that stops drawing resamples once its outcome is plain.

The data and each resample have several statistics, or only one. They are
standardised, and the largest counts: this is the max-T test of Westfall and Young. If b of B
resamples reach the data's, the p-value is (1 + b) / (1 + B). As in the sequential test of Besag and
Clifford, B need not be the full number.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc

from .types import Floats

# If the exact p-value were alpha, b would be binomial with B trials and the chance alpha. Drawing
# stops once b is in the lower or the upper tail of that distribution, of these sizes. Stopping in
# the lower tail raises the test's level by 0.001 at most.
_SURELY_BELOW = 0.05
_SURELY_ABOVE = 0.005
# Added to the resamples' spread, so that statistics which differ only by rounding count as ties.
# Those of noise have a spread of 0.1 or more.
_LEAST_SPREAD = 1e-3


class PValue(NamedTuple):
    pvalue: float
    mark: str  # "" if it is exact, "<=" for an upper bound, and "~" for a rough estimate.


def excess(observed: Floats, resampled: Floats) -> Floats:
    """How many standard deviations each statistic (m,) lies above those of the resamples (B, m)."""
    return (observed - resampled.mean(axis=0)) / (resampled.std(axis=0) + _LEAST_SPREAD)


def sequential_pvalue(
    observed: Floats, resampled: Floats, alpha: float, n_resamples: int
) -> PValue | None:
    """The verdict from the first B of ``n_resamples`` resamples (B, m), or None if it is open."""
    # The data is standardised as one of the resamples, which keeps them all exchangeable.
    pooled = np.vstack([observed, resampled])
    count = len(resampled)
    largest = excess(pooled, pooled).max(axis=1)
    reaching = int(np.count_nonzero(largest[1:] >= largest[0] - 10 * _LEAST_SPREAD))
    pvalue = (1 + reaching) / (1 + count)
    if count == n_resamples:
        return PValue(pvalue, "" if reaching else "<=")
    bound = 1.0 if reaching else _gumbel_bound(observed, resampled)
    if bound < min(alpha, pvalue):
        return PValue(max(bound, 1 / (1 + n_resamples)), "<=")
    is_below = pvalue < alpha and bdtr(reaching, count, alpha) < _SURELY_BELOW
    is_above = bdtrc(reaching - 1, count, alpha) < _SURELY_ABOVE
    if is_below or is_above or (1 + reaching) / (1 + n_resamples) >= alpha:
        return PValue(pvalue, "~" if reaching else "<=")
    return None


def _gumbel_bound(observed: Floats, resampled: Floats) -> float:
    """An upper bound on the p-value, by which an obvious signal needs only a few resamples.

    Each statistic is a maximum, so its tail is no longer than that of Gumbel's distribution:
    P(excess > z) < exp(-z pi / sqrt(6) - Euler's constant). The mean and the deviation are taken
    three standard errors too high, and the chances of all statistics are added, as by Bonferroni.
    """
    error = 3 / np.sqrt(len(resampled))
    z = max(excess(observed, resampled).max() - error, 0) / (1 + error / np.sqrt(2))
    return float(len(observed) * np.exp(-z * np.pi / np.sqrt(6) - np.euler_gamma))

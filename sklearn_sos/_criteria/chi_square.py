"""From one matrix of squared, standardised autocorrelations to a test for every q."""

import numpy as np
from scipy.special import chdtrc

from .._types import Floats, Ints
from .base import DOF, PVALUES, STATISTICS, Options, Verdict
from .strategies import STRATEGIES, forward


def trailing_sums(terms: Floats, n_lags: int) -> tuple[Floats, Ints, Floats]:
    """For each q, the sum of ``terms[q:, q:]``, its degrees of freedom and its p-value."""
    # Summing from the far corner keeps the small statistics free of the large ones' rounding.
    statistics = terms[::-1, ::-1].cumsum(axis=0).cumsum(axis=1).diagonal()[::-1].copy()
    n_noises = np.arange(len(terms), 0, -1)
    dof = n_lags * n_noises * (n_noises + 1) // 2
    return statistics, dof, chdtrc(dof, statistics)


def search(
    statistics: Floats, dof: Ints, pvalues: Floats, options: Options, advice: str
) -> Verdict:
    """Run the strategy. ``advice`` is given if the forward search would disagree."""
    rejected = (pvalues < options.alpha).tolist()
    dimension = STRATEGIES[options.strategy](len(pvalues), rejected.__getitem__)
    doubts: tuple[str, ...] = ()
    if (first := forward(len(pvalues), rejected.__getitem__)) != dimension:
        doubts = (
            f"strategy={options.strategy!r} finds {dimension} signals, but the forward search "
            f"stops at {first} (p = {pvalues[first]:.2g}). {advice}",
        )
    return Verdict(dimension, {STATISTICS: statistics, DOF: dof, PVALUES: pvalues}, doubts)

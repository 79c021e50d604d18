"""From one matrix of squared, standardised autocorrelations to a test for every q."""

import numpy as np
from scipy.special import chdtrc

from .._types import Floats
from .._warnings import warn
from .base import DOF, PVALUES, STATISTICS, Options, Verdict
from .strategies import STRATEGIES, forward


def chi_square_verdict(
    terms: Floats, n_lags: int, options: Options, ceiling: Floats | float = 1.0
) -> Verdict:
    """The statistic for q is the sum of ``terms[q:, q:]``. No p-value exceeds ``ceiling``."""
    # Summing from the far corner keeps the small statistics free of the large ones' rounding.
    statistics = terms[::-1, ::-1].cumsum(axis=0).cumsum(axis=1).diagonal()[::-1].copy()
    n_noises = np.arange(len(terms), 0, -1)
    dof = n_lags * n_noises * (n_noises + 1) // 2
    pvalues = np.minimum(chdtrc(dof, statistics), ceiling)
    rejected = (pvalues < options.alpha).tolist()
    dimension = STRATEGIES[options.strategy](len(terms), rejected.__getitem__)
    return Verdict(dimension, {STATISTICS: statistics, DOF: dof, PVALUES: pvalues})


def warn_if_forward_differs(verdict: Verdict, options: Options, advice: str) -> None:
    pvalues = verdict.results[PVALUES]
    first = forward(len(pvalues), lambda q: pvalues[q] < options.alpha)
    if first != verdict.dimension:
        warn(
            f"strategy={options.strategy!r} finds {verdict.dimension} signals, but the forward "
            f"search stops at {first} (p = {pvalues[first]:.2g}). {advice}"
        )

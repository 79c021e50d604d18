"""The chi-square test of Virta and Nordhausen."""

import numpy as np

from .._types import Floats
from .._warnings import warn
from .base import DOF, PVALUES, STATISTICS, Criterion, Evidence, Verdict
from .chi_square import chi_square_verdict, warn_if_forward_differs

_NOTABLE_INFLATION = 1.2
_PILE_UP = (
    "With many noise series, this test rejects too often past the true dimension. Prefer "
    "strategy='forward' or criterion='robust'."
)


class Asymptotic(Criterion):
    _name = "asymptotic"
    _results = (STATISTICS, DOF, PVALUES)
    _rereads_rows = False

    def _decide(self, evidence: Evidence) -> Verdict:
        lags, n_pairs = evidence.moments.lags, evidence.moments.n_pairs
        # Pairs plus lag is the paper's T for an unbroken series, and follows gaps and segments.
        verdict = _test(evidence, n_pairs + lags)
        warn_if_forward_differs(verdict, evidence.options, _PILE_UP)
        if (n_pairs + lags > _NOTABLE_INFLATION * n_pairs).any():
            deflated = _test(evidence, n_pairs).dimension
            if deflated != verdict.dimension:
                warn(
                    f"The test finds {verdict.dimension} signals, but {deflated} once it allows "
                    f"for how few pairs of rows lag {lags[-1]} leaves. It is too liberal at lags "
                    "this long for the series: use smaller lags, or criterion='robust'."
                )
        return verdict


def _test(evidence: Evidence, weights: Floats) -> Verdict:
    rotated = evidence.separation.rotated
    terms = np.einsum("l,lij,lij->ij", weights, rotated, rotated)
    return chi_square_verdict(terms, len(weights), evidence.options)

"""The chi-square test of Virta and Nordhausen."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._types import Floats
from .alike import alike_statistics
from .base import DOF, PVALUES, STATISTICS, Criterion, Evidence, Verdict
from .chi_square import search, trailing_sums

_NOTABLE_INFLATION = 1.2
_PILE_UP = (
    "With many noise series, this test rejects too often past the true dimension. Prefer "
    "strategy='forward' or criterion='robust'."
)


class Asymptotic(Criterion):
    _name = "asymptotic"
    _results = (STATISTICS, DOF, PVALUES)
    _rereads_rows = False
    _allows_shared_noise = True

    def _decide(self, evidence: Evidence) -> Verdict:
        if evidence.options.shared_noise:
            return search(*alike_statistics(evidence.shared_noise), evidence.options, _PILE_UP)
        # Pairs plus lag is the paper's T for an unbroken series, and follows gaps and segments.
        verdict = _test(evidence, evidence.moments.n_pairs + evidence.moments.lags)
        return replace(verdict, doubts=(*verdict.doubts, *_doubts(evidence, verdict)))


def _test(evidence: Evidence, weights: Floats) -> Verdict:
    rotated = evidence.separation.rotated
    terms = np.einsum("l,lij,lij->ij", weights, rotated, rotated)
    return search(*trailing_sums(terms, len(weights)), evidence.options, _PILE_UP)


def _doubts(evidence: Evidence, verdict: Verdict) -> Iterator[str]:
    lags, n_pairs = evidence.moments.lags, evidence.moments.n_pairs
    if (n_pairs + lags > _NOTABLE_INFLATION * n_pairs).any():
        deflated = _test(evidence, n_pairs).dimension
        if deflated != verdict.dimension:
            yield (
                f"The test finds {verdict.dimension} signals, but {deflated} once it allows for "
                f"how few pairs of rows lag {lags[-1]} leaves. It is too liberal at lags this "
                "long for the series: use smaller lags, or criterion='robust'."
            )

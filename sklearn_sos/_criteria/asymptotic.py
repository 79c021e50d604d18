"""The chi-square test of Virta and Nordhausen."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._types import Floats
from .alike import alike_statistics
from .base import DOF, PVALUES, STATISTICS, Criterion, Evidence, Options, Verdict
from .chi_square import search, trailing_sums

_NOTABLE_INFLATION = 1.2
# Rows per source and root of a lag: what decides both the test's level and its power, as
# benchmarks/short_and_wide.py measures.
_TRUSTED_LENGTH = 10
_BORDERLINE, _LEAP = 1e-4, 3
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
            verdict = search(*alike_statistics(evidence.shared_noise), evidence.options, _PILE_UP)
            doubts = list(verdict.doubts)
        else:
            # Pairs plus lag is the paper's T for an unbroken series, and follows gaps and borders.
            verdict = _test(evidence, evidence.moments.n_pairs + evidence.moments.lags)
            doubts = [*verdict.doubts, *_long_lags(evidence, verdict)]
        if evidence.options.sets_the_cut:
            doubts += [*_few_rows(evidence), *_leap(verdict, evidence.options)]
        return replace(verdict, doubts=tuple(doubts))


def _test(evidence: Evidence, weights: Floats) -> Verdict:
    rotated = evidence.separation.rotated
    terms = np.einsum("l,lij,lij->ij", weights, rotated, rotated)
    return search(*trailing_sums(terms, len(weights)), evidence.options, _PILE_UP)


def _long_lags(evidence: Evidence, verdict: Verdict) -> Iterator[str]:
    lags, n_pairs = evidence.moments.lags, evidence.moments.n_pairs
    if (n_pairs + lags > _NOTABLE_INFLATION * n_pairs).any():
        deflated = _test(evidence, n_pairs).dimension
        if deflated != verdict.dimension:
            yield (
                f"The test finds {verdict.dimension} signals, but {deflated} once it allows for "
                f"how few pairs of rows lag {lags[-1]} leaves. It is too liberal at lags this "
                "long for the series: use smaller lags, or criterion='robust'."
            )


def _few_rows(evidence: Evidence) -> Iterator[str]:
    moments, rank = evidence.moments, evidence.whitening.rank
    if moments.n_complete < (needed := _TRUSTED_LENGTH * rank * np.sqrt(len(moments.lags))):
        yield (
            f"{moments.n_complete:,} rows are too few to trust this test with {rank} sources at "
            f"these lags, where it needs about {needed:,.0f}. Use criterion='sign_flip', or a "
            "smaller max_rank."
        )


def _leap(verdict: Verdict, options: Options) -> Iterator[str]:
    """Each true signal that is set aside raises the p-value. Past the last, it tends to fall."""
    pvalues = verdict.results[PVALUES][: verdict.dimension]
    borderline = np.flatnonzero(pvalues[: 1 - _LEAP] > _BORDERLINE * options.alpha / 0.05)
    if options.strategy != "forward" or not len(borderline):
        return
    if pvalues[(q := borderline[0]) + 1 :].min() < pvalues[q] or len(pvalues) - q > 2 * _LEAP:
        yield (
            f"The answer leaps to {verdict.dimension} after a borderline rejection of {q} signals "
            f"(p = {pvalues[q]:.2g}), as it can by chance among many noises. {q} may be right: "
            "check with criterion='sign_flip'."
        )

"""The chi-square test of Virta and Nordhausen."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from .._separation.shared_noise import SharedNoise
from .._types import Floats, Ints
from .base import (
    DOF,
    PVALUES,
    STATISTICS,
    Criterion,
    Evidence,
    Options,
    Verdict,
    search,
    trailing_sums,
)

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


# Of the mean variance. It keeps a noisy estimate from giving some mix of lags a huge weight.
_RIDGE = 0.25
_NEIGHBOURS = 3  # The colour that the prefilter leaves also correlates nearby blocks.


def alike_statistics(noise: SharedNoise) -> tuple[Floats, Ints, Floats]:
    """Statistics, degrees of freedom and p-values for each q. One source is alike to itself."""
    terms, scale = noise.terms, np.sqrt(noise.n_pairs)
    n_lags, rank, totals = len(scale), terms.shape[-1], terms.sum(axis=0)
    covariance = CovarianceOfTotal(np.einsum("bii->b", terms[:, 0]) / rank)
    statistics, dof, pvalues = np.zeros(rank), np.zeros(rank, dtype=np.int64), np.ones(rank)
    traces = terms[:, :, -1, -1:]
    spread = covariance(traces)
    for q in reversed(range(rank - 1)):
        size, block = rank - q, totals[1:, q:, q:]
        n_free = size * (size + 1) // 2 - 1
        traces = traces + terms[:, :, q, q, None]
        spread += covariance(terms[:, :, q, q, None]) + 2 * covariance(terms[:, :, q, q + 1 :])
        common = np.einsum("lii->l", block) / size
        excess = (block - common[:, None, None] * np.eye(size)).reshape(n_lags, -1) * scale[:, None]
        contrast = np.column_stack([-common, np.eye(n_lags)]) * scale[:, None]
        per_entry = contrast @ (spread - covariance(traces) / size) @ contrast.T / n_free
        variances, axes = np.linalg.eigh(per_entry)
        variances = np.maximum(variances, 1e-12)
        weights = 1 / (variances + _RIDGE * variances.mean())
        # The weighted sum is a mix of chi-squares, whose first two moments are matched.
        shares = weights * variances
        dof[q] = np.rint(n_free * shares.sum() ** 2 / np.sum(shares**2) / covariance.inflation)
        total = weights @ np.sum((axes.T @ excess) ** 2, axis=1)
        # Weights from a noisy estimate favour the lags that it underrates, as in Hotelling's test.
        bias = (shares.sum() ** 2 + np.sum(shares**2)) * (covariance.inflation - 1)
        statistics[q] = total * dof[q] / (n_free * shares.sum() + bias)
        pvalues[q] = chdtrc(dof[q], statistics[q])
    return statistics, dof, pvalues


class CovarianceOfTotal:
    """Across lags, of the sum over blocks, added up over entries."""

    def __init__(self, shares: Floats) -> None:
        numbers = np.arange(len(shares))
        near = np.abs(numbers - numbers[:, None]) <= min(_NEIGHBOURS, len(shares) // 20)
        centring = np.eye(len(shares)) - shares[:, None]
        form = centring.T @ near @ centring
        self._form = form / max(form.diagonal() @ shares, 1e-3)  # Unbiased, despite centring.
        # The estimate's own error spreads the statistic, as an F is wider than a chi-square.
        self.inflation = min(1 + np.sum((self._form * shares) ** 2), 1.5)

    def __call__(self, entries: Floats) -> Floats:
        """Of an array (n_blocks, 1 + n_lags, n_entries)."""
        return np.tensordot(entries, np.tensordot(self._form, entries, 1), axes=([0, 2], [0, 2]))

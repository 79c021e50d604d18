"""The chi-square test of Virta and Nordhausen, and its counterpart for shared noise."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from .._estimate import DOF, PVALUES, STATISTICS, Estimate
from .._findings import Finding, doubt
from .._separation.blocks import CovarianceOfTotal
from .._separation.shared_noise import SharedNoise, without_mean_diagonal
from .._settings import Settings
from .._types import Floats, Ints
from .criterion import Criterion, Problem, search, trailing_sums

_NOTABLE_SHIFT = 0.3  # A statistic that is so many deviations too high turns a 5% level into 9%.
# The test is trusted from this many rows, times the rank, times the root of the number of lags.
# benchmarks/short_and_wide.py shows that its level and power both depend on that ratio.
_TRUSTED_LENGTH = 10
# A chance rejection among noises has a p-value above the first, at alpha = 0.05. It is named if at
# least so many rejections follow from it on.
_BORDERLINE = 1e-4
_SHORTEST_RUN = 3
_PILE_UP = (
    "With many noise series, this test rejects too often past the true dimension. Prefer "
    "strategy='forward' or criterion='robust'."
)


class Asymptotic(Criterion):
    _name = "asymptotic"
    _results = (STATISTICS, DOF, PVALUES)

    def _decide(self, problem: Problem) -> Estimate:
        if isinstance(problem.noise, SharedNoise):
            estimate = search(*shared_noise_statistics(problem.noise), problem.settings, _PILE_UP)
            doubts = list(estimate.doubts)
        else:
            estimate = chi_square_test(problem, problem.moments.effective_lengths)
            doubts = [*estimate.doubts, *_long_lags(problem, estimate)]
        doubts += [*_few_rows(problem), *_chance_run(estimate, problem.settings)]
        return replace(estimate, doubts=tuple(doubts))


def chi_square_test(problem: Problem, weights: Floats) -> Estimate:
    """The paper's test: for each q, the sum over the lags of weight * |(U'HU)[q:, q:]|²."""
    rotated = problem.separation.rotated
    terms = np.einsum("l,lij,lij->ij", weights, rotated, rotated)
    return search(*trailing_sums(terms, len(weights)), problem.settings, _PILE_UP)


def _long_lags(problem: Problem, estimate: Estimate) -> Iterator[Finding]:
    """A doubt, if the count depends on the paper's weights.

    The paper weights each lag by the number of rows, though a lag has fewer pairs than that.
    """
    lags = problem.moments.lags
    n_pairs = problem.moments.n_pairs
    excess_weight = np.mean(problem.moments.effective_lengths / n_pairs - 1)
    shift = excess_weight * (estimate.results[DOF][0] / 2) ** 0.5
    # If even lag 1 would shift it, the cause is the number of rows, which `_few_rows` names.
    if shift > _NOTABLE_SHIFT > shift * len(lags) / lags.sum():
        deflated = chi_square_test(problem, n_pairs).dimension
        if deflated != estimate.dimension:
            yield doubt(
                "long lags",
                f"The test finds {estimate.dimension} signals, but {deflated} once it allows for "
                f"how few pairs of rows lag {lags[-1]} leaves. It is too liberal at lags this "
                "long for the series.",
                "Use smaller lags, or criterion='robust'.",
            )


def _few_rows(problem: Problem) -> Iterator[Finding]:
    moments = problem.moments
    rank = problem.whitening.rank
    needed = _TRUSTED_LENGTH * rank * np.sqrt(len(moments.lags))
    needed *= moments.n_complete / problem.noise.n_effective
    # Gaps and segments cost pairs.
    needed *= np.mean(moments.n_complete / moments.effective_lengths)
    if moments.n_complete < needed:
        yield doubt(
            "few rows",
            f"{moments.n_complete:,} rows are too few to trust this test with {rank} sources at "
            f"these lags, where it needs about {needed:,.0f}.",
            "Use criterion='sign_flip', or a smaller max_rank.",
        )


def _chance_run(estimate: Estimate, settings: Settings) -> Iterator[Finding]:
    """A doubt, if one borderline rejection is followed by a run of others.

    Each true signal that is set aside raises the next p-value. Among noises, the rotation makes the
    next p-value tend to fall, so a single chance rejection can add many signals.
    """
    pvalues = estimate.results[PVALUES][: estimate.dimension]
    borderline = np.flatnonzero(pvalues[: 1 - _SHORTEST_RUN] > _BORDERLINE * settings.alpha / 0.05)
    if settings.strategy != "forward" or not len(borderline):
        return
    q = borderline[0]
    falls_again = pvalues[q + 1 :].min() < pvalues[q]
    if falls_again or len(pvalues) - q > 2 * _SHORTEST_RUN:
        yield doubt(
            "chance run",
            f"The answer leaps to {estimate.dimension} after a borderline rejection of {q} signals "
            f"(p = {pvalues[q]:.2g}), as it can by chance among many noises.",
            f"{q} may be right: check with criterion='sign_flip'.",
        )


# This share of the mean variance is added to every eigenvalue of the covariance across lags. That
# covariance is only estimated, and an eigenvalue that is too small would get a huge weight.
_RIDGE = 0.25


def shared_noise_statistics(noise: SharedNoise) -> tuple[Floats, Ints, Floats]:
    """For each q, test that the last r - q sources have equal autocorrelations, and no others.

    The statistic is the sum of squares of their block of H less its mean diagonal, weighted
    across lags. Colour correlates the lags. Their covariance is estimated from how much blocks of
    rows differ, pooled over all entries, which needs no model of the colour. Returns the
    statistics, degrees of freedom and p-values, each (r,). One source alone always passes.
    """
    terms = noise.blocks.terms
    scale = np.sqrt(noise.blocks.n_pairs)
    vectors = noise.vectors.astype(terms.dtype)
    for term in terms:  # In place, since they can be large and are needed nowhere else.
        term[:] = vectors.T @ term @ vectors
    n_lags = len(scale)
    rank = terms.shape[-1]
    totals = terms.sum(axis=0)
    covariance = CovarianceOfTotal(terms, noise.distant)
    statistics = np.zeros(rank)
    dof = np.zeros(rank, dtype=np.int64)
    pvalues = np.ones(rank)
    traces = terms[:, :, -1, -1:]
    spread = covariance(traces)
    # The trailing block grows by a row and a column at a time. `spread` is the covariance across
    # lags, added up over its entries, and `traces` is each block's part of its trace.
    for q in reversed(range(rank - 1)):
        size = rank - q
        block = totals[1:, q:, q:]
        n_free = size * (size + 1) // 2 - 1
        traces = traces + terms[:, :, q, q, None]
        spread += covariance(terms[:, :, q, q, None]) + 2 * covariance(terms[:, :, q, q + 1 :])
        common = np.einsum("lii->l", block) / size
        excess = without_mean_diagonal(block).reshape(n_lags, -1) * scale[:, None]
        # `excess` is each lag less `common` times lag 0, so this map gives its covariance.
        contrast = np.column_stack([-common, np.eye(n_lags)]) * scale[:, None]
        per_entry = contrast @ (spread - covariance(traces) / size) @ contrast.T / n_free
        variances, axes = np.linalg.eigh(per_entry)
        variances = np.maximum(variances, 1e-12)
        weights = 1 / (variances + _RIDGE * variances.mean())
        # The weighted sum is a mix of chi-squares, matched by Satterthwaite's method.
        shares = weights * variances
        dof[q] = np.rint(n_free * shares.sum() ** 2 / np.sum(shares**2) / covariance.inflation)
        total = weights @ np.sum((axes.T @ excess) ** 2, axis=1)
        # Weights from a noisy estimate favour the lags that it underrates, as in Hotelling's test.
        bias = (shares.sum() ** 2 + np.sum(shares**2)) * (covariance.inflation - 1)
        statistics[q] = total * dof[q] / (n_free * shares.sum() + bias)
        pvalues[q] = chdtrc(dof[q], statistics[q])
    return statistics, dof, pvalues

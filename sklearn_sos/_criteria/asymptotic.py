"""The chi-square test of Virta and Nordhausen."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from .._estimate import DOF, PVALUES, STATISTICS, Estimate
from .._findings import Finding, doubt
from .._settings import Settings
from .._types import Floats
from .criterion import STRATEGIES, Criterion, Problem, forward

_NOTABLE_SHIFT = 0.3  # A statistic that is so many deviations too high turns a 5% level into 9%.
# The test is trusted from this many rows, times the rank, times the root of the number of lags.
# benchmarks/short_and_wide.py shows that its level and power both depend on that ratio.
_TRUSTED_LENGTH = 10
# A chance rejection among noises has a p-value above the first, at alpha = 0.05. It is named if at
# least so many rejections follow from it on.
_BORDERLINE = 1e-4
_SHORTEST_RUN = 3


class Asymptotic(Criterion):
    _name = "asymptotic"
    _results = (STATISTICS, DOF, PVALUES)

    def _decide(self, problem: Problem) -> Estimate:
        estimate = chi_square_test(problem, problem.moments.effective_lengths)
        doubts = [*_pile_up(estimate, problem.settings), *_long_lags(problem, estimate)]
        doubts += [*_few_rows(problem), *_chance_run(estimate, problem.settings)]
        return replace(estimate, doubts=tuple(doubts))


def chi_square_test(problem: Problem, weights: Floats) -> Estimate:
    """The paper's test: for each q, the sum over the lags of weight * |(U'HU)[q:, q:]|²."""
    rotated = problem.separation.rotated
    terms = np.einsum("l,lij,lij->ij", weights, rotated, rotated)
    # Summing from the far corner keeps the small statistics free of the large ones' rounding.
    statistics = terms[::-1, ::-1].cumsum(axis=0).cumsum(axis=1).diagonal()[::-1].copy()
    n_noises = np.arange(len(terms), 0, -1)
    dof = len(weights) * n_noises * (n_noises + 1) // 2
    pvalues = chdtrc(dof, statistics)
    rejects = (pvalues < problem.settings.alpha).tolist().__getitem__
    dimension = STRATEGIES[problem.settings.strategy](len(pvalues), rejects)
    return Estimate(dimension, {STATISTICS: statistics, DOF: dof, PVALUES: pvalues})


def _pile_up(estimate: Estimate, settings: Settings) -> Iterator[Finding]:
    """A doubt, if the forward search would disagree."""
    pvalues = estimate.results[PVALUES]
    first = forward(len(pvalues), lambda q: pvalues[q] < settings.alpha)
    if first != estimate.dimension:
        yield doubt(
            "strategies disagree",
            f"strategy={settings.strategy!r} finds {estimate.dimension} signals, but the forward "
            f"search stops at {first} (p = {pvalues[first]:.2g}).",
            "With many noise series, this test rejects too often past the true dimension. Prefer "
            "strategy='forward' or criterion='robust'.",
        )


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
    # Gaps and segments cost pairs.
    needed *= np.mean(moments.n_complete / moments.effective_lengths)
    if moments.n_complete < needed:
        yield doubt(
            "few rows",
            f"{moments.n_complete:,} rows are too few to trust this test with {rank} sources at "
            f"these lags, where it needs about {needed:,.0f}.",
            "Use criterion='robust', or a smaller max_rank.",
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
            f"{q} may be right: check with criterion='robust'.",
        )

"""The chi-square test of Virta and Nordhausen."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from .._core.criterion import STRATEGIES, Criterion, Problem, forward
from .._core.estimate import DOF, PVALUES, STATISTICS, Estimate
from .._core.settings import Settings
from .._utils.findings import Finding, doubt

# The test is trusted from this many rows, times the rank, times the root of the number of lags.
# benchmarks/short_and_wide.py shows that its level and power both depend on that ratio.
_TRUSTED_LENGTH = 10


class Asymptotic(Criterion):
    _name = "asymptotic"
    _results = (STATISTICS, DOF, PVALUES)

    def _decide(self, problem: Problem) -> Estimate:
        estimate = chi_square_test(problem)
        doubts = [*_pile_up(estimate, problem.settings), *_few_rows(problem)]
        return replace(estimate, doubts=tuple(doubts))


def chi_square_test(problem: Problem) -> Estimate:
    """The paper's test: for each q, the sum over the lags of T |(U'HU)[q:, q:]|²."""
    weights = problem.moments.effective_lengths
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

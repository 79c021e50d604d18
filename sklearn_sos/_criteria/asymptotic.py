"""The chi-square test of Virta and Nordhausen."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import chdtrc

from .._core.criterion import STRATEGIES, Criterion, Estimate, forward
from .._core.moments.moments import Moments
from .._core.separation.noise import NoiseModel
from .._core.separation.sources import Separation
from .._core.settings import Settings
from .._utils.findings import Finding, doubt
from .._utils.types import Floats

# The test is trusted from this many rows, times the rank, times the root of the number of lags.
# benchmarks/short_and_wide.py shows that its level and power both depend on that ratio.
_TRUSTED_LENGTH = 10


class Asymptotic(Criterion):
    _name = "asymptotic"

    def _decide(self, noise: NoiseModel, sobi: Separation, settings: Settings) -> Estimate:
        moments = noise.data.moments
        statistics, dof, pvalues = chi_square_test(sobi.rotated, moments.effective_lengths)
        rejects = (pvalues < settings.alpha).tolist().__getitem__
        dimension = STRATEGIES[settings.strategy](len(pvalues), rejects)
        doubts = (*_pile_up(dimension, pvalues, settings), *_few_rows(moments, len(pvalues)))
        results = {"statistics_": statistics, "dof_": dof, "pvalues_": pvalues}
        return Estimate(dimension, results, doubts)


def chi_square_test(rotated: Floats, lengths: Floats) -> tuple[Any, Any, Any]:
    """The paper's test: for each q, the sum over the lags of T |(U'HU)[q:, q:]|².

    From each lag's U'HU and T, it gives the statistics, their degrees of freedom and p-values.
    """
    terms = np.einsum("l,lij,lij->ij", lengths, rotated, rotated)
    # Summing from the far corner keeps the small statistics free of the large ones' rounding.
    statistics = terms[::-1, ::-1].cumsum(axis=0).cumsum(axis=1).diagonal()[::-1].copy()
    n_noises = np.arange(len(terms), 0, -1)
    dof = len(lengths) * n_noises * (n_noises + 1) // 2
    return statistics, dof, chdtrc(dof, statistics)


def _pile_up(dimension: int, pvalues: Floats, settings: Settings) -> Iterator[Finding]:
    """A doubt, if the forward search would disagree."""
    first = forward(len(pvalues), lambda q: pvalues[q] < settings.alpha)
    if first != dimension:
        yield doubt(
            "strategies disagree",
            f"strategy={settings.strategy!r} finds {dimension} signals, but the forward "
            f"search stops at {first} (p = {pvalues[first]:.2g}).",
            "With many noise series, this test rejects too often past the true dimension. Prefer "
            "strategy='forward' or criterion='robust'.",
        )


def _few_rows(moments: Moments, rank: int) -> Iterator[Finding]:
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

"""The bootstrap test: redraw the supposed noise, and separate again."""

from dataclasses import dataclass

import numpy as np

from .._parameters import check_choice
from .._separation.rotation import Solver, diagonals_in, energy_basis, find_rotation
from .._types import Bools, Floats, Ints
from .base import PVALUES, STATISTICS, Criterion, Evidence, Options, Verdict
from .resampling import (
    check_resamples,
    draw_seed,
    sources_timeline,
    sum_over_resamples,
    whiten_resample,
)
from .strategies import STRATEGIES

_SCHEMES = ("gaussian", "pooled", "columns", "rows")


class Bootstrap(Criterion):
    """The bootstrap test, to pass as an estimator's ``criterion``.

    To test for q signals, the first q sources are kept, the others are redrawn as independent
    noise, and the result is separated again. Only the hypotheses that the estimator's
    ``strategy`` visits are resampled.

    Parameters
    ----------
    scheme : {"rows", "columns", "pooled", "gaussian"}, default="rows"
        How the noise is redrawn: whole rows of it, values within each noise series, values from
        all noise series together, or standard normal numbers.
    n_resamples : int, default=200
        Resamples per hypothesis. The least possible p-value, ``1 / (1 + n_resamples)``, must be
        below the estimator's ``alpha``.

    Examples
    --------
    >>> from sklearn_sos import Bootstrap, SOBIDimension
    >>> from sklearn_sos.datasets import make_mixture
    >>> X, _, _ = make_mixture(300, n_signals=2, n_noises=2, random_state=0)
    >>> SOBIDimension(criterion=Bootstrap("gaussian", 99), random_state=0).fit(X).n_components_
    2
    """

    _name = "bootstrap"
    _results = (STATISTICS, PVALUES)
    _needs_rows_in_memory = True

    def __init__(self, scheme: str = "rows", n_resamples: int = 200) -> None:
        self.scheme = scheme
        self.n_resamples = n_resamples

    def _check(self, options: Options) -> None:
        check_choice("scheme", self.scheme, _SCHEMES)
        check_resamples(self.n_resamples, options.alpha)

    def _decide(self, evidence: Evidence) -> Verdict:
        options, strengths = evidence.options, evidence.separation.strengths
        sources, timeline = sources_timeline(evidence)
        is_complete = ~np.isnan(sources[:, 0])
        layout = (sources[is_complete], is_complete, timeline.borders, timeline.lags)
        seed, n_resamples = draw_seed(options), int(self.n_resamples)
        statistics, pvalues = np.full((2, len(strengths)), np.nan)

        def rejects(q: int) -> bool:
            statistics[q] = strengths[q:].mean()
            trial = _Trial(*layout, self.scheme, q, strengths[q:].sum(), options.solver)
            above = sum_over_resamples(trial, n_resamples, (seed, q), options, f"Bootstrap, q={q}")
            pvalues[q] = (1 + above.item()) / (1 + n_resamples)
            return bool(pvalues[q] < options.alpha)

        dimension = STRATEGIES[options.strategy](len(strengths), rejects)
        return Verdict(dimension, {STATISTICS: statistics, PVALUES: pvalues})


@dataclass(frozen=True)
class _Trial:
    """One resample under the hypothesis of q signals: 1 if its noise is as strong as the data's."""

    sources: Floats  # The complete rows only.
    is_complete: Bools
    borders: Ints
    lags: Ints
    scheme: str
    q: int
    observed: float
    solver: Solver

    def __call__(self, generator: np.random.Generator) -> Floats:
        matrices = whiten_resample(self._resample(generator), self.borders, self.lags)[0]
        if tail_strength_bound(matrices, self.q) < self.observed:
            return np.zeros(1)
        rotation = find_rotation(matrices, self.solver).vectors
        strength = np.sum(diagonals_in(matrices, rotation)[:, self.q :] ** 2)
        return np.array([float(strength >= self.observed)])

    def _resample(self, generator: np.random.Generator) -> Floats:
        resample = redraw(self.sources, self.q, self.scheme, generator)
        if len(resample) == len(self.is_complete):
            return resample
        with_gaps = np.full((len(self.is_complete), resample.shape[1]), np.nan)
        with_gaps[self.is_complete] = resample
        return with_gaps


def redraw(sources: Floats, q: int, scheme: str, generator: np.random.Generator) -> Floats:
    """The first q columns as they are, and the others drawn afresh."""
    n_rows, rank = sources.shape
    if scheme == "rows":
        resample: Floats = np.take(sources, generator.integers(n_rows, size=n_rows), axis=0)
        resample[:, :q] = sources[:, :q]
        return resample
    resample, shape = sources.copy(), (n_rows, rank - q)
    if scheme == "gaussian":
        resample[:, q:] = generator.standard_normal(shape)
    else:
        columns = np.arange(q, rank) if scheme == "columns" else generator.integers(q, rank, shape)
        resample[:, q:] = sources.take(generator.integers(n_rows, size=shape) * rank + columns)
    return resample


def tail_strength_bound(matrices: Floats, q: int) -> float:
    """No rotation that the solver can reach gives the sources past q more strength than this.

    Stacked, the rotated matrices are a diagonal part, whose singular values are the roots of
    the strengths, plus an off-diagonal part, which the solver only ever shrinks. By Mirsky's
    theorem, the singular values of the whole differ from those roots by at most its norm.
    """
    energies, start = energy_basis(matrices)
    off_diagonal = energies.sum() - np.sum(diagonals_in(matrices, start) ** 2)
    tail = max(energies[q:].sum(), 0)
    return float((np.sqrt(tail) + np.sqrt(max(off_diagonal, 0))) ** 2 + 1e-12 * energies.sum())

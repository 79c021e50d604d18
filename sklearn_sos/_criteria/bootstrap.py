"""The bootstrap test: redraw the supposed noise, and separate again."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.base import BaseEstimator

from .._parameters import check_choice, check_integer
from .._random import make_generator
from .._separation.rotation import diagonals_in, energy_basis, find_rotation
from .._types import Bools, Floats, Ints
from .base import Criterion, Evidence, Verdict
from .resampling import sources_timeline, sum_over_resamples, whiten_resample
from .strategies import STRATEGIES

_SCHEMES = ("gaussian", "pooled", "columns", "rows")


class Bootstrap(BaseEstimator):
    """Settings of the bootstrap test, to pass as an estimator's ``criterion``.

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

    def __init__(self, scheme: str = "rows", n_resamples: int = 200) -> None:
        self.scheme = scheme
        self.n_resamples = n_resamples


def bootstrap_criterion(settings: Bootstrap, alpha: float) -> Criterion:
    scheme = check_choice("scheme", settings.scheme, _SCHEMES)
    n_resamples = check_integer("n_resamples", settings.n_resamples, 1)
    if 1 / (1 + n_resamples) >= alpha:
        raise ValueError(
            f"With n_resamples={n_resamples} no p-value can fall below alpha={alpha}, so no "
            f"signal could be found. Use at least {np.floor(1 / alpha + 1e-9):.0f} resamples."
        )
    return Criterion("bootstrap", "rows in memory", partial(_decide, scheme, n_resamples))


def _decide(scheme: str, n_resamples: int, evidence: Evidence) -> Verdict:
    options, strengths = evidence.options, evidence.separation.strengths
    sources, timeline = sources_timeline(evidence)
    is_complete = ~np.isnan(sources[:, 0])
    sources = sources[is_complete]
    seed = int(make_generator(options.random_state).integers(2**63))
    statistics, pvalues = np.full((2, len(strengths)), np.nan)

    def rejects(q: int) -> bool:
        statistics[q] = strengths[q:].mean()
        trial = _Trial(
            sources,
            is_complete,
            timeline.borders,
            timeline.lags,
            scheme,
            q,
            strengths[q:].sum(),
            options.tol,
            options.max_iter,
        )
        above = sum_over_resamples(trial, n_resamples, (seed, q), options, f"Bootstrap, q={q}")
        pvalues[q] = (1 + above.item()) / (1 + n_resamples)
        return bool(pvalues[q] < options.alpha)

    dimension = STRATEGIES[options.strategy](len(strengths), rejects)
    return Verdict(dimension, {"statistics_": statistics, "pvalues_": pvalues})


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
    tol: float
    max_iter: int

    def __call__(self, generator: np.random.Generator) -> Floats:
        matrices = whiten_resample(self._resample(generator), self.borders, self.lags).matrices
        if tail_strength_bound(matrices, self.q) < self.observed:
            return np.zeros(1)
        rotation = find_rotation(matrices, self.tol, self.max_iter).vectors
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

"""The bootstrap's resamples, which redraw the supposed noise."""

from dataclasses import dataclass

import numpy as np

from .._separation.rotation import Solver, diagonals_in, energy_basis, find_rotation
from .._types import Bools, Floats, Ints
from .whitening import roughly_whiten, whiten_resample

_LONG, _FEW_LAGS = 2000, 8


@dataclass(frozen=True)
class NoiseTrial:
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
        resample = self._resample(generator)
        if self._is_worth_a_glance():
            rough = roughly_whiten(resample, self.lags)
            if 2 * tail_strength_bound(rough, self.q) < self.observed:
                return np.zeros(1)
        matrices = whiten_resample(resample, self.borders, self.lags)[0]
        if tail_strength_bound(matrices, self.q) < self.observed:
            return np.zeros(1)
        rotation = find_rotation(matrices, self.solver).vectors
        strength = np.sum(diagonals_in(matrices, rotation)[:, self.q :] ** 2)
        return np.array([float(strength >= self.observed)])

    def _is_worth_a_glance(self) -> bool:
        """Whether the data is so far beyond chance that rough figures will settle a resample."""
        n_rows, rank = self.sources.shape
        is_plain = n_rows == len(self.is_complete) and not len(self.borders)
        is_long = n_rows >= max(_LONG, 100 * self.lags[-1]) and len(self.lags) <= _FEW_LAGS
        return bool(is_plain and is_long and self.observed * n_rows > 4 * len(self.lags) * rank**2)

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

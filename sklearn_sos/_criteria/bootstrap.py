"""The bootstrap test: redraw the supposed noise, and separate again.

To test whether there are only q signals, the first q sources are kept, and the others are replaced
by white noise that is drawn as the scheme says. The statistic is the mean strength of the last
r - q sources. If b of B resamples reach it, the p-value is (1 + b) / (1 + B).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._core.criterion import STRATEGIES, Criterion, Estimate, check_resamples
from .._core.moments.kernels import whiten_resample
from .._core.separation.noise import NoiseModel
from .._core.separation.rotation import Solver, diagonals_in, energy_basis, find_rotation
from .._core.separation.sources import Separation
from .._core.settings import Settings
from .._input.series import ArraySeries
from .._utils.messages import progress
from .._utils.parallel import map_resamples
from .._utils.parameters import check_choice, draw_seed
from .._utils.types import Floats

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

    def __init__(self, scheme: str = "rows", n_resamples: int = 200) -> None:
        self.scheme = scheme
        self.n_resamples = n_resamples

    def _check(self, settings: Settings) -> None:
        check_choice("scheme", self.scheme, _SCHEMES)
        check_resamples(self.n_resamples, settings.alpha)

    def _decide(self, noise: NoiseModel, sobi: Separation, settings: Settings) -> Estimate:
        strengths = sobi.strengths
        rows, segment_starts = noise.data.rows_in_memory()
        sources = rows @ (sobi.directions * sobi.signs)
        series = ArraySeries(sources, segment_starts, noise.data.moments.lags)
        solver = Solver(settings.tol, settings.max_iter)
        seed = draw_seed(settings.random_state)
        n_resamples = int(self.n_resamples)
        statistics, pvalues = np.full((2, len(strengths)), np.nan)

        def rejects(q: int) -> bool:
            statistics[q] = strengths[q:].mean()
            resample = partial(_reaches, series, self.scheme, q, strengths[q:].sum(), solver, seed)
            with progress(
                f"Bootstrap, q={q}", n_resamples, "resample", settings.verbose
            ) as advance:
                above = map_resamples(resample, range(n_resamples), settings.n_jobs, advance)
            pvalues[q] = (1 + above.sum()) / (1 + n_resamples)
            return bool(pvalues[q] < settings.alpha)

        dimension = STRATEGIES[settings.strategy](len(strengths), rejects)
        marks = dict.fromkeys(np.flatnonzero(pvalues == 1 / (1 + n_resamples)).tolist(), "<=")
        return Estimate(
            dimension, {"statistics_": statistics, "pvalues_": pvalues}, pvalue_marks=marks
        )


def _reaches(
    sources: ArraySeries,
    scheme: str,
    q: int,
    observed: float,
    solver: Solver,
    seed: int,
    number: int,
) -> Floats:
    """One resample under the hypothesis of q signals: 1 if its noise is as strong as the data's."""
    generator = np.random.default_rng([seed, q, number])
    rows = np.array(sources.rows)
    is_complete = ~np.isnan(rows[:, 0])
    rows[is_complete, q:] = redraw(rows[is_complete, q:], scheme, generator)
    matrices = whiten_resample(replace(sources, rows=rows))[0]
    if tail_strength_bound(matrices, q) < observed:
        return np.zeros(1)
    rotation = find_rotation(matrices, solver).vectors
    strength = np.sum(diagonals_in(matrices, rotation)[:, q:] ** 2)
    return np.array([float(strength >= observed)])


def redraw(noises: Floats, scheme: str, generator: np.random.Generator) -> Floats:
    """As many rows (n, m) of white noise, drawn from some complete ones."""
    n_rows, n_noises = noises.shape
    shape = n_rows, n_noises
    if scheme == "rows":
        return np.asarray(noises.take(generator.integers(n_rows, size=n_rows), axis=0))
    if scheme == "gaussian":
        return generator.standard_normal(shape)
    columns = (
        np.arange(n_noises) if scheme == "columns" else generator.integers(n_noises, size=shape)
    )
    return noises[generator.integers(n_rows, size=shape), columns]


def tail_strength_bound(matrices: Floats, q: int) -> float:
    """An upper bound on the strength of the sources past the first q, without solving for them.

    Most resamples fall below the data by this bound alone. Stack the rotated matrices (L r, r).
    They are a diagonal part, whose singular values are the roots of the strengths, plus an
    off-diagonal part, which the solver only ever shrinks. By Mirsky's theorem, the singular values
    of the whole, which no rotation changes, differ from those roots by at most the norm of the
    off-diagonal part.
    """
    energies, start = energy_basis(matrices)
    off_diagonal = energies.sum() - np.sum(diagonals_in(matrices, start) ** 2)
    tail = max(energies[q:].sum(), 0)
    return float((np.sqrt(tail) + np.sqrt(max(off_diagonal, 0))) ** 2 + 1e-12 * energies.sum())

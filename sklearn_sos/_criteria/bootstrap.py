"""The bootstrap test: redraw the supposed noise, and separate again."""

import numpy as np

from .._core.criterion import STRATEGIES, Criterion, Problem, check_resamples
from .._core.estimate import PVALUES, STATISTICS, Estimate
from .._core.separation.rotation import Solver
from .._core.settings import Settings
from .._utils.messages import progress
from .._utils.parallel import map_resamples
from .._utils.parameters import check_choice, draw_seed
from .resamples import BootstrapResample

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

    def __init__(self, scheme: str = "rows", n_resamples: int = 200) -> None:
        self.scheme = scheme
        self.n_resamples = n_resamples

    def _check(self, settings: Settings) -> None:
        check_choice("scheme", self.scheme, _SCHEMES)
        check_resamples(self.n_resamples, settings.alpha)

    def _decide(self, problem: Problem) -> Estimate:
        settings = problem.settings
        strengths = problem.separation.strengths
        rows, segment_starts = problem.whitened.rows_in_memory()
        sources = rows @ (problem.separation.directions * problem.separation.signs)
        is_complete = ~np.isnan(sources[:, 0])
        sources = sources[is_complete]
        seed = draw_seed(settings.random_state)
        n_resamples = int(self.n_resamples)
        statistics, pvalues = np.full((2, len(strengths)), np.nan)

        def rejects(q: int) -> bool:
            statistics[q] = strengths[q:].mean()
            resample = BootstrapResample(
                sources=sources,
                is_complete=is_complete,
                segment_starts=segment_starts,
                lags=problem.moments.lags,
                scheme=self.scheme,
                q=q,
                observed=strengths[q:].sum(),
                solver=Solver(settings.tol, settings.max_iter),
                seed=seed,
            )
            with progress(
                f"Bootstrap, q={q}", n_resamples, "resample", settings.verbose
            ) as advance:
                above = map_resamples(resample, range(n_resamples), settings.n_jobs, advance)
            pvalues[q] = (1 + above.sum()) / (1 + n_resamples)
            return bool(pvalues[q] < settings.alpha)

        dimension = STRATEGIES[settings.strategy](len(strengths), rejects)
        marks = dict.fromkeys(np.flatnonzero(pvalues == 1 / (1 + n_resamples)).tolist(), "<=")
        return Estimate(dimension, {STATISTICS: statistics, PVALUES: pvalues}, pvalue_marks=marks)

"""Asking what the sources of a fit are, and how far they can be trusted."""

from functools import partial
from typing import Any

import numpy as np

from .._estimator.base import BaseDimension
from .._estimator.summary import main_columns
from .._estimator.unmixer import Unmixer, fitted_decomposition
from .._utils.linalg import TINY, project
from .._utils.messages import progress
from .._utils.parallel import map_resamples
from .._utils.parameters import check_flag, check_integer, check_n_jobs, make_generator
from .._utils.types import Seed
from ._description import Autocorrelation, find_partners, map_autocorrelations
from ._halves import Refitter, draw_halves
from ._stability import SourceStability, compare_halves

__all__ = ["describe_sources", "source_stability"]


def describe_sources(estimator: Unmixer, X: Any, *, segments: Any = None) -> dict[str, np.ndarray]:
    """Say what each kept source is: its period, its time scale, and where it shows.

    Parameters
    ----------
    estimator : SOBIDimension, AMUSEDimension or VolatilityDimension
        A fitted estimator. It is not changed.
    X : array-like or data frame of shape (n_samples, n_features)
        Consecutive rows with the columns of the fit.
    segments : array-like of shape (n_samples,), default=None
        One label per row. No lagged pair crosses a change of label.

    Returns
    -------
    table : dict of ndarray of shape (n_components_,)
        Ready for ``pandas.DataFrame``, with one entry for each kept source:

        period
            That of the main peak of its spectrum, in rows. It is NaN if no peak is clear and holds
            5% of the variance. X must span about four cycles, and each segment nearly two. Of
            harmonics that are about equally high, it is the slowest. If gaps recur, as weekends do,
            a pattern that recurs with them gets their period.
        timescale
            The rows over which the envelope of its autocorrelation falls by the factor e. White
            noise on top does not shorten it. It is 0 for a source without autocorrelation, as a
            volatile one may be. It is infinite if X is too short to show a decay: under 20 time
            scales, or 5 for a source with a period. It is NaN for a cycle that outlasts the
            segments.
        partner
            The source that has the same cycle a quarter of a period apart, as a cosine has a
            sine's, or -1.
        kurtosis
            Its excess kurtosis over X, which is 0 for a Gaussian source and -1.5 for a sine. It is
            large for one that is mostly quiet between bursts, such as a blink or a heartbeat.
        strength, variance, loads_on
            As in ``summary()``, and so from the rows of the fit: its strength, its share of the
            standardised columns' variance, and the columns that it loads on most.

    See Also
    --------
    sklearn_sos.SourcesDisplay : The sources beside their spectra or autocorrelations.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sos import SOBIDimension
    >>> from sklearn_sos.inspection import describe_sources
    >>> rng = np.random.default_rng(0)
    >>> phases = 2 * np.pi * np.arange(2000)[:, None] / 24 + np.arange(6)
    >>> X = np.sin(phases) + rng.normal(size=(2000, 6))
    >>> table = describe_sources(SOBIDimension(n_components=2).fit(X), X)
    >>> table["period"].round(), table["partner"]
    (array([24., 24.]), array([1, 0]))
    """
    names = "SOBIDimension, AMUSEDimension or VolatilityDimension"
    fit = fitted_decomposition(estimator, Unmixer, names)
    table = fit._read_series(X, segments)
    segment_starts = table.segment_starts
    sources = np.asfortranarray(project(table.rows, fit.components_.T, subtract=fit.mean_))
    count = fit.n_components_
    scales = map_autocorrelations(_period_and_timescale, sources, segment_starts)
    periods, timescales = np.reshape(scales, (count, 2)).T
    loads_on = [main_columns(own, fit._names) for own in fit._details.loadings.T[:count]]
    return {
        "period": periods,
        "timescale": timescales,
        "partner": find_partners(sources, segment_starts, periods),
        "kurtosis": np.array(list(map(_excess_kurtosis, sources.T))),
        "strength": fit._details.strengths[:count].copy(),
        "variance": fit.explained_variance_ratio_[:count].copy(),
        "loads_on": np.array(loads_on, dtype=object),
    }


def _period_and_timescale(autocorrelation: Autocorrelation) -> tuple[float, float]:
    period = autocorrelation.period()
    return period, autocorrelation.timescale(period)


def _excess_kurtosis(source: np.ndarray) -> float:
    known = source[~np.isnan(source)].astype(np.float64)
    squares = (known - known.mean()) ** 2
    return float(np.mean(squares**2) / (squares.mean() ** 2 + TINY) - 3)


def source_stability(
    estimator: BaseDimension,
    X: Any,
    *,
    segments: Any = None,
    n_halves: int = 20,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: bool = False,
) -> SourceStability:
    """Find out which sources of a fit come out the same from halves of its rows.

    The p-values of a fit speak only of the number of signals. This says which of those can be
    interpreted. The rows are cut into 16 blocks, and the estimator is fitted again on a random half
    of them, and on the other half. An estimate from half of the rows strays from the full one about
    as far as that strays from the truth.

    Parameters
    ----------
    estimator : SOBIDimension or AMUSEDimension
        A fitted estimator, with any options. It is not changed.
    X : array-like or data frame of shape (n_samples, n_features)
        The rows of that fit.
    segments : array-like of shape (n_samples,), default=None
        The labels of that fit.
    n_halves : int, default=20
        The number of refits, at least 2. They come in pairs, so an odd number is rounded up.
    n_jobs : int, default=None
        The number of joblib workers for the refits. It changes no result.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the choice of halves, and the resamples of their fits.
    verbose : bool, default=False
        Show the progress of the refits.

    Returns
    -------
    result : object
        It has a ``summary()``, which says in words what to interpret, and these attributes:

        stability : ndarray of shape (n_components_,)
            From 0 to 1: the squared correlation that each kept source can be expected to have
            with the source that it estimates. What noise in the sensors or an imputed cell adds to
            each row is the same in every half, and is not counted.
        mixing_se : ndarray of shape (n_features, n_components_)
            The standard errors of ``mixing_``.
        groups : ndarray of shape (n_components_,)
            A label for each source. Sources that the halves blend with each other share one, and
            are at best reliable together.

    See Also
    --------
    sklearn_sos.LoadingsDisplay : The loadings with their standard errors.

    Examples
    --------
    >>> from sklearn_sos import SOBIDimension
    >>> from sklearn_sos.datasets import make_mixture
    >>> from sklearn_sos.inspection import source_stability
    >>> X, _, _ = make_mixture(2000, n_signals=3, n_noises=5, random_state=0)
    >>> result = source_stability(SOBIDimension().fit(X), X, random_state=0)
    >>> bool(result.stability.min() > 0.95), result.groups
    (True, array([0, 1, 2]))
    """
    fit = fitted_decomposition(estimator, BaseDimension, "SOBIDimension or AMUSEDimension")
    n_pairs = (check_integer("n_halves", n_halves, 2) + 1) // 2
    n_jobs = check_n_jobs(n_jobs)
    generator = make_generator(random_state)
    refitter = Refitter.of(fit, X, segments)
    halves = draw_halves(refitter.has_value, fit, n_pairs, generator)
    seeds = generator.integers(2**32, size=len(halves))
    measure = partial(refitter.refit, halves, seeds)
    with progress("Stability", len(halves), "refit", check_flag("verbose", verbose)) as advance:
        refits = map_resamples(measure, range(len(halves)), n_jobs, advance)
    return compare_halves(fit, refitter.root, refits)

"""VolatilityDimension."""

from typing import Any

from .._core.settings import SourceLimits
from .._core.whitening.sufficiency import check_longest_lag, check_size
from .._core.whitening.tables import measure, whiten
from .._estimator.attributes import SOLUTION_ATTRIBUTES, unmixing_attributes
from .._estimator.unmixer import Unmixer
from .._input.columns import column_names, feature_attributes
from .._input.dask import is_dask_array, read_rows
from .._input.table import Table
from .._utils.findings import report
from .._utils.parameters import (
    DEFAULT_RANK_TOL,
    check_auto,
    check_fraction,
    check_seed,
)
from .._utils.types import Floats, Seed
from .sources import find_volatile_sources

_NEIGHBOURS = (1,)  # The only pairs of rows that it needs, for its prediction errors.


class VolatilityDimension(Unmixer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Separate and count the sources whose variance clusters in time, most volatile first.

    Such a source, as of a GARCH model, need have no autocorrelation, so `SOBIDimension` discards
    it. Heavy tails, skew and smooth signals do not count as volatility. Directions that all share
    one common volatility do not count either, and get a warning.

    Pass returns, not prices: the changes of a price grow with its level, which counts. So does a
    smooth column that is coarsely rounded. A cycle or a curve without noise can add a false
    source. Spells of under about five rows can be missed.

    X must be in memory. There is no ``partial_fit`` and no ``score``.

    Parameters
    ----------
    n_components : "auto" or int, default="auto"
        How many sources ``transform`` returns. "auto" is the number that the tests find.
    alpha : float, default=0.05
        The level of each test, and so about the chance of too large a count.
    min_components : int, default=0
        The fewest sources that "auto" keeps.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a row with a NaN is a gap in the series.
    max_rank : int, "auto" or None, default=None
        Reduce the standardised columns to so many principal axes first. "auto" allows one for
        every 10 rows.
    rank_tol : float, default=1e-10
        Principal axes of the correlation matrix with at most this variance are dropped.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the shuffles. Only a count that is a close call depends on it.

    Attributes
    ----------
    n_components_ : int
        The number of kept sources.
    signal_dimension_ : int
        The number of volatile sources that the tests find, whatever ``n_components`` is.
    rank_ : int
        The number of all sources.
    statistics_ : ndarray of shape (rank_,)
        Entry q is the greatest clustering, as a z-score, that is left once q sources are taken
        out. It is NaN after the first test that does not reject.
    pvalues_ : ndarray of shape (rank_,)
        Their p-values. ``summary`` marks those that are only bounds or rough estimates.
    mean_ : ndarray of shape (n_features,)
        The columns' means.
    unmixing_ : ndarray of shape (rank_, n_features)
        Each row gives a source of unit variance. The sources may be slightly correlated.
    components_ : ndarray of shape (n_components_, n_features)
        Its first rows.
    mixing_ : ndarray of shape (n_features, n_components_)
        What a unit of each kept source adds to each column.
    explained_variance_ratio_ : ndarray of shape (rank_,)
        Each source's share of the standardised columns' variance.
    n_iter_ : int
        The steps that refined the sources.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The column names, if X had names that are all strings.

    See Also
    --------
    SOBIDimension : The sources that are autocorrelated.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sos import VolatilityDimension
    >>> rng = np.random.default_rng(0)
    >>> sources = rng.normal(size=(2000, 5))
    >>> sources[:, 0] *= np.repeat(rng.lognormal(0, 0.7, 50), 40)
    >>> X = sources @ rng.normal(size=(5, 5))
    >>> VolatilityDimension(random_state=0).fit_transform(X).shape
    (2000, 1)
    """

    statistics_: Floats
    pvalues_: Floats
    _instead_of_imputing = (
        ". VolatilityDimension cannot impute, since filled values would seem calm. Drop the "
        "columns with the most NaN, and omit the other rows"
    )

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        alpha: float = 0.05,
        min_components: int = 0,
        nan_policy: str = "raise",
        max_rank: int | str | None = None,
        rank_tol: float = DEFAULT_RANK_TOL,
        random_state: Seed = 0,
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.min_components = min_components
        self.nan_policy = nan_policy
        self.max_rank = max_rank
        self.rank_tol = rank_tol
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, *, segments: Any = None) -> "VolatilityDimension":
        """Unmix a series, and decide how many of its sources are volatile.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The series. Rows are evenly spaced times, in order.
        y : None
            Ignored.
        segments : array-like of shape (n_samples,), default=None
            One label per row. No lagged pair crosses a change of label.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_auto("n_components", self.n_components, 0)  # It takes no share.
        limits = SourceLimits.of(self)
        alpha = check_fraction("alpha", self.alpha)
        seed = check_seed(self.random_state)
        rows = read_rows(X)
        features = feature_attributes(X, rows.shape[1])
        if is_dask_array(rows):
            raise ValueError(
                "VolatilityDimension shuffles the rows in memory, and X is a Dask array. Fit on "
                "X.compute(), or on a stretch of it. transform takes a Dask array."
            )
        check_size(rows, _NEIGHBOURS, limits)
        table = Table.read(X, rows, segments, self._finite_check(column_names(X, rows.shape[1])))
        check_longest_lag(table, _NEIGHBOURS)

        measured = measure(table, _NEIGHBOURS, limits)
        data, findings = whiten(measured, limits)
        solution = find_volatile_sources(data, limits, alpha, seed, findings)
        report(solution.findings)

        attributes = {
            **features,
            **unmixing_attributes(solution),
            "lags_": data.moments.lags.copy(),
            "n_samples_seen_": data.moments.n_complete,
            "_names": table.names,
        }
        self._commit(attributes, outdated=SOLUTION_ATTRIBUTES)
        return self

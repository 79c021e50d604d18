"""SignalDenoiser: the table less its noise, as one step of a Pipeline."""

from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtri
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ._compat.estimators import upgrade_denoiser
from ._core.settings import ROWS_PER_AXIS
from ._estimator.base import BaseDimension
from ._estimator.wrapper import DecompositionWrapper
from ._input.columns import check_columns, feature_attributes
from ._input.containers import like
from ._input.dask import map_rows, read_rows
from ._input.series import CompleteRows, Window
from ._input.table import Table
from ._sobi import SOBIDimension
from ._utils.autoregression import correlogram
from ._utils.findings import Severity, collecting_warnings
from ._utils.linalg import TINY, squared_lengths
from ._utils.seasons import LONGEST_SEASON
from ._utils.stored import Plain
from ._utils.types import Bools, Floats

# A direction with this share of a denoised column's variance, or 1% in amplitude, adds nothing to
# the output. A random mixing of p sources has about p / 150 such directions, so a tenth are many.
_NEGLIGIBLE_VARIANCE = 1e-4
_MANY_DIRECTIONS = 0.1
_LEVEL = 0.001  # Of each test that can spare what was discarded. A false alarm leaves noise in.
_EXCERPT_ROWS = 2**16
# Noise is subtracted in full if signals with the first autocorrelation would have shown in it, and
# not at all if those with the second could have hidden there.
_WEAK_SIGNAL = 0.15, 0.22
_WILD = 3  # The root mean square of a standardised row.
_WILDER = 1.5  # In squared length. A row far along a trend keeps its own, noise or not.
_FEW_ROWS = 60
_FEWEST_PEAKS = 10
_OWN_SHARE = 0.25  # A flag with so much of its variance among the noises is one of them.


class SignalDenoiser(DecompositionWrapper, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Remove the white noise from a multivariate time series, and keep its columns and units.

    It unmixes the table, and subtracts the sources that are shown to be white noise. All else stays
    as it is: the signals, what is autocorrelated only at a late lag, and columns that were constant
    or had only two values. The loud directions stay loud, so unlike the sources themselves, the
    result suits models that depend on scale, such as PCA, a ridge regression or nearest neighbours.

    Few rows cannot tell noise from weak signals, so under about 400 rows it may subtract only a
    part, and under 100 nothing. A column of white noise is erased even if a target depends on it:
    pass such a column around the denoiser.

    On a short table, what lies outside the axes of ``max_rank="auto"`` is tested as a whole. If the
    columns are nearly collinear, as the points of a yield curve are, ``rank_tol`` is raised so that
    their faintest directions stay as they are. That is not done if ``decomposition`` sets
    ``rank_tol`` or the number of sources itself. If it sets that number, or another
    ``max_rank``, all that it discards is subtracted.

    Parameters
    ----------
    decomposition : SOBIDimension, AMUSEDimension or None, default=None
        Finds the signals; it is cloned at ``fit``. Of its doubts about the count, only those that
        would spoil the result are given as warnings. None means
        ``SOBIDimension(lags="auto", max_rank="auto")``. To change one of its parameters and keep
        the other, use ``set_params(decomposition__lags=12)``.

    Attributes
    ----------
    decomposition_ : SOBIDimension or AMUSEDimension
        The fitted clone.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The column names, if X had names that are all strings.

    Examples
    --------
    >>> from sklearn_sos import SignalDenoiser
    >>> from sklearn_sos.datasets import make_mixture
    >>> X, sources, mixing = make_mixture(2000, n_signals=3, n_noises=5, random_state=0)
    >>> denoised = SignalDenoiser().fit_transform(X)
    >>> clean = sources[:, :3] @ mixing[:, :3].T
    >>> bool((denoised - clean).var() < 0.01 * (X - clean).var())
    True
    """

    _least_severity = Severity.SOURCES
    _keeps_the_rest: bool  # Whether what lies outside the axes of the fit stays.
    _subtracted: Floats | None  # (m, m): what is taken of the discarded sources. None means all.
    _is_passed: Bools  # (p,): the columns that stay exactly as they are

    def __init__(self, decomposition: BaseDimension | None = None) -> None:
        self.decomposition = decomposition

    def fit(self, X: Any, y: Any = None, *, segments: Any = None) -> "SignalDenoiser":
        """Find the signals.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_features)
            The series. Rows are evenly spaced times, in order.
        y : None
            Ignored.
        segments : array-like of shape (n_samples,), default=None
            One label per row. No lagged pair crosses a change of label.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        with collecting_warnings(self._warning_context()):
            found = self._fit_decomposition(X, segments)
            rank_tol = _safer_rank_tol(found)
            if rank_tol:
                found = clone(found).set_params(rank_tol=rank_tol).fit(X, segments=segments)
        features = feature_attributes(X, found.n_features_in_)
        self._commit({**features, "decomposition_": found, **_find_noise(found, X, segments)})
        return self

    def transform(self, X: Any) -> Any:
        """Keep only the signals in each column. Each row is mapped on its own.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_features)
            Rows with the columns of the fit.

        Returns
        -------
        denoised : ndarray, data frame or Dask array of shape (n_samples, n_features)
            The same kind of table as X, with its labels, unless ``set_output`` asks for another.
            A gap gives a row of NaN.
        """
        fit = self._snapshot()
        check_is_fitted(fit)
        found = fit.decomposition_._fitted()
        rows = read_rows(X)
        check_columns(fit, found._names, X, rows.shape[1])
        noises = np.arange(found.n_components_, found.rank_)
        mixing = found._details.mixing_of(noises).T
        taken = mixing if fit._subtracted is None else fit._subtracted @ mixing
        if fit._keeps_the_rest:
            unmixing = found.unmixing_[noises]
            back = {"then": taken * ~fit._is_passed, "remove": True}
        else:
            passed = np.zeros((fit._is_passed.sum(), rows.shape[1]))
            passed[np.arange(len(passed)), fit._is_passed] = 1
            unmixing = np.vstack([found.unmixing_, passed])
            left = np.vstack([found.mixing_.T, mixing - taken]) * ~fit._is_passed
            back = {"then": np.vstack([left, passed]), "add": found.mean_}
        with collecting_warnings(self._warning_context()):
            check = found._finite_check()
            values = map_rows(
                rows, unmixing.T, check, subtract=found.mean_, fill=found._fill(), **back
            )
        values = found._with_empty_columns(_without_blow_ups(values, rows, found))
        output = fit._as_output(values, X, fit.get_feature_names_out)
        # As everywhere in scikit-learn, a fit without names takes no notice of later ones.
        has_new_names = isinstance(found._names, range) and hasattr(X, "columns")
        return like(X, values) if output is values and not has_new_names else output

    def inverse_transform(self, X: Any) -> Any:
        """Return X, which is in the table's units already. The noise cannot be restored.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_features)
            Denoised rows, or forecasts of such.

        Returns
        -------
        X : the same object
            The rows as they were given.
        """
        fit = self._snapshot()
        check_is_fitted(fit)
        n_columns = read_rows(X).shape[1]
        if n_columns != fit.n_features_in_:
            raise ValueError(f"X has {n_columns} columns, and the fit had {fit.n_features_in_}.")
        return X

    def _unpack(self, attributes: Plain, version: int) -> None:
        upgrade_denoiser(attributes)

    @staticmethod
    def _default_decomposition() -> SOBIDimension:
        return SOBIDimension("auto", max_rank="auto")


@np.errstate(over="ignore", invalid="ignore")
def _without_blow_ups(denoised: Any, rows: Any, found: BaseDimension) -> Any:
    """With the given row in place of each that has become wild, and wilder than it was.

    A glitch or a rare peak is no mixture of the sources, so unmixing it can magnify it many times.
    """
    weights = found.unmixing_.any(axis=0) / found._details.deviations
    before, after = (np.nansum(((one - found.mean_) * weights) ** 2, 1) for one in (rows, denoised))
    is_blown_up = (after > _WILDER * before) & (after > _WILD**2 * np.count_nonzero(weights))
    is_given = is_blown_up[:, None] & ~np.isnan(rows)
    return np.where(is_given, rows, denoised).astype(denoised.dtype)


def _find_noise(found: BaseDimension, X: Any, segments: Any) -> dict[str, Any]:
    """The attributes that say what to subtract. A test that finds no signal shows no noise yet."""
    details = found._details
    table, is_flag = _excerpt(found, X, segments)
    unmixing = found.unmixing_ * details.deviations
    noises = table.values @ unmixing[found.n_components_ :].T
    loadings = details.loadings[:, found.n_components_ :]

    share = 1.0
    subtracted = np.eye(noises.shape[1])
    if found.n_components == "auto" and noises.size:
        spared = loadings[is_flag & (squared_lengths(loadings) > _OWN_SHARE)]
        subtracted = _white_part(noises, loadings, spared, table, found.noise == "white")
        weights, axes = np.linalg.eigh(subtracted)
        share = _trusted_share(found, noises @ axes[:, weights > 1 / 2], table)

    # A max_rank of the user's own says what to drop. Under "auto", the rest must be white too.
    keeps_the_rest = found.max_rank in (None, "auto")
    is_passed = is_flag
    is_capped = found.rank_ >= found.n_samples_seen_ // ROWS_PER_AXIS
    if found.max_rank == "auto" and is_capped and details.left_out:
        rest = table.values - table.values @ unmixing.T @ details.loadings.T
        is_spared = is_flag | (_late_scores(rest, table) > 1)
        has_rows = _share_by_rows(found, found.rank_ + details.left_out[0], found.n_components_) > 0
        if has_rows and _pvalue_in_total(found, rest * ~is_spared, table) > _LEVEL:
            keeps_the_rest = False
            is_passed = is_spared
    return {
        "_subtracted": share * subtracted,
        "_keeps_the_rest": keeps_the_rest,
        "_is_passed": is_passed,
    }


def _excerpt(found: BaseDimension, X: Any, segments: Any) -> tuple[Window, Bools]:
    """Standardised rows, and whether each column has at most two values in them."""
    series = Table.read(X, read_rows(X), segments, None)
    n_rows, n_columns = series.unpaired().shape
    n_complete = n_rows if found._imputer else 0
    complete = CompleteRows.of(series.unpaired(), n_rows, n_complete, n_columns)
    take = series.unpaired().take
    rows, starts = complete.gather(take, series.segment_starts, _EXCERPT_ROWS, LONGEST_SEASON)
    is_between = (rows > np.fmin.reduce(rows)) & (rows < np.fmax.reduce(rows))
    standard: Floats = np.subtract(found._filled(rows)[:], found.mean_, dtype=np.float64)
    standard /= found._details.deviations
    # A glitch may be one of a season's few peaks. So it stays in, but cannot outweigh the others.
    reach = np.sqrt(found.n_samples_seen_ * n_columns) / 4
    standard /= np.maximum(np.abs(standard).max(axis=1, keepdims=True) / reach, 1)
    return Window.of(standard, starts), ~is_between.any(axis=0)


def _white_part(
    noises: Floats, loadings: Floats, spared: Floats, table: Window, seeks_seasons: bool
) -> Floats:
    """The projection (m, m) that spares some directions (k, m), and any with a late echo.

    The test of the count looks only at some lags, and discounts a signal of a few tall peaks.
    """
    projection = np.eye(noises.shape[1]) - np.linalg.pinv(spared) @ spared
    for _ in range(noises.shape[1] * seeks_seasons):
        # What would be taken from each column is tested, since a peak is as a rule in a few.
        directions = loadings @ projection
        scores = _late_scores(noises @ directions.T, table)
        if scores.max() < 1:
            break
        direction = directions[scores.argmax()]
        projection -= np.outer(direction, direction) / (direction @ direction)
    return projection


def _late_scores(series: Floats, table: Window) -> Floats:
    """Each column's largest autocorrelation at any lag, over the one that chance would reach."""
    max_lag = max(min(len(series) // 3, LONGEST_SEASON), 1)
    sums, squares = (
        correlogram(one, table.segment_starts, 3 * max_lag) for one in (series, series**2)
    )
    by_chance = -ndtri(_LEVEL / (2 * max_lag * series.shape[1])) / np.sqrt(table.present.sum())
    # A few wild values of a noise meet at some lag too, but give few products, or of either sign.
    lags = np.arange(1, max_lag + 1)
    is_repeated = sums[lags] ** 2 > _FEWEST_PEAKS * np.abs(squares[lags])
    multiples = np.outer([1, 2, 3], lags)  # A season's few peaks meet at those too.
    is_repeated |= sums[multiples].sum(0).clip(0) ** 2 > _FEWEST_PEAKS * np.abs(
        squares[multiples].sum(0)
    )
    floor = _NEGLIGIBLE_VARIANCE**2 * len(series)
    return np.max(np.abs(sums[lags]) * is_repeated, axis=0) / (sums[0] + floor) / by_chance


def _trusted_share(found: BaseDimension, noises: Floats, table: Window) -> float:
    """How much to subtract of some white sources (n, m), none of which is a signal by itself."""
    n_noises = noises.shape[1]
    share = _share_by_rows(found, found.rank_, found.rank_ - n_noises)
    if found.noise == "shared" or not n_noises:
        return share
    # Weak signals of opposite signs cancel in the total, but not in the sum of all squares.
    earlier, later = Window(noises, table.present, table.segment_starts, 0, 0).pairs(
        int(found.lags_[0]), first=int(found.lags_[0])
    )
    products = earlier.T @ later
    squares = earlier.T**2 @ later**2
    scores = (products + products.T) ** 2 / (squares + squares.T + TINY)
    scores[np.diag_indices(n_noises)] /= 2
    by_squares = chdtrc(n_noises * (n_noises + 1) / 2, np.triu(scores).sum())
    # The fewer the rows are, the weaker these tests, and the less it takes to spare the sources.
    level = max(_LEVEL, (_FEW_ROWS / found.n_samples_seen_) ** 2)
    return share * (min(by_squares, _pvalue_in_total(found, noises, table)) > level)


def _share_by_rows(found: BaseDimension, rank: int, n_signals: int) -> float:
    """It falls with the autocorrelation that chance could hide in the supposed noises.

    That is their own sampling error, and what it does to be picked as the weakest of all sources.
    """
    by_picking = np.sqrt(2 * rank) - np.sqrt(2 * (rank - n_signals))
    hidden = (np.sqrt(5) + by_picking) / np.sqrt(found.n_samples_seen_)
    return float(np.interp(hidden, _WEAK_SIGNAL, [1, 0]))


def _pvalue_in_total(found: BaseDimension, series: Floats, table: Window) -> float:
    """Many signals that are each too weak to count still show in the sum of their lagged products.

    The variance of that sum is the one that random signs would give it.
    """
    window = Window(series, table.present, table.segment_starts, 0, 0)
    n_rows = table.present.sum()
    variance = np.vdot(series, series) / n_rows
    statistic = 0.0
    for lag, autocorrelations in zip(found.lags_.tolist(), found.autocorrelations_, strict=True):
        products = np.einsum("ij,ij->i", *window.pairs(lag, first=lag))
        # The series are orthogonal to the mean and to the signals, which biases them against those.
        share = np.count_nonzero(products) / n_rows
        bias = -variance * share * (1 + autocorrelations[: found.n_components_].sum())
        statistic += (products.sum() - bias) ** 2 / (products @ products + TINY)
    return float(chdtrc(len(found.lags_), statistic))


def _safer_rank_tol(found: BaseDimension) -> float | None:
    """A ``rank_tol`` that drops the faint directions of a nearly collinear table, if it is one.

    Whitening divides each principal direction by its standard deviation, so every source leans on
    the faint ones as much as on the loud ones. While all sources are kept, that cancels. Once one
    is discarded it does not, and a faint direction that grows in new rows is magnified a
    thousandfold in the output.
    """
    details = found._details
    plain = SOBIDimension().get_params()
    names = ("rank_tol", "n_components", "min_components")
    is_free = all(getattr(found, name) == plain[name] for name in names)
    if not is_free or found.n_components_ == found.rank_:
        return None
    rank_tol = _NEGLIGIBLE_VARIANCE * float(details.variance_kept.max())
    n_faint = np.count_nonzero(np.linalg.svd(details.loadings, compute_uv=False) ** 2 < rank_tol)
    return rank_tol if n_faint > max(_MANY_DIRECTIONS * found.rank_, 1) else None

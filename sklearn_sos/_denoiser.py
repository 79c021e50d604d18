"""SignalDenoiser: the table less its noise, as one step of a Pipeline."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from ._compat.estimators import upgrade_denoiser
from ._estimator.base import BaseDimension
from ._estimator.whiteness import find_noise
from ._estimator.wrapper import DecompositionWrapper
from ._input.columns import check_columns, feature_attributes
from ._input.containers import like
from ._input.dask import is_dask_array, map_rows, read_outputs, read_rows
from ._sobi import SOBIDimension
from ._utils.findings import Severity, collecting_warnings
from ._utils.linalg import squared_lengths, window_rows
from ._utils.stored import Plain
from ._utils.types import Bools, Floats

# A direction with this share of a denoised column's variance, or 1% in amplitude, adds nothing to
# the output. A random mixing of p sources has about p / 150 such directions, so a tenth are many.
_NEGLIGIBLE_VARIANCE = 1e-4
_MANY_DIRECTIONS = 0.1
_WILD = 3  # The root mean square of a standardised row.
_WILDER = 1.5  # In squared length. A row far along a trend keeps its own, noise or not.


class SignalDenoiser(DecompositionWrapper, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Remove the white noise from a multivariate time series, and keep its columns and units.

    It unmixes the table, and subtracts the sources that are shown to be white noise. All else stays
    as it is: the signals, what is autocorrelated only at a late lag, and columns that were
    constant, had only two values, or are more precise than the unmixing. The loud directions stay
    loud, so unlike the sources themselves, the result suits models that depend on scale, such as
    PCA, a ridge regression or nearest neighbours.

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
        self._commit({**features, "decomposition_": found, **find_noise(found, X, segments)})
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
        fit = self._fitted()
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
        weights = found.unmixing_.any(axis=0) / found._details.deviations
        values = found._with_empty_columns(_without_blow_ups(values, rows, found.mean_, weights))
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
        read_outputs(X, self._fitted().n_features_in_, "columns of the fit")
        return X

    def _unpack(self, attributes: Plain, version: int) -> None:
        upgrade_denoiser(attributes)

    @staticmethod
    def _default_decomposition() -> SOBIDimension:
        return SOBIDimension("auto", max_rank="auto")


@np.errstate(over="ignore", invalid="ignore")
def _without_blow_ups(denoised: Any, rows: Any, mean: Floats, weights: Floats) -> Any:
    """With the given row in place of each that has become wild, and wilder than it was.

    A glitch or a rare peak is no mixture of the sources, so unmixing it can magnify it many times.
    """
    if is_dask_array(rows):
        mend = partial(_without_blow_ups, mean=mean, weights=weights)
        return denoised.map_blocks(mend, rows.rechunk({1: -1}), dtype=denoised.dtype)
    length = window_rows(len(mean))
    blocks = (denoised[start : start + length] for start in range(0, len(rows) + 1, length))
    after = np.concatenate([squared_lengths((block - mean) * weights) for block in blocks])
    wild = np.flatnonzero(after > _WILD**2 * np.count_nonzero(weights))
    given = rows[wild].astype(np.float64)
    is_blown_up = after[wild] > _WILDER * np.nansum(((given - mean) * weights) ** 2, axis=1)
    if is_blown_up.any():
        denoised = denoised.copy()
        denoised[wild] = np.where(is_blown_up[:, None] & ~np.isnan(given), given, denoised[wild])
    return denoised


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

"""SignalDenoiser: the table less its noise, as one step of a Pipeline."""

from typing import Any

import numpy as np
from scipy.special import chdtrc
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ._compat.estimators import upgrade_denoiser
from ._core.settings import ROWS_PER_AXIS
from ._estimator.base import BaseDimension
from ._estimator.wrapper import DecompositionWrapper
from ._input.columns import check_columns, feature_attributes
from ._input.containers import like
from ._input.dask import map_rows, read_rows
from ._input.series import Window
from ._sobi import SOBIDimension
from ._utils.findings import Severity, collecting_warnings
from ._utils.linalg import TINY, project
from ._utils.stored import Plain

# A direction with this share of a denoised column's variance, or 1% in amplitude, adds nothing to
# the output. A random mixing of p sources has about p / 150 such directions, so a tenth are many.
_NEGLIGIBLE_VARIANCE = 1e-4
_MANY_DIRECTIONS = 0.1
_REST_LEVEL = 0.001  # Keeping a white rest would forgo all denoising of a wide table.


class SignalDenoiser(DecompositionWrapper, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Remove the white noise from a multivariate time series, and keep its columns and units.

    It unmixes the table, discards the sources that are not autocorrelated, and mixes the others
    again. The loud directions stay loud, so unlike the sources themselves, the result suits models
    that depend on scale, such as PCA, a ridge regression or nearest neighbours. It does not depend
    on the sources' signs or order.

    A table whose sources are all clearly autocorrelated comes back unchanged, and one that is all
    noise as its means. A signal too weak for the test is erased, and so is a white column, even if
    a target depends on it: pass such a column around the denoiser.
    ``decomposition_.summary()`` says how much is kept. On a short table, what lies outside the axes
    of ``max_rank="auto"`` is tested as a whole, and stays unless it is white. If the columns are
    nearly collinear, as the points of a yield curve are, ``rank_tol`` is raised to leave out their
    faintest directions. That is not done if ``decomposition`` sets ``rank_tol`` or the number of
    sources itself.

    Parameters
    ----------
    decomposition : SOBIDimension, AMUSEDimension or None, default=None
        Finds the signals; it is cloned at ``fit``. Of its doubts about the count, only those that
        would spoil the result are given as warnings. None means
        ``SOBIDimension(criterion="asymptotic", max_rank="auto")``, whose test errs towards keeping
        a source. To change one of its parameters and keep the others, use
        ``set_params(decomposition__lags=12)``.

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
            keeps_the_rest = _has_autocorrelated_rest(found, X, segments)
        features = feature_attributes(X, found.n_features_in_)
        self._commit({**features, "decomposition_": found, "_keeps_the_rest": keeps_the_rest})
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
        if fit._keeps_the_rest:
            noises = np.arange(found.n_components_, found.rank_)
            unmixing = found.unmixing_[noises]
            back = {"then": found._details.mixing_of(noises).T, "remove": True}
        else:
            unmixing = found.components_
            back = {"then": found.mixing_.T, "add": found.mean_}
        with collecting_warnings(self._warning_context()):
            check = found._finite_check()
            values = map_rows(
                rows, unmixing.T, check, subtract=found.mean_, fill=found._fill(), **back
            )
        values = found._with_empty_columns(values)
        output = fit._as_output(values, X, fit.get_feature_names_out)
        # As everywhere in scikit-learn, a fit without names takes no notice of later ones.
        has_new_names = isinstance(found._names, range) and hasattr(X, "columns")
        return like(X, values) if output is values and not has_new_names else output

    def _unpack(self, attributes: Plain, version: int) -> None:
        upgrade_denoiser(attributes)

    @staticmethod
    def _default_decomposition() -> SOBIDimension:
        return SOBIDimension(criterion="asymptotic", max_rank="auto")


def _has_autocorrelated_rest(found: BaseDimension, X: Any, segments: Any) -> bool:
    """Whether ``max_rank="auto"`` has cut off something that is not white noise.

    The test is on the sum of the lagged products over all standardised columns, with the variance
    that random signs would give it.
    """
    details = found._details
    is_capped = found.rank_ >= found.n_samples_seen_ // ROWS_PER_AXIS
    if found.max_rank != "auto" or not is_capped or details.left_out is None:
        return False
    table = found._read_series(X.compute() if hasattr(X, "dask") else X, segments)
    mixing = details.mixing_of(np.arange(found.rank_))
    steps: dict[str, Any] = {"subtract": found.mean_, "then": mixing.T, "remove": True}
    rest = (project(table.rows, found.unmixing_.T, **steps) - found.mean_) * details.left_out[1]
    window = Window.of(rest, table.segment_starts)
    n_free = max(found.n_samples_seen_ - found.rank_ - 1, 1)
    variance = np.vdot(window.values, window.values) / n_free
    statistic = 0.0
    for lag, autocorrelations in zip(found.lags_.tolist(), found.autocorrelations_, strict=True):
        earlier, later = window.pairs(lag, first=lag)
        products = np.einsum("ij,ij->i", earlier, later)
        # The rest is orthogonal to the mean and to the sources, which biases it against them.
        share = np.count_nonzero(products) / found.n_samples_seen_
        bias = -variance * share * (1 + autocorrelations.sum())
        statistic += (products.sum() - bias) ** 2 / (products @ products + TINY)
    return bool(chdtrc(len(found.lags_), statistic) < _REST_LEVEL)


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

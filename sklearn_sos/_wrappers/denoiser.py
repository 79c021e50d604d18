"""SignalDenoiser: the table less its noise, as one step of a Pipeline."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._estimator.base import BaseDimension
from .._findings import Harm, speaking_as
from .._input.columns import check_columns, feature_attributes
from .._input.dask import map_rows, read_rows
from .._input.tables import like
from .._sobi import SOBIDimension
from .base import DecompositionWrapper

# A direction with this share of a denoised column's variance, or 1% in amplitude, adds nothing to
# the output. A random mixing of p sources has about p / 150 such directions, so a tenth are many.
_NEGLIGIBLE_VARIANCE = 1e-4
_MANY_DIRECTIONS = 0.1


class SignalDenoiser(DecompositionWrapper, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Remove the white noise from a multivariate time series, and keep its columns and units.

    It unmixes the table, discards the sources that are not autocorrelated, and mixes the others
    again. The loud directions stay loud, so unlike the sources themselves, the result suits models
    that depend on scale, such as PCA, a ridge regression or nearest neighbours. It does not depend
    on the sources' signs or order.

    A table that is all signal comes back unchanged, and one that is all noise as its means.
    ``decomposition_.summary()`` says how much is kept. If the columns are nearly collinear, as the
    points of a yield curve are, ``rank_tol`` is raised to leave out their faintest directions,
    unless ``decomposition`` sets it or the number of sources.

    Parameters
    ----------
    decomposition : SOBIDimension, AMUSEDimension or None, default=None
        Finds the signals; it is cloned at ``fit``, and its own `DimensionWarning` is not given.
        None means ``SOBIDimension(max_rank="auto")``, whose test errs towards keeping a source. To
        change one of its parameters and keep the other, use ``set_params(decomposition__lags=12)``.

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

    _least_harm = Harm.SOURCES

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
        with speaking_as(self._speaker()):
            found = self._fit_decomposition(X, segments)
            rank_tol = _safer_rank_tol(found)
            if rank_tol:
                found = clone(found).set_params(rank_tol=rank_tol).fit(X, segments=segments)
        self._commit({**feature_attributes(X, found.n_features_in_), "decomposition_": found})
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
        found = fit.decomposition_._snapshot()
        rows = read_rows(X)
        check_columns(fit, found._names, X, rows.shape[1])
        back = {"subtract": found.mean_, "then": found.mixing_.T, "add": found.mean_}
        with speaking_as(self._speaker()):
            values = map_rows(
                rows, found.components_.T, found._finite_check(), fill=found._fill(), **back
            )
        output = fit._as_output(values, X, fit.get_feature_names_out)
        # As everywhere in scikit-learn, a fit without names takes no notice of later ones.
        has_new_names = isinstance(found._names, range) and hasattr(X, "columns")
        return like(X, values) if output is values and not has_new_names else output

    @staticmethod
    def _default_decomposition() -> SOBIDimension:
        return SOBIDimension(max_rank="auto")


def _safer_rank_tol(found: BaseDimension) -> float | None:
    """A ``rank_tol`` that drops the faint directions of a nearly collinear table, if it is one.

    Whitening divides each principal direction by its standard deviation, so every source leans on
    the faint ones as much as on the loud ones. While all sources are kept, that cancels. Once one
    is discarded it does not, and a faint direction that grows in new rows is magnified a
    thousandfold in the output.
    """
    solution = found._solution()
    plain = SOBIDimension().get_params()
    is_free = all(
        getattr(found, name) == plain[name]
        for name in ("rank_tol", "n_components", "min_components")
    )
    if not is_free or found.n_components_ == found.rank_:
        return None
    assert solution.loadings is not None
    assert solution.variance_kept is not None
    rank_tol = _NEGLIGIBLE_VARIANCE * float(solution.variance_kept.max())
    n_faint = np.count_nonzero(np.linalg.svd(solution.loadings, compute_uv=False) ** 2 < rank_tol)
    return rank_tol if n_faint > max(_MANY_DIRECTIONS * found.rank_, 1) else None

"""SignalReducer: its parameters, and the methods that use a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .._compat.estimators import upgrade_reducer
from .._core.glitches import find_glitches, note_glitches
from .._core.settings import SourceLimits
from .._core.whitening.sufficiency import check_longest_lag
from .._core.whitening.tables import measure, whiten
from .._estimator.state import AtomicMixin
from .._estimator.summary import main_columns, text_table
from .._input.columns import FiniteCheck, column_names, feature_attributes
from .._input.dask import is_dask_array, map_rows, read_outputs, read_rows
from .._input.notation import Notation
from .._input.order import read_order
from .._input.spacing import Spacing
from .._input.table import Table
from .._input.times import index_of
from .._utils.findings import DECOMPOSITION, Finding, report
from .._utils.linalg import squared_lengths
from .._utils.parameters import DEFAULT_RANK_TOL, check_auto, check_lags
from .._utils.stored import Plain
from .._utils.types import Floats
from .fitting import check_cost, reduce_table
from .targets import read_targets
from .window import apply_weights, spans_of, weights_by_row


@dataclass(frozen=True)
class Details:
    """What the methods need of a fit, beside its public attributes."""

    weights: Floats  # (spans, p, k): `components_`, on the means of the window's spans
    deviations: Floats  # (p,), of the columns
    loadings: Floats  # (p, k): the least-squares map from standardised features to such columns
    feature_deviations: Floats  # (k,)
    # A few later times cannot show their calendar, so that of the fit tells which are absent.
    notation: Notation | None
    spacing: Spacing | None
    remarks: tuple[str, ...]  # The fit's warnings and notes, as the summary gives them.


class SignalReducer(
    AtomicMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    BaseEstimator,
    auto_wrap_output_keys=None,
):  # type: ignore[call-arg]
    """Keep the few weighted sums of a row and its past that say most about what follows.

    That is ``y`` if there is one, and otherwise the later rows of X. The features come from a
    reduced-rank ridge regression, whose penalty is validated on blocks of the training rows. They
    do not depend on the units of X or y. With one numeric target, the first rises with it.

    The first feature has unit variance, and the others are scaled by their importance, which
    nearest neighbours and penalised models profit from. So do not standardise them.

    Parameters
    ----------
    n_components : "auto" or int, default="auto"
        The number of features. "auto" drops only what is small beside both the prediction and its
        error. It keeps one feature, with a warning, if nothing clearly can be predicted. Without
        y, it keeps no more than the default test of `SOBIDimension` finds signals, or twice as
        many with a window.
    window : "auto" or int, default=1
        How far back the reducer looks: a row's features come from that row and the ``window - 1``
        before it. "auto" chooses among 1, 4, 16 and 64 by the error on held-out rows.
    lags : int or collection of int, default=6
        How far ahead it looks: the rows after each row that are its future. An integer k means 1
        to k. The row's own target always belongs to its future.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a row with a NaN in X is a gap in the series, and one without a target is
        left out of the regression.

    Attributes
    ----------
    n_components_ : int
        The number of features.
    window_ : int
        The length of the window.
    components_ : ndarray of shape (n_components_, window_ * n_features)
        Each feature's weights on the rows of the window, newest first, in the columns' units.
    mean_ : ndarray of shape (n_features,)
        The columns' means.
    predictable_ratio_ : ndarray of shape (n_components_,)
        Each feature's share of what all directions together predict. It does not say how much
        of the future that is.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The column names, if X had names that are all strings.

    See Also
    --------
    SOBIDimension : Sources to interpret, in the order of their autocorrelation.
    SignalDenoiser : All columns, without their white noise.

    Examples
    --------
    >>> from sklearn.neighbors import KNeighborsRegressor
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_sos import SignalReducer
    >>> from sklearn_sos.datasets import make_mixture
    >>> X, _, _ = make_mixture(2000, n_signals=3, n_noises=20, random_state=0)
    >>> model = make_pipeline(SignalReducer(2), KNeighborsRegressor()).fit(X[:-1], X[1:, 0])
    >>> model[0].transform(X).shape
    (2000, 2)
    """

    # segments is useless to any other step, so routing need not ask where it should go.
    __metadata_request__fit = {"segments": True}  # noqa: RUF012
    __metadata_request__transform = {"segments": True}  # noqa: RUF012

    n_components_: int
    window_: int
    components_: Floats
    mean_: Floats
    predictable_ratio_: Floats
    _details: Details | None
    _stored_kinds = {"_details": Details}  # noqa: RUF012
    _instead_of_imputing = (
        ". To fill missing cells, put one of scikit-learn's imputers before SignalReducer"
    )

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        window: int | str = 1,
        lags: Any = 6,
        nan_policy: str = "raise",
    ) -> None:
        self.n_components = n_components
        self.window = window
        self.lags = lags
        self.nan_policy = nan_policy

    def fit(self, X: Any, y: Any = None, *, segments: Any = None) -> "SignalReducer":
        """Find the directions that predict y, or else the later rows.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_features)
            The series. Rows are evenly spaced times, and in order unless they have an
            index of times.
        y : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            Row t is the target for row t of X, such as a column's value some rows later. All
            targets count alike. Text and categories are class labels. Numbers with at most 200
            distinct values count as labels as far as those predict more. A Dask array is computed.
        segments : array-like of shape (n_samples,), default=None
            One label per row. No window and no row's future crosses a change of label.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        count = check_auto("n_components", self.n_components, 1)
        window = check_auto("window", self.window, 1)
        lags = check_lags(self.lags)
        # The penalty takes the place of a cap on the rank. So it uses all axes that the rows allow,
        # as a fit under "factors" does before it has counted those.
        limits = SourceLimits(None, 0, "factors", DEFAULT_RANK_TOL)
        rows = read_rows(X, needs_length=True)
        features = feature_attributes(X, rows.shape[1])
        check_cost(rows.shape, window or 1, is_dask_array(rows))
        table = Table.read(X, rows, segments, self._finite_check(column_names(X, rows.shape[1])))
        check_longest_lag(table, lags)
        self._check_length(rows.shape[0], window or 1)
        glitches = find_glitches(table)
        given, table = table, table.without(glitches)

        data, findings = whiten(measure(table, [1], limits), limits)
        # Only the gravest faults of the data spoil a regression: flags and counters do not.
        findings = [one for one in findings if one.kind in ("faulty values", "costly gaps")]
        values, targets, faults = read_targets(y, X, table, self._nan_policy() == "omit")
        found = reduce_table(table, data, values, targets, list(lags), window, count)
        if not found.is_clear:
            findings.append(_nothing_to_predict(has_target=y is not None))
        report([*findings, *faults])
        remarks = [f"Doubt: {DECOMPOSITION.message(one)}" for one in (*findings, *faults)]
        if len(glitches):
            remarks.append(f"Note: {note_glitches(given, glitches, data.whitening).text}")

        axis = table.order.axis if found.window > 1 else None
        details = Details(
            weights=found.weights,
            deviations=data.whitening.deviation,
            loadings=found.loadings,
            feature_deviations=found.feature_deviations,
            notation=axis.notation if axis else None,
            spacing=axis.spacing if axis else None,
            remarks=tuple(remarks),
        )
        attributes = {
            **features,
            "n_components_": len(found.shares),
            "window_": found.window,
            "components_": weights_by_row(found.weights, found.window),
            "mean_": data.whitening.mean,
            "predictable_ratio_": found.shares,
            "_names": table.names,
            "_details": details,
        }
        self._commit(attributes)
        return self

    def transform(self, X: Any, *, segments: Any = None) -> Any:
        """Compute the features of each row, from that row and those before it in its window.

        Where an earlier row is missing, or would lie before the first row of X or of its segment,
        the next later one stands in. So pass the ``window_ - 1`` rows before those that you need.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_features)
            At least ``window_`` rows with the columns of the fit. They must be in order, unless
            they have an index of times.
        segments : array-like of shape (n_samples,), default=None
            One label per row. No window crosses a change of label.

        Returns
        -------
        features : ndarray or Dask array of shape (n_samples, n_components_)
            In the order of X, and as float32 if X is. A row with a NaN gives a row of NaN.
        """
        fit = self._fitted()
        rows = fit._read(X)
        check = fit._finite_check()
        if fit.window_ == 1:  # Then the order of the rows does not matter.
            features = map_rows(rows, fit.components_.T, check, subtract=fit.mean_)
        else:
            features = fit._features_with_past(
                X, read_rows(rows, needs_length=True), segments, check
            )
        return fit._as_output(features, X, fit.get_feature_names_out)

    def fit_transform(self, X: Any, y: Any = None, *, segments: Any = None) -> Any:
        """Fit, and compute the features of the same rows and segments.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_features)
            As for ``fit``.
        y : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            As for ``fit``.
        segments : array-like of shape (n_samples,), default=None
            One label per row.

        Returns
        -------
        features : ndarray or Dask array of shape (n_samples, n_components_)
            As from ``transform``.
        """
        return self.fit(X, y, segments=segments).transform(X, segments=segments)

    def inverse_transform(self, X: Any) -> Any:
        """Estimate the present row from its features, by least squares on the training rows.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_components_)
            Features, as from ``transform``.

        Returns
        -------
        rows : ndarray or Dask array of shape (n_samples, n_features)
            In the columns' units. What the features do not hold is replaced by the mean.
        """
        fit = self._fitted()
        details = fit._stored_details()
        rows, names = read_outputs(X, fit.n_components_, "features")
        mixing = details.loadings / details.feature_deviations * details.deviations[:, None]
        return map_rows(rows, mixing.T, fit._finite_check(names), add=fit.mean_)

    def summary(self) -> str:
        """Describe each feature in one row of a text table.

        Returns
        -------
        table : str
            Each row has a feature's ``predictable_ratio_``, and the columns and delays that have
            the largest weights in it, on standardised columns. A delay counts rows back from the
            present one, and ``4-7`` stands for the mean of those four. The fit's warnings, and the
            glitches that it left out, follow.
        """
        fit = self._fitted()
        details = fit._stored_details()
        weights = (details.weights * details.deviations[:, None]).T
        delays = [f"{one[0]}-{one[-1]}" if one[1:] else one[0] for one in spans_of(fit.window_)]
        columns = {
            "feature": list(map(str, range(fit.n_components_))),
            "share": [f"{share:.1%}" for share in fit.predictable_ratio_],
            "columns": [main_columns(np.abs(own).sum(axis=1), fit._names) for own in weights],
            "delays": [main_columns(squared_lengths(own.T) ** 0.5, delays) for own in weights],
        }
        heading = (
            f"Features: {fit.n_components_}; columns: {len(fit._names)}; window: {fit.window_}"
        )
        return "\n".join([heading, *text_table(columns), *details.remarks])

    def _features_with_past(self, X: Any, rows: Any, segments: Any, check: FiniteCheck) -> Any:
        details = self._stored_details()
        n_rows = rows.shape[0]
        self._check_length(n_rows, self.window_)
        known = (details.notation, details.spacing) if details.notation else None
        order = read_order(index_of(X), segments, n_rows, known=known)
        if order.axis and known and details.spacing and order.axis.notation.unit == known[0].unit:
            _check_step(order.axis.steps(details.spacing))
        table = Table.as_given(X, rows, order, check)
        pending_check = check if order.taken is None else None
        features = apply_weights(
            table.rows,
            table.segment_starts,
            pending_check,
            self.mean_,
            details.weights,
            self.window_,
        )
        return features if order.taken is None else features[order.in_series(n_rows)]

    @staticmethod
    def _check_length(n_rows: int, window: int) -> None:
        if n_rows < window:
            raise ValueError(
                f"A row's features need its window of {window} rows, and X has n_samples={n_rows}. "
                f"Pass at least {window}: the rows that you need, and the {window - 1} before them."
            )

    def _stored_details(self) -> Details:
        if self._details is None:
            raise ValueError("This reducer was stored before version 0.7. Fit it again for this.")
        return self._details

    def _unpack(self, attributes: Plain, version: int) -> None:
        upgrade_reducer(attributes)
        super()._unpack(attributes, version)

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)


def _check_step(steps: Floats) -> None:
    """From those between some times, in units of the fit's."""
    if len(steps) and np.median(steps) < 3 / 4:
        raise ValueError(
            "The times of X are closer than those of the fit, so its window would cover less time. "
            "Resample X. If y is measured only now and then, fit the reducer on all rows of X, "
            "with NaN in y and nan_policy='omit'."
        )


def _nothing_to_predict(has_target: bool) -> Finding:
    future = "y" if has_target else "the later rows"
    text = (
        f"No direction of X clearly predicts {future} on held-out blocks of rows, so the features "
        "may hold only noise."
    )
    advice = (
        "Check that row t of y is the target for row t of X. A relation that is not linear, or "
        "that shows in a few rows only, is missed."
        if has_target
        else "Check that the rows are in time order, or try other lags."
    )
    return Finding("nothing to predict", text, advice)

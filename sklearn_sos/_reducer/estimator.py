"""SignalReducer, and the reading of its targets."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._core.glitches import find_glitches
from .._core.settings import SourceLimits
from .._core.whitening.sufficiency import check_longest_lag, check_size
from .._core.whitening.tables import measure, whiten
from .._estimator.state import AtomicMixin
from .._input.columns import FiniteCheck, check_columns, column_names, feature_attributes
from .._input.containers import as_frame, is_instance
from .._input.dask import map_rows, read_rows
from .._input.faults import find_faults
from .._input.order import check_row_labels
from .._input.series import Window
from .._input.table import Table, arranged
from .._input.times import index_of
from .._utils.findings import Finding, report
from .._utils.messages import Names
from .._utils.parameters import DEFAULT_RANK_TOL, check_choice, check_lags, is_integer
from .._utils.types import Floats
from .regression import Directions, find_directions

_KEPT_SHARE = 0.995
_MOST_LEVELS = 20  # A numeric target with no more distinct values may hold the codes of classes.
_MOST_CLASSES = 200  # More labels are rather names of the rows, or numbers in the form of text.
_CHUNK = 2**14  # Rows of y that are read at a time, so that it is never copied.


class SignalReducer(
    AtomicMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    BaseEstimator,
    auto_wrap_output_keys=None,
):  # type: ignore[call-arg]
    """Keep the few directions of a row that say most about what follows it.

    That is ``y`` if there is one, and otherwise the later rows of X. The features come from a
    reduced-rank ridge regression, whose penalty is validated on blocks of the training rows. They
    do not depend on the units of X or y. Each row is mapped on its own.

    The first feature has unit variance, and the others are scaled by their importance, which
    nearest neighbours and penalised models profit from. So do not standardise them.

    Parameters
    ----------
    n_components : "auto" or int, default="auto"
        The number of features. "auto" keeps 99.5% of what can be predicted, or one feature, with a
        warning, if nothing clearly can. Without y, it keeps no more than are clearly
        autocorrelated, if the rows are enough to tell.
    lags : int or collection of int, default=6
        How many rows after each row its future lies. An integer k means 1 to k. The row's own
        target always belongs to its future, and counts as much as the later ones together.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a row with a NaN in X or in y is a gap in the series.

    Attributes
    ----------
    n_components_ : int
        The number of features.
    components_ : ndarray of shape (n_components_, n_features)
        Each feature's weights, in the columns' units.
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

    n_components_: int
    components_: Floats
    mean_: Floats
    predictable_ratio_: Floats
    _names: Names

    def __init__(
        self, n_components: int | str = "auto", *, lags: Any = 6, nan_policy: str = "raise"
    ) -> None:
        self.n_components = n_components
        self.lags = lags
        self.nan_policy = nan_policy

    def fit(self, X: Any, y: Any = None, *, segments: Any = None) -> "SignalReducer":
        """Find the directions that predict y, or else the later rows.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_features)
            The series. Rows are evenly spaced times, in order.
        y : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            Row t is the target for row t of X, such as a column's value some rows later. All
            targets count alike. Text and categories are class labels. Numbers with at most 20
            distinct values count both as numbers and as labels. A Dask array is computed.
        segments : array-like of shape (n_samples,), default=None
            One label per row. No row's future crosses a change of label.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        count = self._read_count()
        lags = check_lags(self.lags)
        allows_nan = self._allows_nan()
        # The penalty takes the place of a cap on the rank. So it uses all axes that the rows allow,
        # as a fit under "factors" does before it has counted those.
        limits = SourceLimits(count, 0, max_rank="factors", rank_tol=DEFAULT_RANK_TOL)
        rows = read_rows(X, needs_length=segments is not None)
        features = feature_attributes(X, rows.shape[1])
        check_size(rows, lags, limits)
        check = FiniteCheck(column_names(X, rows.shape[1]), allows_nan, can_impute=False)
        table = Table.read(X, rows, segments, check)
        check_longest_lag(table, lags)
        table = table.without(find_glitches(table))

        # The first pass is only there to check and whiten the rows, so one lag is enough.
        data, findings = whiten(measure(table, lags[:1], limits), limits)
        data = replace(data, source=table.series(lags))
        findings = list(_relevant(findings))
        targets = None
        if y is not None:
            targets, faults = _read_targets(y, X, table, allows_nan)
            findings += faults
        directions = find_directions(data, partial(_targets_in, targets) if targets else None)
        if not directions.is_clear:
            findings.append(_nothing_to_predict(has_target=y is not None))
        count = count or _count_needed(directions)
        report(findings)

        attributes = {
            **features,
            "n_components_": count,
            "components_": directions.weights[:, :count].T / data.whitening.deviation,
            "mean_": data.whitening.mean,
            "predictable_ratio_": directions.shares[:count],
            "_names": table.names,
        }
        self._commit(attributes)
        return self

    def transform(self, X: Any) -> Any:
        """Compute the features. Each row is mapped on its own.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_features)
            Rows with the columns of the fit.

        Returns
        -------
        features : ndarray or Dask array of shape (n_samples, n_components_)
            ``(X - mean_) @ components_.T``, as float32 if X is. A gap gives a row of NaN.
        """
        fit = self._snapshot()
        check_is_fitted(fit)
        rows = read_rows(X)
        check_columns(fit, fit._names, X, rows.shape[1])
        check = FiniteCheck(fit._names, fit._allows_nan(), can_impute=False)
        features = map_rows(rows, fit.components_.T, check, subtract=fit.mean_)
        return fit._as_output(features, X, fit.get_feature_names_out)

    def _read_count(self) -> int | None:
        """None stands for "auto"."""
        wanted: Any = self.n_components
        if isinstance(wanted, str) and wanted == "auto":
            return None
        if is_integer(wanted) and wanted >= 1:
            return int(wanted)
        raise ValueError(f"n_components must be 'auto' or a positive integer; got {wanted!r}.")

    def _allows_nan(self) -> bool:
        also = ". To fill missing cells, put one of scikit-learn's imputers before SignalReducer"
        return check_choice("nan_policy", self.nan_policy, ("raise", "omit"), also) == "omit"

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = isinstance(self.nan_policy, str) and self.nan_policy == "omit"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _count_needed(directions: Directions) -> int:
    if not directions.is_clear:
        return 1
    count = int(np.searchsorted(directions.shares.cumsum(), _KEPT_SHARE)) + 1
    return min(count, directions.most_useful)


def _relevant(findings: list[Finding]) -> Iterator[Finding]:
    """Only the gravest faults of the data spoil a regression: flags and counters do not."""
    for finding in findings:
        if finding.kind == "costly gaps":
            advice = "Drop the columns with the most NaN, or put an imputer before SignalReducer."
            yield replace(finding, remedy=advice)
        elif finding.kind == "faulty values":
            yield finding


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


@dataclass(frozen=True)
class _Target:
    """One column of y, which is read as a number, as an indicator for each class, or as both."""

    values: np.ndarray  # (n,), real numbers with NaN where unknown
    low: float
    spread: float
    levels: Floats  # The values that get an indicator.
    weights: Floats  # Of the number, and of each indicator. Together they have unit variance.

    @classmethod
    def of(cls, values: np.ndarray, is_labels: bool) -> "_Target":
        low = float(np.fmin.reduce(values))
        spread = float(np.fmax.reduce(values)) - low
        if not spread > 0:  # It is constant, or never known.
            return cls(values, low, 1, np.empty(0), np.zeros(1))
        most = _MOST_CLASSES if is_labels else min(_MOST_LEVELS, len(values) // 5)
        levels = np.empty(0)
        starts = range(0, len(values), _CHUNK)
        for start in starts:
            if len(levels) <= most:
                chunk = values[start : start + _CHUNK]
                levels = np.union1d(levels, chunk[~np.isnan(chunk)])
        levels = levels if is_labels or 2 < len(levels) <= most else levels[:0]

        target = cls(values, low, spread, levels, np.ones(1 + len(levels)))
        sums = np.zeros((3, 1 + len(levels)))
        for start in starts:
            rows = target.rows(start, start + _CHUNK)
            rows = rows[~np.isnan(rows[:, 0])]
            sums += np.broadcast_arrays(len(rows), rows.sum(axis=0), np.sum(rows**2, axis=0))
        variances = sums[2] / sums[0] - (sums[1] / sums[0]) ** 2
        # The number counts as much as all indicators together, and not at all if it is only a code.
        squared_weights = np.full(len(variances), 1 / (variances[1:].sum() or 1))
        squared_weights[0] = 0 if is_labels else 1 / variances[0]
        return replace(target, weights=np.sqrt(squared_weights / (squared_weights @ variances)))

    def rows(self, start: int, stop: int) -> Floats:
        """Rows before the first are NaN."""
        values = self.values[max(start, 0) : stop].astype(np.float64)
        values = np.append(np.full(max(-start, 0), np.nan), values)
        columns = np.vstack([(values - self.low) / self.spread, values == self.levels[:, None]])
        return columns.T * self.weights


def _targets_in(targets: list[_Target], window: Window) -> Floats:
    start = window.start - window.overlap
    return np.hstack([target.rows(start, start + len(window.values)) for target in targets])


def _read_targets(
    y: Any, X: Any, table: Table, allows_nan: bool
) -> tuple[list[_Target], list[Finding]]:
    """In the order of the table, without their faulty values and glitches."""
    index = index_of(X)
    check_row_labels("y", y, index)
    n_rows = table.unpaired().shape[0] if index is None else len(index)
    targets = []
    findings = []
    for number, column in enumerate(_columns_of(y)):
        values, is_labels = _as_numbers(column)
        if len(values) != n_rows:
            raise ValueError(
                f"y has {len(values):,} rows, and X has {n_rows:,}. Row t of y is the target for "
                "row t of X: to predict h rows ahead, pass X[:-h] and target[h:]."
            )
        if np.isinf([np.fmin.reduce(values), np.fmax.reduce(values)]).any():
            raise ValueError("y contains infinity. Replace it with NaN and set nan_policy='omit'.")
        if not allows_nan and np.isnan(values.min()):
            raise ValueError(
                f"y contains NaN at row {np.isnan(values).argmax()}. Set nan_policy='omit' to "
                "leave out the rows without a target, such as those that shift(-h) leaves."
            )
        own = Table(arranged(values[:, None], table.order, index, "y"), [number], table.order, [])
        if not is_labels:
            own = own.without_faults(find_faults(own.unpaired()), "y")
            own = own.without(find_glitches(own))
        findings += own.findings
        targets.append(_Target.of(own.rows[:][:, 0], is_labels))
    share = 1 / np.sqrt(len(targets))  # Together they have unit variance.
    return [replace(target, weights=share * target.weights) for target in targets], findings


def _columns_of(y: Any) -> list[Any]:
    if is_instance(y, "pandas", "DataFrame"):
        columns = [column for _, column in y.items()]
    elif (frame := as_frame(y)) is not None:
        columns = [column.to_native() for column in frame.iter_columns()]
    elif is_instance(y, "pandas", "Series") or is_instance(y, "pandas", "Categorical"):
        columns = [y]
    else:
        array = np.asanyarray(y)
        columns = [array] if array.ndim == 1 else list(array.T) if array.ndim == 2 else []
    if not columns:
        raise ValueError(
            "y must be dense, with the shape (n_samples,) or (n_samples, n_targets), but has "
            f"shape {np.shape(y)}."
        )
    return columns


def _as_numbers(column: Any) -> tuple[np.ndarray, bool]:
    """Real numbers with NaN where a value is missing, and whether they are codes of labels."""
    values = np.asarray(column)
    if np.ma.is_masked(column):
        values = np.where(column.mask, None, values)  # type: ignore[call-overload]
    is_categorical = str(getattr(column, "dtype", "")) == "category"
    if values.dtype.kind in "biuf" and not is_categorical:
        return values, False
    if values.dtype.kind in "cmMV":
        raise ValueError(f"y must hold real numbers or class labels, but has type {values.dtype}.")
    # None, NaN and pandas.NA are missing. The last has no truth value, and so is known by name.
    known = [one for one in dict.fromkeys(values) if type(one).__name__ != "NAType"]
    known = [one for one in known if one is not None and one == one]
    is_labels = is_categorical or not all(isinstance(one, numbers.Number) for one in known)
    if is_labels and len(known) > _MOST_CLASSES:
        raise ValueError(
            f"y has {len(known):,} distinct labels, and the limit is {_MOST_CLASSES}. If they are "
            "numbers, convert them to floats. If they are classes, merge the rare ones."
        )
    codes = {one: number if is_labels else one for number, one in enumerate(known)}
    coded = (codes.get(one, np.nan) for one in values)
    return np.fromiter(coded, np.float16 if is_labels else np.float64, len(values)), is_labels

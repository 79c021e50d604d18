"""How an estimator takes in data, and how its fitted state changes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from .._compat.unmixers import pack_fit, unpack_fit
from .._criteria.criterion import Settings
from .._diagnostics.checks import Labels
from .._findings import report
from .._imputation.imputer import Imputer, impute
from .._input.columns import (
    FiniteCheck,
    check_columns,
    check_same_labels,
    column_names,
    feature_attributes,
)
from .._input.dask import DaskSeries, is_dask_array, read_rows
from .._input.order import Position, read_order
from .._input.times import row_labels
from .._messages import Names
from .._method import Pending, Solution, checked_whitening, solve
from .._moments.first_pass import Stream, make_first_pass
from .._moments.series import ArraySeries, Series
from .._parameters import lags_within_limits
from .._preparation.sufficiency import check_count, check_memory, check_shape
from .._preparation.wide import is_too_wide, whiten_wide
from .._settings import allows_nan, nan_policy_of
from .._types import Floats, Ints, Numbers, Rows, Value
from .state import AtomicTransformer
from .stored import Plain

Fitter = TypeVar("Fitter", bound="FittingEstimator")


class FittingEstimator(AtomicTransformer):
    """``fit``, which changes nothing until it has succeeded."""

    # segments is useless to any other step, so routing need not ask where it should go.
    __metadata_request__fit = {"segments": True}  # noqa: RUF012

    lags_: Ints
    n_features_in_: int
    n_samples_seen_: int
    _names: Names
    _position: Position  # Where the last chunk ended.
    _stream: Stream | None  # None if the columns were too many to measure.
    _can_impute = True
    _imputer: Imputer | None = None
    _pending: Pending | None = None  # For exactly the rows of that stream, so never stale.

    def _read_settings(self) -> Settings:
        raise NotImplementedError

    def fit(self: Fitter, X: Any, y: Any = None, *, segments: Any = None) -> Fitter:
        """Unmix a series, and decide how many of its sources are signals.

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
            The fitted estimator.
        """
        settings = self._read_settings()
        rows = read_rows(X, needs_length=segments is not None)
        if is_dask_array(rows) and settings.criterion._needs_rows_in_memory:
            raise ValueError(settings.criterion._dask_refusal())
        previous = self._snapshot()._to_follow(X, rows.shape[1]) if settings.warm_start else None
        features = feature_attributes(X, rows.shape[1])
        names = column_names(X, rows.shape[1])
        segment_starts, position, findings = read_order(X, segments, rows.shape[0])
        if not np.isnan(rows.shape[0]):
            check_shape(rows.shape, segment_starts, settings.lags, settings.max_rank is not None)
        check = self._finite_check(names)
        labels = Labels(names, row_labels(X))
        imputer = None
        if nan_policy_of(self) == "impute":
            imputer, rows, filling, more = impute(rows, segment_starts, check, settings)
            labels = labels._replace(filling=filling)
            findings += more
        if is_too_wide(rows, settings):
            data, evidence = whiten_wide(rows, segment_starts, check, settings)
            stream = None
        else:
            series = self._open(rows, segment_starts, names, settings)
            check_memory(series, settings, len(names))
            stream = Stream(make_first_pass(series))
            data = checked_whitening(stream.measured, series, settings, names)
            evidence = stream.measured.evidence
        solution, findings = solve(data, evidence, settings, labels, previous, findings)
        report(findings)  # Before the commit, since a filter may turn a warning into an error.
        self._commit(
            {
                **features,
                "lags_": data.moments.lags.copy(),
                "n_samples_seen_": data.moments.n_complete,
                "_names": names,
                "_position": position,
                "_imputer": imputer,
                "_stream": stream,
                "_pending": Pending(solution),
            }
        )
        return self

    def _to_follow(self, X: Any, n_columns: int) -> Solution | None:
        """The last fit, if there is one. Refuses other columns."""
        if self._pending is None:
            return None
        try:
            check_columns(self, self._names, X, n_columns)
            check_same_labels(column_names(X, n_columns), self._names)
        except ValueError as error:
            raise ValueError(
                "warm_start=True follows the last fit's sources, and X has other columns. Select "
                f"the same ones, or start anew with a clone or warm_start=False. {error}"
            ) from error
        return self._pending.last_seen()

    def _open(self, rows: Any, segment_starts: Ints, names: Names, settings: Settings) -> Series:
        check_count(settings.required_count, len(names), "the number of columns, and so the rank")
        lags = lags_within_limits(settings.lags, len(names))
        check = self._finite_check(names)
        verbose = settings.verbose
        kind = DaskSeries if is_dask_array(rows) else ArraySeries
        return kind(rows, segment_starts, lags, check=check, verbose=verbose)

    def _read(self, X: Any) -> Any:
        rows = read_rows(X)
        check_columns(self, self._names, X, rows.shape[1])
        return rows

    def _finite_check(self, names: Names | None = None) -> FiniteCheck:
        """For columns of those names, or else for the fitted ones."""
        names = self._names if names is None else names
        return FiniteCheck(names, allows_nan(self), can_impute=self._can_impute)

    def _fill(self) -> Callable[[Numbers], Floats] | None:
        """What replaces the NaN in new rows, if anything does."""
        if nan_policy_of(self) != "impute":
            return None
        return self._imputer or _refuse_to_fill

    def _filled(self, rows: Rows) -> Rows:
        """New rows in memory, with their NaN replaced if the policy is to impute."""
        fill = self._fill()
        if fill is None:
            return rows
        values = rows[:]
        self._finite_check()(values, 0)
        return fill(values) if np.isnan(values).any() else rows

    def _solution(self) -> Solution:
        pending = self._pending
        if pending is None:
            check_is_fitted(self._snapshot())  # It raises, in scikit-learn's words.
            return self._solution()  # Unless another thread has just fitted.
        solution = pending.get()
        if isinstance(solution, str):
            raise NotFittedError(solution)
        return solution

    def _pack(self, attributes: Plain) -> None:
        pack_fit(attributes)

    def _unpack(self, attributes: Plain, version: int) -> None:
        super()._unpack(attributes, version)
        unpack_fit(attributes, version)

    def __sklearn_is_fitted__(self) -> bool:
        return self._pending is not None and isinstance(self._pending.get(), Solution)


class Fitted(Generic[Value]):
    """Declares an attribute that is read from the solution, which a stream finds only on demand."""

    def __init__(self, name: str = "") -> None:
        self._name = name
        self.__doc__ = None

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, estimator: Any, owner: type | None = None) -> Value:
        attributes = {self._name: self} if estimator is None else estimator._solution().attributes
        if self._name not in attributes:
            raise AttributeError(
                f"This fit has no {self._name}: its parameters, or the release that stored it, "
                "give none."
            )
        return attributes[self._name]  # type: ignore[return-value]

    def __set__(self, estimator: Any, value: Value) -> None:
        """Replace one attribute, which scikit-learn's estimators allow. No other one follows it.

        So a new ``components_`` changes ``transform``, but not ``unmixing_``, the summary or a
        plot.
        """
        with estimator._writing():
            solution = estimator._solution()
            solution = replace(solution, attributes={**solution.attributes, self._name: value})
            estimator._commit({"_pending": Pending(solution)})


def _refuse_to_fill(values: Numbers) -> Floats:
    raise ValueError(
        "X contains NaN, and nan_policy='impute' was set only after the fit, which therefore did "
        "not learn how to fill it. Fit again."
    )

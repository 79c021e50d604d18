"""How an estimator takes in data, and how its fitted state changes."""

from functools import partial
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from .._diagnostics.checks import warn_about_data
from .._input.columns import FiniteCheck, check_columns, column_names, feature_attributes
from .._input.dask import as_recording, is_dask_array, read_rows
from .._input.times import read_order
from .._messages import Names
from .._moments.moments import measure_moments, merge_moments
from .._moments.series import Recording
from .._moments.stream import Stream
from .._parameters import exceeds_limits, lags_within_limits
from .._types import Ints
from .settings import Settings, omits_nan
from .solution import Solution, checked_whitening, solve, solve_wide
from .state import Answer, State, writing
from .stored import restored, stored
from .sufficiency import check_count, check_shape

Self = TypeVar("Self", bound="FittingEstimator")


class FittingEstimator(BaseEstimator):
    """``fit`` and ``partial_fit``, which change nothing until they have succeeded."""

    # segments is useless to any other step, so routing need not ask where it should go.
    __metadata_request__fit = {"segments": True}  # noqa: RUF012
    __metadata_request__partial_fit = {"segments": True}  # noqa: RUF012

    lags_: Ints
    n_features_in_: int
    n_samples_seen_: int
    _state: State | None = None

    def _read_settings(self) -> Settings:
        raise NotImplementedError

    def fit(self: Self, X: Any, y: Any = None, *, segments: Any = None) -> Self:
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
        settings, rows = self._read_settings(), read_rows(X, needs_length=segments is not None)
        if is_dask_array(rows) and settings.criterion._needs_rows_in_memory:
            raise ValueError(
                f"The {settings.criterion._name} resamples X in memory, and X is a Dask array. "
                "Use criterion='asymptotic' or 'robust' or 'sign_flip', or pass X.compute()."
            )
        features, names = feature_attributes(X, rows.shape[1]), column_names(X, rows.shape[1])
        borders, position = read_order(X, segments, rows.shape[0], None)
        if not np.isnan(rows.shape[0]):
            check_shape(rows.shape, borders, settings.lags, settings.max_rank is not None)
        if _is_too_wide(rows, settings):
            check = FiniteCheck(names, omits_nan(self))
            stream, (solution, lags, n_complete) = None, solve_wide(rows, borders, check, settings)
        else:
            recording = self._open(rows, borders, names, settings)
            moments = recording.reduce(measure_moments, merge_moments)
            whitening = checked_whitening(moments, settings, names)
            warn_about_data(moments, whitening, names)
            stream, solution = Stream(moments), solve(moments, whitening, settings, recording)
            lags, n_complete = moments.lags, moments.n_complete
        state = State(names, position, stream, Answer(solution))
        with writing(self):
            self.__dict__.pop("feature_names_in_", None)
            self.__dict__.update(
                features, _state=state, lags_=lags.copy(), n_samples_seen_=n_complete
            )
        return self

    def partial_fit(self: Self, X: Any, y: Any = None, *, segments: Any = None) -> Self:
        """Add the next rows of a stream, which may also have begun with ``fit``.

        Only sums are updated. The sources are found, and any warning is given, when a fitted
        attribute or method is next used. The result is that of one ``fit`` on all rows so far.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_features)
            The rows that directly follow the previous ones. One is enough.
        y : None
            Ignored.
        segments : array-like of shape (n_samples,), default=None
            One label per row. A segment goes on across calls while its label stays the same, or
            none is given.

        Returns
        -------
        self : object
            The updated estimator.
        """
        settings, rows = self._read_settings(), read_rows(X, needs_length=segments is not None)
        if settings.criterion._rereads_rows or settings.options.shared_noise:
            shared = settings.options.shared_noise
            cause = "noise='shared'" if shared else f"criterion={settings.criterion._name!r}"
            raise ValueError(
                f"{cause} needs the rows a second time, and partial_fit does not keep them. Call "
                "fit, which takes a Dask array too, or use criterion='asymptotic' and white noise."
            )
        with writing(self):
            self.__dict__.update(self._extended(X, rows, segments, settings))
        return self

    def _extended(self, X: Any, rows: Any, segments: Any, settings: Settings) -> dict[str, Any]:
        """The attributes that change with a further chunk."""
        if (old := self._state) is None:
            features, names = feature_attributes(X, rows.shape[1]), column_names(X, rows.shape[1])
        else:
            check_columns(self, old.names, X, rows.shape[1])
            features, names = {}, old.names
        borders, position = read_order(X, segments, rows.shape[0], old.position if old else None)
        recording = self._open(rows, borders, names, settings)
        if old is None:
            stream = Stream(recording.reduce(measure_moments, merge_moments))
        elif old.stream is None:
            raise ValueError(
                "The fit reduced a wide X to its principal axes, and kept no sums that partial_fit "
                "could add to. Call fit on all rows, or use partial_fit from the first chunk on."
            )
        else:
            stream = old.stream.extended(recording)
        state = State(
            names, position, stream, Answer(partial(_solve_stream, stream, settings, names))
        )
        seen = {"lags_": recording.lags.copy(), "n_samples_seen_": stream.n_complete}
        return {**features, **seen, "_state": state}

    def _open(self, rows: Any, borders: Ints, names: Names, settings: Settings) -> Recording:
        check_count(settings.required_count, len(names), "the number of columns, and so the rank")
        lags = lags_within_limits(settings.lags, len(names))
        check = FiniteCheck(names, omits_nan(self))
        return as_recording(rows, borders, lags, check, settings.options.verbose)

    def _read(self, X: Any) -> Any:
        rows = read_rows(X)
        check_columns(self, self._fitted_state().names, X, rows.shape[1])
        return rows

    def _finite_check(self) -> FiniteCheck:
        return FiniteCheck(self._fitted_state().names, omits_nan(self))

    def _fitted_state(self) -> State:
        if self._state is None:
            check_is_fitted(self)  # It raises, in scikit-learn's words.
        assert self._state is not None
        return self._state

    def _solution(self) -> Solution:
        solution = self._fitted_state().answer.get()
        if isinstance(solution, str):
            raise NotFittedError(solution)
        return solution

    def __sklearn_is_fitted__(self) -> bool:
        return self._state is not None and isinstance(self._state.answer.get(), Solution)

    def __getstate__(self) -> dict[str, Any]:
        with writing(self):
            attributes = dict(super().__getstate__())
        return stored(attributes)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        # Parameters that are newer than the pickle take their defaults, in subclasses too.
        defaults: dict[str, Any] = {}
        for kind in reversed(type(self).__mro__):
            defaults.update(getattr(vars(kind).get("__init__"), "__kwdefaults__", None) or {})
        super().__setstate__({**defaults, **restored(attributes)})


def _is_too_wide(rows: Any, settings: Settings) -> bool:
    if settings.max_rank is None or is_dask_array(rows):
        return False
    return rows.shape[0] <= rows.shape[1] or exceeds_limits(settings.lags, rows.shape[1])


def _solve_stream(stream: Stream, settings: Settings, names: Names) -> Solution | str:
    moments = stream.moments()
    try:
        whitening = checked_whitening(moments, settings, names)
    except ValueError as error:
        return f"The rows given to partial_fit so far give no answer yet. {error}"
    warn_about_data(moments, whitening, names)
    return solve(moments, whitening, settings, None)

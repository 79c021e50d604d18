"""How an estimator takes in data, and how its fitted state changes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted, validate_data

from .._input.dask import DaskRecording, is_dask_array, read_rows
from .._input.order import Position, read_order
from .._input.table import column_names
from .._input.values import FiniteCheck
from .._moments.moments import measure_moments, merge_moments
from .._moments.stream import Stream
from .._moments.timeline import Timeline
from .._parameters import lags_within_limits
from .._types import Ints
from .._wording import Names
from .settings import Settings, omits_nan
from .solution import SOLVED_ATTRIBUTES, checked_whitening, solve
from .stored import restored, stored
from .sufficiency import check_count, check_shape

Self = TypeVar("Self", bound="FittingEstimator")


class FittingEstimator(BaseEstimator):
    """``fit`` and ``partial_fit``, which either succeed or change nothing."""

    # segments is useless to any other step, so routing need not ask where it should go.
    __metadata_request__fit = {"segments": True}  # noqa: RUF012
    __metadata_request__partial_fit = {"segments": True}  # noqa: RUF012

    lags_: Ints
    n_features_in_: int
    n_samples_seen_: int
    _stream: Stream
    _position: Position
    _names: Names
    _unsolved: Settings | str  # A stream's settings until it is solved, or why it cannot be.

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
        settings = self._read_settings()
        if is_dask_array(X) and settings.criterion.needs == "rows in memory":
            raise ValueError(
                f"The {settings.criterion.name} resamples X in memory, and X is a Dask array. "
                "Use criterion='asymptotic' or 'robust', or pass X.compute()."
            )
        with self._all_or_nothing():
            recording = self._open(X, segments, settings, first=True, whole=True)
            moments = recording.reduce(measure_moments, merge_moments)
            whitening = checked_whitening(moments, settings, self._names)
            self.__dict__.update(solve(moments, whitening, settings, self._names, recording))
            self._stream, self.n_samples_seen_ = Stream.of(moments), moments.n_complete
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
        settings, first = self._read_settings(), "_stream" not in self.__dict__
        if settings.criterion.needs != "moments":
            raise ValueError(
                f"criterion={settings.criterion.name!r} needs the rows a second time, and "
                "partial_fit does not keep them. Use criterion='asymptotic', or call fit."
            )
        with self._all_or_nothing():
            recording = self._open(X, segments, settings, first=first, whole=False)
            if not first and isinstance(recording, Timeline):
                self._stream = self._stream.extended(recording)
            else:
                moments = recording.reduce(measure_moments, merge_moments)
                self._stream = Stream.of(moments) if first else self._stream.followed_by(moments)
            self._unsolved, self.n_samples_seen_ = settings, self._stream.n_complete
        return self

    def _open(
        self, X: Any, segments: Any, settings: Settings, *, first: bool, whole: bool
    ) -> Timeline | DaskRecording:
        """Check all that needs no pass over the values."""
        rows = self._read(X, reset=first, needs_length=segments is not None)
        n_rows, n_columns = rows.shape
        borders, self._position = read_order(X, segments, n_rows, None if first else self._position)
        if whole and not np.isnan(n_rows):
            check_shape(rows.shape, borders, settings.lags)
        check_count(settings.required_count, n_columns, "the number of columns, and so the rank")
        lags = lags_within_limits(settings.lags, n_columns)
        if first:
            self.lags_, self._names = lags.copy(), column_names(X, n_columns)
        elif lags.tolist() != self._stream.measured.lags.tolist():
            raise ValueError(
                "The lags have changed since this stream began, and its earlier rows are gone. "
                "Set them back, or start anew with fit or a clone."
            )
        kind = DaskRecording if is_dask_array(X) else Timeline
        return kind(rows, borders, lags, self._finite_check())

    def _read(self, X: Any, *, reset: bool, needs_length: bool = False) -> Any:
        rows = read_rows(X, needs_length=needs_length)
        nameless = type(X) is np.ndarray and "feature_names_in_" not in self.__dict__
        if nameless and (reset or rows.shape[1] == self.n_features_in_):
            self.n_features_in_ = rows.shape[1]  # validate_data would outlast a small chunk.
            return rows
        # Only a data frame has names to compare, and other input may not state its own shape.
        named = X if hasattr(X, "columns") else np.empty((0, rows.shape[1]))
        validate_data(self, named, reset=reset, skip_check_array=True)
        return rows

    def _finite_check(self) -> FiniteCheck:
        return FiniteCheck(self._names, omits_nan(self))

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        state = self.__dict__
        before = dict(state)
        for name in (SOLVED_ATTRIBUTES | {"_unsolved"}) & state.keys():
            del state[name]
        try:
            yield
        except BaseException:
            state.clear()
            state.update(before)
            raise

    def _settle(self) -> str | None:
        """Solve a stream that has new rows. Return the cause if it has no answer yet."""
        settings = self.__dict__.get("_unsolved")
        if not isinstance(settings, Settings):
            return settings
        moments = self._stream.moments()
        try:
            whitening = checked_whitening(moments, settings, self._names)
        except ValueError as error:
            self._unsolved = f"The rows given to partial_fit so far give no answer yet. {error}"
            return self._unsolved
        self.__dict__.update(solve(moments, whitening, settings, self._names, None))
        self.__dict__.pop("_unsolved", None)
        return None

    def _require_fit(self) -> None:
        if cause := self._settle():
            raise NotFittedError(cause)
        if "unmixing_" not in self.__dict__:
            check_is_fitted(self)

    def __sklearn_is_fitted__(self) -> bool:
        return self._settle() is None and "unmixing_" in self.__dict__

    if not TYPE_CHECKING:  # A visible __getattr__ would hide every misspelt attribute.

        def __getattr__(self, name: str) -> Any:
            if name in SOLVED_ATTRIBUTES and "_unsolved" in self.__dict__:
                self._require_fit()
            return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        self._settle()  # What was stored must not depend on the release that opens it.
        return stored(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(restored(state))

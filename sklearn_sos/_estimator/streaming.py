"""Fitting chunk by chunk, from sums alone."""

from functools import partial
from typing import Any, TypeVar

from .._criteria.criterion import Settings
from .._diagnostics.checks import Labels
from .._findings import report
from .._input.columns import (
    check_columns,
    column_names,
    feature_attributes,
)
from .._input.dask import read_rows
from .._input.order import read_order
from .._messages import Names
from .._method import Pending, Solution, checked_whitening, solve
from .._moments.first_pass import Stream, make_first_pass
from .._settings import nan_policy_of
from .fitting import FittingEstimator

Streamer = TypeVar("Streamer", bound="StreamingEstimator")


class StreamingEstimator(FittingEstimator):
    """``partial_fit``, which changes nothing until it has succeeded."""

    __metadata_request__partial_fit = {"segments": True}  # noqa: RUF012

    def partial_fit(self: Streamer, X: Any, y: Any = None, *, segments: Any = None) -> Streamer:
        """Add the next rows of a stream, which may also have begun with ``fit``.

        Only sums are updated. The sources are found, and any warning is given, when a fitted
        attribute or method is next used. The result is that of one ``fit`` on all rows so far. With
        ``warm_start``, it follows the sources that were last used.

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
        settings = self._read_settings()
        rows = read_rows(X, needs_length=segments is not None)
        causes = {
            "refine=True": settings.refine,
            "nan_policy='impute'": nan_policy_of(self) == "impute",
            f"noise={settings.noise.name!r}": settings.noise.is_coloured,
            f"criterion={settings.criterion._name!r}": settings.criterion._rereads_rows,
        }
        cause = next((cause for cause, applies in causes.items() if applies), None)
        if cause:
            raise ValueError(
                f"{cause} needs the rows a second time, and partial_fit does not keep them. Call "
                "fit, or use criterion='asymptotic', noise='white', refine=False and "
                "nan_policy='omit'."
            )
        with self._writing():
            self._commit(self._extended(X, rows, segments, settings))
        return self

    def _extended(self, X: Any, rows: Any, segments: Any, settings: Settings) -> dict[str, Any]:
        """The attributes that change with a further chunk."""
        is_first = self._pending is None
        if is_first:
            features = feature_attributes(X, rows.shape[1])
            names = column_names(X, rows.shape[1])
        else:
            check_columns(self, self._names, X, rows.shape[1])
            features = {}
            names = self._names
        last = None if is_first else self._position
        segment_starts, position, findings = read_order(X, segments, rows.shape[0], last)
        series = self._open(rows, segment_starts, names, settings)
        if is_first:
            stream = Stream(make_first_pass(series))
        elif self._stream is None:
            raise ValueError(
                "The fit reduced a wide X to its principal axes, and kept no sums that partial_fit "
                "could add to. Call fit on all rows, or use partial_fit from the first chunk on."
            )
        else:
            stream = self._stream.extended(series)
        report(findings)
        previous = self._pending.last_seen() if self._pending else None
        solver = partial(
            _solve_stream, stream, settings, names, previous if settings.warm_start else None
        )
        return {
            **features,
            "lags_": series.lags.copy(),
            "n_samples_seen_": stream.n_complete,
            "_names": names,
            "_position": position,
            "_stream": stream,
            "_pending": Pending(solver, previous),
        }


def _solve_stream(
    stream: Stream, settings: Settings, names: Names, previous: Solution | None
) -> Solution | str:
    first_pass = stream.first_pass()
    try:
        data = checked_whitening(first_pass, None, settings, names)
    except ValueError as error:
        return f"The rows given to partial_fit so far give no answer yet. {error}"
    solution, findings = solve(data, first_pass.evidence, settings, Labels(names), previous)
    report(findings)
    return solution

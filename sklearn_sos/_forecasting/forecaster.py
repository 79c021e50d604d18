"""SignalForecaster: from a table to forecasts and intervals."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._estimator.state import AtomicEstimator
from .._estimator.stored import Plain, packed, unpacked
from .._findings import Harm, Speaker, report, speaking_as
from .._input.columns import FiniteCheck, check_columns, column_names, feature_attributes
from .._input.dask import read_rows_in_memory
from .._input.order import read_order
from .._input.tables import like
from .._input.times import TimeAxis
from .._linalg import mean_and_scale
from .._messages import EMPTY_ROWS, Advance, Names, columns_named, progress
from .._parameters import check_choice, check_fraction, check_integer, check_lags, check_verbose
from .._types import Bools, Floats, Ints, Rows
from .._wrappers.base import with_inner_default
from .augmenter import SignalAugmenter
from .autoregressions import Autoregressions
from .correction import FEWEST_ERRORS, error_sizes
from .gaps import error_factors, filled, interpolated, rows_since_observed
from .intervals import (
    VOLATILITY_ROWS,
    calibrated_quantiles,
    quantiles_at,
    student_quantiles,
    volatilities,
)
from .layout import Layout
from .limits import find_limits
from .model import Model
from .seasons import choose_lags
from .timeline import Timeline, continue_timeline, future_labels, read_timeline

_SEEN_SHARE = 0.75  # Of the rows, for the second fit. Its errors on the rest set the intervals.


class SignalForecaster(AtomicEstimator):
    """Forecast every column of a multivariate time series, with prediction intervals.

    `SignalAugmenter` adds signals and principal components to the table. Every series gets an
    autoregression, and the forecasts are reconciled, so that each column gains from the others.
    The method is linear. It finds seasons, and takes prices, totals and growing series as they are.

    Parameters
    ----------
    horizon : int, default=1
        The number of rows to forecast.
    lags : "auto", int or collection of int, default="auto"
        The lags of the autoregressions. An int k means lags 1 to k. "auto" takes up to the first
        12, and those at each season that it finds, such as a day in hourly data.
    augmenter : SignalAugmenter or None, default=None
        Finds the added series; it is cloned at ``fit``. None means ``SignalAugmenter()``.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a NaN is estimated from the rows before it and from the rest of its row, and
        is no target of the fit or the score.
    verbose : bool, default=False
        Show the progress of the fit.

    Attributes
    ----------
    lags_ : ndarray of shape (n_lags,)
        The lags, in rising order. A forecast needs as many rows as the last one.
    augmenter_ : SignalAugmenter or None
        The fitted clone. None if every column is constant.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The column names, if X had names that are all strings.

    See Also
    --------
    SignalAugmenter : The same gain for a forecaster of your own.
    ForecastDisplay : A plot of the forecasts.

    Examples
    --------
    >>> from sklearn_sos import SignalForecaster
    >>> from sklearn_sos.datasets import make_mixture
    >>> X, _, _ = make_mixture(1000, n_signals=3, n_noises=5, random_state=0)
    >>> model = SignalForecaster(horizon=24).fit(X)
    >>> model.predict().shape
    (24, 8)
    >>> lower, upper = model.predict_interval(coverage=0.9)
    """

    lags_: Ints
    n_features_in_: int
    _names: Names
    _model: Model  # It works on (X - _mean) / _scale, as do the next three.
    _quantiles: Floats  # See `student_quantiles`.
    _factors: Floats  # See `error_factors`.
    _tail: Floats  # The last training rows, with their NaN: enough for an interval and a plot.
    _timeline: Timeline | None  # Of those rows, if they have times.
    _mean: Floats
    _scale: Floats
    _limits: Floats  # As from `find_limits`, and 0 below a column that was never negative.
    _chose_lags: bool
    _layout: Layout

    def __init__(
        self,
        horizon: int = 1,
        *,
        lags: str | int | Collection[int] = "auto",
        augmenter: SignalAugmenter | None = None,
        nan_policy: str = "raise",
        verbose: bool = False,
    ) -> None:
        self.horizon = horizon
        self.lags = lags
        self.augmenter = augmenter
        self.nan_policy = nan_policy
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> "SignalForecaster":
        """Learn to forecast the columns of X.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The series. Rows are evenly spaced times, oldest first.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted forecaster.
        """
        with speaking_as(self._speaker()):
            attributes = self._fitted_attributes(X)
        self._commit(attributes)
        return self

    def _fitted_attributes(self, X: Any) -> dict[str, Any]:
        horizon = check_integer("horizon", self.horizon, 1)
        verbose = check_verbose(self.verbose)
        rows = read_rows_in_memory(X, "SignalForecaster")
        features = feature_attributes(X, rows.shape[1])
        names = column_names(X, rows.shape[1])
        values = self._values(rows, names, first=0)
        given_lags = self._given_lags(len(values), horizon)
        timeline, findings = read_timeline(X, len(values))
        report(findings)
        _check_values(values, names)
        mean, scale = mean_and_scale(values)
        columns = (values - mean) / scale
        observed = ~np.isnan(values)

        limits = find_limits(values)
        limits[0] = np.where((values < 0).any(axis=0), limits[0], np.maximum(limits[0], 0))

        guess = interpolated(columns)
        most = len(values) - horizon - FEWEST_ERRORS + 1
        lags = choose_lags(guess, most) if given_lags is None else given_lags
        first_fit = Autoregressions.fit(guess, lags, observed, len(names))
        factors = error_factors(first_fit, guess)
        complete = filled(columns, first_fit, factors, error_sizes(first_fit.errors(guess)))

        with progress("Forecaster", 2 * horizon + 1, "step", verbose) as advance:
            augmenter = self._fit_augmenter(like(X, complete * scale + mean), complete)
            components = augmenter.components_ * scale if augmenter else np.empty((0, len(names)))
            if not len(components):
                components = np.zeros((1, len(names)))
            advance(1)
            model = Model.fit(complete, observed, components, lags, horizon, advance)
            quantiles = _fit_quantiles(model, complete, observed, advance)
        first = _first_row(values, model.n_needed + max(VOLATILITY_ROWS, 3 * horizon))
        return {
            **features,
            "lags_": lags.copy(),
            "augmenter_": augmenter,
            "_names": names,
            "_model": model,
            "_quantiles": quantiles,
            "_factors": factors,
            "_tail": columns[first:].copy(),
            "_timeline": timeline and timeline.latest(len(values) - first),
            "_mean": mean,
            "_scale": scale,
            "_limits": limits,
            "_chose_lags": given_lags is None,
            "_layout": Layout.after(X, rows, timeline, horizon),
        }

    def predict(self, X: Any = None) -> Any:
        """Forecast the rows that follow X, with no refit.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features), default=None
            Consecutive rows with the columns of the fit. Only the last ``lags_[-1]`` are read,
            unless they have a NaN. None means the training rows. An index of times must have the
            spacing of the fit, and a warning says if times are missing among those rows.

        Returns
        -------
        forecasts : ndarray or data frame of shape (horizon, n_features)
            A frame if X is one. A pandas frame has the times that follow its index, or row
            numbers if those are not known. A column that was never negative stays so, and none
            passes a limit at which it often sat.
        """
        fit = self._snapshot()
        columns, layout = fit._latest(X, n_extra=0)
        return fit._table(fit._model.forecast(fit._filled(columns)), columns, layout)

    def predict_interval(self, X: Any = None, *, coverage: float = 0.9) -> tuple[Any, Any]:
        """Give bounds between which each value that follows X should lie.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features), default=None
            As for `predict`. Up to 100 more rows are read, and the bounds are wider where those
            were volatile.
        coverage : float, default=0.9
            The share of the values that should lie between the bounds.

        Returns
        -------
        lower, upper : ndarray or data frame of shape (horizon, n_features)
            Each like the result of `predict`.
        """
        fit = self._snapshot()
        coverage = check_fraction("coverage", coverage)
        columns, layout = fit._latest(X, n_extra=VOLATILITY_ROWS)
        model = fit._model
        complete = fit._filled(columns)
        centre = model.forecast(fit._filled(columns[_first_row(columns, model.n_needed) :]))
        widths = quantiles_at(fit._quantiles, coverage) * model.sizes
        widths *= volatilities(model, complete, ~np.isnan(columns))[-1]
        delays = rows_since_observed(columns)
        if delays.any():
            # A column that ends in NaN is forecast from further back.
            variances = np.cumsum(model.of_columns.responses(len(widths) + delays.max()) ** 2, 0)
            later = np.take_along_axis(variances, np.arange(len(widths))[:, None] + delays, axis=0)
            widths *= np.sqrt(later / variances[: len(widths)])
        centre = np.clip(centre, *(fit._bounds(columns) - fit._mean) / fit._scale)
        lower, upper = (fit._table(centre + sign * widths, columns, layout) for sign in (-1, 1))
        return lower, upper

    def score(self, X: Any, y: Any = None) -> float:
        """Compute minus the mean squared error of the forecasts from the second half of X.

        Each column is in units of its training variance. The origins are the same for all lags, so
        a search can compare those. If ``lags="auto"`` chose more than half of the rows of X, the
        training rows serve as its past, as suits `TimeSeriesSplit`.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Consecutive rows that the fit has not seen.
        y : None
            Ignored.

        Returns
        -------
        score : float
            Higher is better.
        """
        fit = self._snapshot()
        rows = fit._read(X)
        model = fit._model
        n_rows = rows.shape[0]
        horizon = len(fit._quantiles)
        n_origins = n_rows - n_rows // 2 - horizon + 1
        needed = max(2 * horizon - 1, 2 if fit._chose_lags else 2 * model.n_needed)
        if n_rows < needed:
            raise ValueError(
                f"score forecasts the second half of X from the rows before. With "
                f"horizon={horizon} and lags up to {model.n_needed} it needs {needed} rows, and X "
                f"has {n_rows}. In a search, use fewer splits."
            )
        continue_timeline(fit._timeline, X, n_used=1)  # It refuses another spacing or direction.
        report(read_order(X, None, n_rows).findings, fit._speaker())
        columns = (fit._values(rows, fit._names, first=0) - fit._mean) / fit._scale
        if n_rows // 2 < model.n_needed:
            columns = np.vstack([fit._tail, columns])
        n_later = n_rows - n_rows // 2
        bounds = (fit._bounds(columns) - fit._mean) / fit._scale
        actual = columns[-n_later:]
        history = fit._filled(columns)[-n_later - model.n_needed :]
        if np.isnan(actual).all():
            raise ValueError("The second half of X is all NaN, so there is nothing to score.")
        total = count = 0.0
        for step, forecasts in enumerate(model.backtest(history)):
            squares = (actual[step:] - np.clip(forecasts, *bounds))[:n_origins] ** 2
            total = total + np.nansum(squares)
            count = count + np.sum(~np.isnan(squares))
        return float(-total / count)

    def set_params(self, **params: Any) -> Any:
        """Set parameters, nested ones of the default augmenter included."""
        params = with_inner_default(self, params, "augmenter", SignalAugmenter())
        return super().set_params(**params)

    def _speaker(self) -> Speaker:
        return Speaker(
            name=type(self).__name__,
            least_harm=Harm.FORECASTS,
            inner_path="augmenter__decomposition__",
            own_parameters=("nan_policy",),
            takes_segments=False,
        )

    def _given_lags(self, n_rows: int, horizon: int) -> Ints | None:
        """The user's lags, or None for "auto". Refuses too few rows for them."""
        is_auto = isinstance(self.lags, str) and self.lags == "auto"
        lags = [1] if is_auto else check_lags(self.lags)
        needed = lags[-1] + horizon + FEWEST_ERRORS - 1
        if n_rows < needed:
            raise ValueError(
                f"X has n_samples={n_rows}, and horizon={horizon} with lags up to {lags[-1]:,} "
                f"needs at least {needed:,} rows. Use a shorter horizon or lags, or more rows."
            )
        return None if is_auto else np.array(lags, dtype=np.int64)

    def _fit_augmenter(self, table: Any, columns: Floats) -> SignalAugmenter | None:
        augmenter = SignalAugmenter() if self.augmenter is None else self.augmenter
        if not isinstance(augmenter, SignalAugmenter):
            raise TypeError(
                f"augmenter must be None or a SignalAugmenter; got {augmenter!r}. Wrap a "
                "decomposition, as in SignalAugmenter(decomposition)."
            )
        if not columns.any():
            return None
        return clone(augmenter).fit(table)

    def _read(self, X: Any) -> Rows:
        check_is_fitted(self)
        rows = read_rows_in_memory(X, "SignalForecaster")
        check_columns(self, self._names, X, rows.shape[1])
        return rows

    def _values(self, rows: Rows, names: Names, first: int) -> Floats:
        values = np.array(rows[first:], dtype=np.float64)
        omit = check_choice("nan_policy", self.nan_policy, ("raise", "omit")) == "omit"
        FiniteCheck(names, omit, can_impute=False)(values, first)
        return values

    def _latest(self, X: Any, n_extra: int) -> tuple[Floats, Layout]:
        """The standardised rows that a forecast needs, ``n_extra`` more, and the layout."""
        check_is_fitted(self)
        n_needed = self._model.n_needed
        if X is None:
            return self._tail[_first_row(self._tail, n_needed + n_extra) :], self._layout
        rows = self._read(X)
        if rows.shape[0] < n_needed:
            raise ValueError(
                f"A forecast needs the last {n_needed} rows, as many as the longest lag, and X "
                f"has {rows.shape[0]}. Pass more of the past."
            )
        values = self._values(rows, self._names, _first_row(rows, n_needed + n_extra))
        timeline, findings = continue_timeline(self._timeline, X, n_needed)
        report(findings, self._speaker())
        layout = Layout.after(X, rows, timeline, len(self._quantiles))
        return (values - self._mean) / self._scale, layout

    def _filled(self, columns: Floats) -> Floats:
        model = self._model
        return filled(columns, model.of_columns, self._factors, model.innovation_sizes)

    def _bounds(self, columns: Floats) -> Floats:
        """The limits (2, p), less those that the latest standardised rows have passed."""
        latest = columns[-self._model.n_needed :]
        low, high = (self._limits - self._mean) / self._scale
        passed = [(latest < low).any(axis=0), (latest > high).any(axis=0)]
        return np.where(passed, [[-np.inf], [np.inf]], self._limits)

    def _table(self, forecasts: Floats, columns: Floats, layout: Layout) -> Any:
        values = np.clip(forecasts * self._scale + self._mean, *self._bounds(columns))
        return layout.table(values)

    def _pack(self, attributes: Plain) -> None:
        if "_model" in attributes:
            attributes["_model"] = packed(attributes["_model"])
            attributes["_timeline"] = packed(attributes["_timeline"])
            attributes["_layout"] = attributes["_layout"].packed()

    def _unpack(self, attributes: Plain, version: int) -> None:
        if "_model" not in attributes:
            return
        attributes["_model"] = unpacked(Model, attributes["_model"])
        if version == 4:
            _upgrade_format_4(attributes)
        else:
            attributes["_timeline"] = unpacked(Timeline, attributes["_timeline"])
            attributes["_layout"] = Layout.unpacked(attributes["_layout"])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = isinstance(self.nan_policy, str) and self.nan_policy == "omit"
        return tags


def _upgrade_format_4(old: Plain) -> None:
    """It held pandas indexes, and its labels of the forecasts could be wrong."""
    index = old.pop("_tail_index")
    layout = Layout(**old["_layout"])
    axis = TimeAxis.of(index)
    timeline = Timeline(axis, axis.spacing) if axis and axis.direction > 0 else None
    if timeline and timeline.spacing:
        layout = replace(layout, index=future_labels(timeline, index, len(layout.index)))
    old.update(_timeline=timeline, _layout=layout)


def _check_values(values: Floats, names: Names) -> None:
    has_value = np.count_nonzero(~np.isnan(values), axis=1) > 0
    if not (has_value[1:] & has_value[:-1]).any():
        raise ValueError(f"No two consecutive rows of X have a value. {EMPTY_ROWS}")
    empty = np.isnan(values).all(axis=0)
    if empty.any():
        raise ValueError(
            f"X has only NaN in {columns_named(names, np.flatnonzero(empty))}, so there is "
            "nothing to forecast there. Drop such columns."
        )


def _first_row(rows: Rows, n_wanted: int) -> int:
    """Where to start reading: ``n_wanted`` rows from the end, or earlier if those have NaN.

    A gap is filled from the rows before it. So as many rows again are read, and more until every
    column has a value among those.
    """
    first = max(rows.shape[0] - n_wanted, 0)
    if not np.isnan(rows[first:]).any():
        return first
    stop = first
    length = n_wanted
    while length < stop and np.isnan(rows[stop - length : stop]).all(axis=0).any():
        length *= 2
    return max(stop - length, 0)


def _fit_quantiles(model: Model, columns: Floats, observed: Bools, advance: Advance) -> Floats:
    """Student's quantiles, calibrated at as many horizons as the rows leave for a second fit."""
    lags = model.autoregressions.lags
    horizon = len(model.corrections)
    quantiles = student_quantiles(len(columns) - model.n_needed, horizon)
    n_seen = int(_SEEN_SHARE * len(columns))
    reach = min(horizon, len(columns) - n_seen, n_seen - model.n_needed - FEWEST_ERRORS + 1)
    if reach > 0:
        early = Model.fit(
            columns[:n_seen], observed[:n_seen], model.components, lags, reach, advance
        )
        quantiles = calibrated_quantiles(quantiles, early, columns, observed, n_seen)
    advance(horizon - max(reach, 0))
    return quantiles

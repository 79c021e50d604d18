"""SignalForecaster: from a table to forecasts and intervals."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone

from .._compat.forecaster import upgrade_forecaster
from .._estimator.state import AtomicMixin
from .._estimator.wrapper import with_inner_default
from .._input.columns import check_columns, column_names, feature_attributes
from .._input.containers import is_instance
from .._input.dask import read_rows_in_memory
from .._input.faults import find_faults
from .._input.table import Table, arranged
from .._input.times import index_of
from .._utils.findings import (
    Finding,
    Severity,
    WarningContext,
    collecting_warnings,
    report,
)
from .._utils.linalg import mean_and_scale
from .._utils.messages import EMPTY_ROWS, Names, columns_named
from .._utils.parameters import (
    check_flag,
    check_fraction,
    check_integer,
    check_lags,
    check_no_weights,
    is_integer,
)
from .._utils.stored import Plain
from .._utils.types import Bools, Floats, Ints, Rows
from .augmenter import SignalAugmenter
from .backtest import mean_squared_error, rows_between
from .correction import FEWEST_ERRORS
from .fitting import GroupFitter
from .gaps import first_row
from .groups import idle_values, without_idle_runs
from .layout import Layout
from .limits import find_limits, stops_at_zero
from .panel import Outlook, Panel
from .stops import find_runs, longest_pauses
from .timeline import Timeline, future_labels, read_timeline

_MOST_WORK = 3e11  # Multiplications, for the columns alone: about a minute in all.
_LARGEST_VALUE = 1e100  # In standard deviations of the training rows.
_ROWS_FOR_FAULTS = 2000  # That a forecast looks at, to tell a faulty value from a real one.
_FEW_LAGS = 400  # Up to here only the size of X makes a fit slow, which is no mistake.


class SignalForecaster(AtomicMixin, BaseEstimator):
    """Forecast every column of a multivariate time series, with prediction intervals.

    `SignalAugmenter` adds signals and principal components to the table. Every series gets an
    autoregression, and the forecasts are reconciled, so that each column gains from the others.
    They are blended with a forecast from running means, which follows levels and seasonal patterns.
    The method is linear. It finds seasons, and takes prices, totals and growing series as they are.
    Columns that start late, are mostly one value or follow an exact rule are forecast apart from
    the others, and one with only a few values gets a plain forecast with a wide interval.

    Parameters
    ----------
    horizon : int, default=1
        The number of rows to forecast.
    lags : "auto", int or collection of int, default="auto"
        The lags of the autoregressions. An int k means lags 1 to k. "auto" takes up to the first
        12, and those at each season that it finds, such as a day in hourly data. With other lags,
        only the seasons among them are used.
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
        The fitted clone, in which columns that are forecast apart take no part. None if no column
        has a model.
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
    _panel: Panel
    # The last training rows, standardised and with their NaN: those that a forecast reads.
    _tail: Floats
    _timeline: Timeline | None  # Of those rows, if they have times.
    _layout: Layout
    _stored_kinds = {"_panel": Panel, "_timeline": Timeline}  # noqa: RUF012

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
        X : array-like or data frame of shape (n_samples, n_features), or Series
            The series. With an index of times, the rows are sorted, absent times are gaps, and the
            dates tell which seasons to expect. Otherwise the rows are evenly spaced times, oldest
            first. Fill values and the runs of a stuck logger count as missing, with a warning.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted forecaster.
        """
        with collecting_warnings(self._warning_context()):
            attributes = self._fitted_attributes(X)
        self._commit(attributes)
        return self

    def _fitted_attributes(self, given: Any) -> dict[str, Any]:
        horizon = check_integer("horizon", self.horizon, 1)
        X = as_table(given)
        rows = read_rows_in_memory(X, "SignalForecaster")
        features = feature_attributes(X, rows.shape[1])
        names = column_names(X, rows.shape[1])
        order, timeline, findings = read_timeline(X, rows.shape[0])
        table = Table.in_order(X, rows, order, self._finite_check(names), may_stop=True)
        values = table.in_memory()
        lags = self._given_lags(values.shape, horizon)
        report([*findings, *_as_grave(table.findings)])
        _check_values(values, names)

        limits = find_limits(values)
        limits[0] = np.where(stops_at_zero(values), np.maximum(limits[0], 0), limits[0])
        mean, scale = mean_and_scale(values)
        columns = (values - mean) / scale
        # A run of one value before a column starts to move, as before a launch, becomes NaN.
        idle = idle_values(columns)
        started = without_idle_runs(columns, idle)
        pauses = longest_pauses(find_runs(started))
        varies = np.nanmax(columns, axis=0) > 0
        is_count = varies & ~(values % 1 > 0).any(axis=0)
        panel = Panel(horizon, mean, scale, limits, idle, pauses, is_count, groups=[])
        expected = timeline.axis.calendar_periods() if timeline else []
        fitter = GroupFitter(X, names, panel, self._new_augmenter(), lags, expected)
        panel = replace(panel, groups=fitter.fit(started, check_flag("verbose", self.verbose)))
        if lags is None:
            own = [group.cleaner.model.lags for group in panel.groups if group.stride == 1]
            lags = np.unique(np.concatenate([[1], *own]))
        first = first_row(values, panel.n_read)
        return {
            **features,
            "lags_": lags.copy(),
            "augmenter_": fitter.main_augmenter,
            "_names": names,
            "_panel": panel,
            "_tail": columns[first:].copy(),
            "_timeline": timeline and timeline.latest(len(values) - first),
            "_layout": Layout.after(given, X, rows, timeline, horizon),
        }

    def predict(self, X: Any = None) -> Any:
        """Forecast the rows that follow X, with no refit.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features), default=None
            Consecutive rows with the columns of the fit, or None for the training rows. The last
            ``lags_[-1]`` are needed. Earlier ones improve the forecast, so pass all that you have;
            only the latest seasons are read. They are read as in ``fit``, and an index of times
            must have the spacing of the fit. A warning says if the last row lies far outside its
            interval.

        Returns
        -------
        forecasts : ndarray or data frame of shape (horizon, n_features)
            A frame if X is one. A pandas frame has the times that follow its index, or row
            numbers if those are not known. A column that was never negative stays so, and none
            passes a limit at which it often sat.
        """
        outlook, layout = self._fitted()._outlook(X)
        return layout.table(outlook.forecast())

    def predict_interval(self, X: Any = None, *, coverage: float = 0.9) -> tuple[Any, Any]:
        """Give bounds between which each value that follows X should lie.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features), default=None
            As for `predict`. The bounds follow the season, the level and the latest errors, and
            need not be symmetric.
        coverage : float, default=0.9
            The share of the values that should lie between the bounds.

        Returns
        -------
        lower, upper : ndarray or data frame of shape (horizon, n_features)
            Each like the result of `predict`.
        """
        coverage = check_fraction("coverage", coverage)
        outlook, layout = self._fitted()._outlook(X)
        lower, upper = outlook.interval(coverage)
        return layout.table(lower), layout.table(upper)

    def score(self, X: Any, y: Any = None, *, sample_weight: None = None) -> float:
        """Compute minus the mean squared error of the forecasts from the second half of X.

        Each column is in units of its training variance, or if it had none, of its mean squared
        distance from its constant training value. The origins are the same for all lags, so a
        search can compare those. They start earlier if the horizon needs it: a fold as long as the
        horizon is forecast from the end of the fit.

        Where X is too short to hold the past of its forecasts, the training rows serve as that, if
        X follows them. An index says so, and gives the length of any gap. Without one, only the
        size of the first errors can tell. If X does not follow, the origins start later.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Consecutive rows that the fit has not seen.
        y : None
            Ignored.
        sample_weight : None
            Only there because a Pipeline passes it on. Weights are refused.

        Returns
        -------
        score : float
            Higher is better.
        """
        check_no_weights(sample_weight, "each is forecast from several origins")
        fit = self._fitted()
        X = as_table(X)
        rows = fit._read(X)
        order, timeline, _ = read_timeline(X, rows.shape[0], fit._timeline)
        table = Table.in_order(X, rows, order, fit._finite_check(), may_stop=True)
        columns = fit._standardised(table.in_memory())
        n_between = rows_between(fit._timeline, timeline.axis if timeline else None)
        error, findings = mean_squared_error(fit._panel, fit._tail, columns, n_between)
        report([*table.findings, *findings], fit._warning_context())
        return -float(error)

    def set_params(self, **params: Any) -> Any:
        """Set parameters, nested ones of the default augmenter included."""
        params = with_inner_default(self, params, "augmenter", SignalAugmenter())
        return super().set_params(**params)

    def _warning_context(self) -> WarningContext:
        return WarningContext(
            name=type(self).__name__,
            least_severity=Severity.FORECASTS,
            inner_path="augmenter__decomposition__",
            own_parameters=("nan_policy",),
        )

    def _given_lags(self, shape: tuple[int, ...], horizon: int) -> Ints | None:
        """The user's lags, or None for "auto". Refuses too few rows for them."""
        n_rows = shape[0]
        is_auto = isinstance(self.lags, str) and self.lags == "auto"
        lags = [1] if is_auto else check_lags(self.lags)
        needed = lags[-1] + horizon + FEWEST_ERRORS - 1
        if n_rows < needed:
            raise ValueError(
                f"X has n_samples={n_rows}, and horizon={horizon} with lags up to {lags[-1]:,} "
                f"needs at least {needed:,} rows. Use a shorter horizon or lags, or more rows."
            )
        _check_cost(lags, shape)
        return None if is_auto else np.array(lags, dtype=np.int64)

    def _new_augmenter(self) -> SignalAugmenter:
        augmenter = SignalAugmenter() if self.augmenter is None else self.augmenter
        if not isinstance(augmenter, SignalAugmenter):
            raise TypeError(
                f"augmenter must be None or a SignalAugmenter; got {augmenter!r}. Wrap a "
                "decomposition, as in SignalAugmenter(decomposition)."
            )
        return clone(augmenter)

    def _read(self, X: Any) -> Rows:
        rows = read_rows_in_memory(X, "SignalForecaster")
        check_columns(self, self._names, X, rows.shape[1])
        return rows

    def _standardised(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            columns = self._panel.standardised(values)
        too_far = (np.abs(columns) > _LARGEST_VALUE).any(axis=0)
        if too_far.any():
            raise ValueError(
                f"X holds values in {columns_named(self._names, np.flatnonzero(too_far))} so far "
                "from the training data that their squares would overflow. If they mark missing "
                "data, set them to NaN and use nan_policy='omit'."
            )
        return columns

    def _outlook(self, given: Any) -> tuple[Outlook, Layout]:
        """What follows some rows, or the training rows, and its layout. Warns of their faults."""
        findings: list[Finding] = []
        if given is None:
            columns = self._tail[first_row(self._tail, self._panel.n_read) :]
            layout = self._layout
        else:
            X = as_table(given)
            rows = self._read(X)
            values, timeline, findings = self._past(X, rows)
            columns = self._standardised(values[first_row(values, self._panel.n_read) :])
            layout = Layout.after(given, X, rows, timeline, self._panel.horizon)

        outlook = Outlook(self._panel, columns, len(columns) - 1)
        findings += _far_last_row(outlook.ends_far_out(), self._names)
        report(findings, self._warning_context())
        return outlook, layout

    def _past(self, X: Any, rows: Rows) -> tuple[Floats, Timeline | None, list[Finding]]:
        """The last rows. A bad value is refused in the needed ones, and before those ends them."""
        order, timeline, findings = read_timeline(X, rows.shape[0], self._timeline)
        rows = arranged(rows, order, index_of(X))
        n_rows = rows.shape[0]
        n_needed = self._panel.n_needed
        if n_rows < n_needed:
            raise ValueError(
                f"A forecast needs the last {n_needed} rows, as many as the longest lag, and X "
                f"has {n_rows}. Pass more of the past."
            )
        first = min(first_row(rows, self._panel.n_read), max(n_rows - _ROWS_FOR_FAULTS, 0))
        values = np.array(rows[first:], dtype=np.float64)
        numbers = order.in_given(np.arange(first, n_rows))

        check = self._finite_check()
        is_bad = (np.isinf(values) if check.omit else ~np.isfinite(values)).any(axis=1)
        is_bad &= np.diff(numbers, prepend=-1) != 0  # A gap repeats the last row's number.
        start = np.flatnonzero(is_bad).max(initial=-1) + 1
        if start > len(values) - n_needed:
            check(values[start - 1 : start], numbers[start - 1])

        table = Table(values[start:], self._names, replace(order, taken=numbers[start:]), findings)
        table = table.without_faults(find_faults(table.unpaired(), may_stop=True))
        return table.in_memory(), timeline, table.findings

    def _pack(self, attributes: Plain) -> None:
        super()._pack(attributes)
        if "_layout" in attributes:
            attributes["_layout"] = attributes["_layout"].packed()

    def _unpack(self, attributes: Plain, version: int) -> None:
        if "_tail" not in attributes:
            return
        upgrade_forecaster(attributes, version)
        super()._unpack(attributes, version)
        attributes["_layout"] = Layout.unpacked(attributes["_layout"])
        index = attributes.pop("_tail_index", None)
        if index is not None:  # See `upgrade_forecaster`.
            timeline = attributes["_timeline"] = read_timeline(index.to_series(), len(index))[1]
            if timeline and timeline.spacing:
                labels = future_labels(timeline, index, attributes["_panel"].horizon)
                attributes["_layout"] = replace(attributes["_layout"], index=labels)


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


def _check_cost(lags: Sequence[int], shape: tuple[int, ...]) -> None:
    n_rows, n_columns = shape
    # Each series has a matrix of all pairs of lags, and a test of stability up to the longest.
    work = n_columns * (len(lags) ** 2 * (n_rows + 20 * len(lags)) + 100 * lags[-1] ** 2)
    if work > _MOST_WORK and lags[-1] > _FEW_LAGS:
        raise ValueError(
            f"{len(lags):,} lags up to {lags[-1]:,} would take minutes or hours on X. An int k "
            "means all lags from 1 to k. List only those that matter, as in lags=[1, 2, 24, 168], "
            "use lags='auto', or resample X to longer steps."
        )


def as_table(X: Any) -> Any:
    if is_integer(X):
        raise TypeError(
            f"X holds the past rows, and is no number of steps. To forecast {X} rows, fit with "
            f"horizon={X}, and call predict()."
        )
    is_series = any(is_instance(X, library, "Series") for library in ("pandas", "polars"))
    return X.to_frame() if is_series else X


def _as_grave(findings: list[Finding]) -> list[Finding]:
    """Those of the user's own rows. The augmenter's are of rows that are cleaned already."""
    return [replace(finding, severity=Severity.FORECASTS) for finding in findings]


def _far_last_row(is_far: Bools, names: Names) -> Iterator[Finding]:
    if is_far.any():
        where = columns_named(names, np.flatnonzero(is_far))
        text = (
            f"The last value is far outside its interval in {where}. It is too early to tell a "
            "spike from a shift of level, so the forecasts there may be far off."
        )
        remedy = (
            "If it, or the values just before it, are dropouts or spikes, set them to NaN and use "
            "nan_policy='omit'."
        )
        yield Finding("far last row", text, remedy, Severity.FORECASTS)

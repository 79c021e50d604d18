"""The base class of SOBIDimension and AMUSEDimension, which differ only in parameters."""

from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
from sklearn.exceptions import NotFittedError

from .._core.criterion import STRATEGIES, Criterion
from .._core.fitting import fit_table
from .._core.imputation.imputer import count_columns
from .._core.moments.moments import Moments
from .._core.separation.rotation import Solver
from .._core.settings import DASK, STREAM, Settings, SourceLimits
from .._core.warm_start import LastFit
from .._core.whitening.sufficiency import check_longest_lag, check_size, check_width
from .._criteria.robust import Robust
from .._criteria.table import resolve_criterion
from .._input.columns import check_columns, check_same_labels, column_names, feature_attributes
from .._input.dask import is_dask_array, read_rows
from .._input.faults import FEWEST_ROWS
from .._input.order import Position, read_order
from .._input.table import Table
from .._input.times import index_of
from .._utils.findings import report
from .._utils.parameters import (
    check_choice,
    check_flag,
    check_fraction,
    check_n_jobs,
    check_no_weights,
    check_seed,
    lags_within_limits,
)
from .._utils.stored import Plain
from .._utils.types import Floats, Ints
from .attributes import SOLUTION_ATTRIBUTES, autocorrelation_attributes, last_fit_of
from .score import mean_log_likelihood
from .streaming import LazySolution, check_repeat, extended, read_chunk, solve_stream
from .unmixer import Unmixer

Self = TypeVar("Self", bound="BaseDimension")


class BaseDimension(Unmixer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """An unmixer by autocorrelations. A fit changes nothing until it has succeeded."""

    __metadata_request__partial_fit = {"segments": True}  # noqa: RUF012
    __metadata_request__score = {"segments": True}  # noqa: RUF012

    autocorrelations_: Floats
    autocorrelation_ratio_: Floats
    previous_index_: Ints
    _glitches: Ints = np.empty(0, dtype=np.int64)  # The rows that `fit` left out.
    _position: Position  # Where the last rows ended.
    _stream: Moments | None  # Their sums. None if the columns were too many to measure.
    _lazy: LazySolution | None = None  # After partial_fit, in place of the solution's attributes.

    _stored_kinds = Unmixer._stored_kinds | {"_stream": Moments, "_position": Position}
    _instead_of_imputing = None

    def _lags_and_solver(self) -> tuple[Sequence[int] | None, Solver]:
        """The subclass's own parameters, checked. The lags are None for lags="auto"."""
        raise NotImplementedError

    def fit(self: Self, X: Any, y: Any = None, *, segments: Any = None) -> Self:
        """Unmix a series, and decide how many of its sources are signals.

        Parameters
        ----------
        X : array-like, data frame or Dask array of shape (n_samples, n_features)
            The series. With an index of times, the rows are sorted, exact repeats are dropped, and
            absent times are gaps. Otherwise the rows are evenly spaced times, in order. Fill values
            such as -999 and the runs of a stuck sensor count as missing, with a warning.
        y : None
            Ignored.
        segments : array-like of shape (n_samples,), default=None
            One label per row. No lagged pair crosses a change of label.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        settings, criterion = self._read_parameters()
        rows = read_rows(X, needs_length=True)
        n_columns = rows.shape[1]
        features = feature_attributes(X, n_columns)
        if is_dask_array(rows):
            settings.check_allowed(DASK)
        previous = self._snapshot()._to_follow(X, n_columns) if settings.warm_start else None
        check_size(rows, settings.lags, settings.limits)
        if settings.nan_policy == "impute":  # A few rows are enough to refuse most tables at once.
            count_columns(np.isnan(rows[:: len(rows) // FEWEST_ROWS + 1]))
        table = Table.read(X, rows, segments, self._finite_check(column_names(X, n_columns)))
        check_longest_lag(table, settings.lags)

        solution, measured, imputer, glitches = fit_table(table, settings, criterion, previous)
        report(solution.findings)  # Before the commit, since a filter may make a warning an error.

        moments = measured.moments
        attributes = {
            **features,
            **autocorrelation_attributes(solution),
            "lags_": moments.lags.copy(),
            "n_samples_seen_": moments.n_complete,
            "_names": table.names,
            "_imputer": imputer if settings.nan_policy == "impute" else None,
            "_glitches": glitches,
            "_position": table.order.position,
            "_stream": None if measured.wide_axes else moments.without_rows(keeps_tail=False),
        }
        self._commit(attributes, outdated=[*SOLUTION_ATTRIBUTES, "_lazy"])
        return self

    def partial_fit(self: Self, X: Any, y: Any = None, *, segments: Any = None) -> Self:
        """Add the next rows of a stream, which may also have begun with ``fit``.

        ``fit`` keeps no rows, so no lagged pair reaches back into its table.

        Only sums are updated. The sources are found, and any warning is given, when a fitted
        attribute or method is next used. The result does not depend on how the rows were cut,
        unless they have faulty values. It is that of one ``fit`` on all of them, except that the
        default test cannot clip rows or leave out glitches, and finds a weak signal somewhat later.
        With ``warm_start``, it follows the sources that were last used.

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
        settings, criterion = self._read_parameters()
        rows = read_rows(X, needs_length=True)
        settings.check_allowed(STREAM)
        with self._writing():
            attributes = self._with_chunk(X, rows, segments, settings)
            previous = self._last_fit()
            stream = attributes["_stream"]
            find = partial(
                solve_stream, stream, attributes["_names"], settings, criterion, previous
            )
            attributes["_lazy"] = LazySolution(find, previous)
            self._commit(attributes, outdated=SOLUTION_ATTRIBUTES)
        return self

    def score(
        self, X: Any, y: Any = None, *, segments: Any = None, sample_weight: None = None
    ) -> float:
        """Compute the mean Gaussian log-likelihood per row of held-out data.

        Kept sources are modelled as autoregressions, chosen and penalised by BIC, and discarded
        ones as white noise, or with ``noise="shared"`` by one common autoregression. Scores on
        the same rows are comparable across lag sets and other parameters: directions that
        ``max_rank`` or ``rank_tol`` has cut off are scored as white noise of one variance.

        It is no anomaly score. The autoregressions and the variances are fitted to the scored rows
        themselves, so the rows of a frozen sensor, which are the easiest to predict, score highest.
        Compare fits on the same rows, and not rows under the same fit.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Consecutive rows that the fit has not seen. With ``nan_policy="impute"``, they are
            scored with their NaN filled, so only fits with that policy are comparable.
        y : None
            Ignored.
        segments : array-like of shape (n_samples,), default=None
            One label per row. No lagged pair crosses a change of label.
        sample_weight : None
            Only there because a Pipeline passes it on. Weights are refused.

        Returns
        -------
        score : float
            Higher is better.
        """
        check_no_weights(sample_weight, "each is predicted from those before it")
        fit = self._fitted()
        table = fit._read_series(X, segments)
        return mean_log_likelihood(fit, table.rows, table.segment_starts)

    def set_params(self: Self, **params: Any) -> Self:
        """Set parameters, nested ones such as ``criterion__block_length`` included."""
        nested = [name for name in params if name.startswith("criterion__")]
        criterion = params.get("criterion", self.criterion)
        if nested and isinstance(criterion, str):
            raise ValueError(
                f"Cannot set {nested[0]}: criterion={criterion!r} is only a name. Use "
                "criterion=SignFlip(), criterion=Bootstrap() or criterion=Ladle(), which have "
                "parameters."
            )
        return super().set_params(**params)

    def _read_parameters(self) -> tuple[Settings, Criterion]:
        lags, solver = self._lags_and_solver()
        criterion = resolve_criterion(self.criterion)
        noise = check_choice("noise", self.noise, ("white", "shared"))
        if noise == "shared" and criterion._name in ("asymptotic", "sign_flip"):
            criterion = Robust()  # Neither the chi-square law nor random signs allow for colour.
        settings = Settings(
            lags=range(1, 7) if lags is None else lags,
            adds_lags=lags is None,
            limits=SourceLimits.of(self, rank_rules=("auto", "factors")),
            noise=noise,
            criterion=criterion._name,
            strategy=check_choice("strategy", self.strategy, STRATEGIES),
            alpha=check_fraction("alpha", self.alpha),
            refine=check_flag("refine", self.refine),
            nan_policy=self._nan_policy(),
            warm_start=check_flag("warm_start", self.warm_start),
            tol=solver.tol,
            max_iter=solver.max_iter,
            n_jobs=check_n_jobs(self.n_jobs),
            random_state=check_seed(self.random_state),
            verbose=check_flag("verbose", self.verbose),
        )
        criterion._check(settings)
        return settings, criterion

    def _last_fit(self) -> LastFit | None:
        if self._lazy:
            return self._lazy.last_used()
        return last_fit_of(self.__dict__) if "_details" in vars(self) else None

    def _to_follow(self, X: Any, n_columns: int) -> LastFit | None:
        """The last fit, if there is one. Refuses other columns."""
        if not hasattr(self, "_names"):
            return None
        try:
            check_columns(self, self._names, X, n_columns)
            check_same_labels(column_names(X, n_columns), self._names)
        except ValueError as error:
            raise ValueError(
                "warm_start=True follows the last fit's sources, and X has other columns. Select "
                f"the same ones, or start anew with a clone or warm_start=False. {error}"
            ) from error
        return self._last_fit()

    def _with_chunk(self, X: Any, rows: Any, segments: Any, settings: Settings) -> dict[str, Any]:
        """The attributes that change at once with a further chunk of a stream."""
        n_rows, n_columns = rows.shape
        is_first = not hasattr(self, "_stream")
        if not is_first:
            check_columns(self, self._names, X, n_columns)
        features = feature_attributes(X, n_columns) if is_first else {}
        names = column_names(X, n_columns) if is_first else self._names
        stream = None if is_first else self._stream
        if stream is None and not is_first:
            raise ValueError(
                "The fit reduced a wide X to its principal axes, and kept no sums that partial_fit "
                "could add to. Call fit on all rows, or use partial_fit from the first chunk on."
            )
        check_width(n_columns, settings.limits)
        lags = lags_within_limits(settings.lags, n_columns)
        order = read_order(index_of(X), segments, n_rows, last=None if is_first else self._position)
        if stream:
            check_repeat(rows, order, stream)
        if order.taken is not None and not len(order.taken):  # It only repeats the last row.
            return {"_names": names, "_stream": stream}
        table = read_chunk(X, rows, order, self._finite_check(names), stream)
        stream = extended(stream, table.series(settings.lags, settings.verbose), settings.is_robust)
        report(table.findings)
        return {
            **features,
            "lags_": lags,
            "n_samples_seen_": stream.n_complete,
            "_names": names,
            "_position": order.position,
            "_stream": stream,
        }

    def _fitted(self: Self) -> Self:
        snapshot = self._snapshot()
        lazy = snapshot.__dict__.pop("_lazy", None)
        if lazy is None:
            return super(BaseDimension, snapshot)._fitted()
        outcome = lazy.get()
        if isinstance(outcome, str):
            raise NotFittedError(outcome)
        snapshot.__dict__.update(outcome)
        return snapshot

    def __sklearn_is_fitted__(self) -> bool:
        snapshot = self._snapshot()
        return (
            isinstance(snapshot._lazy.get(), dict)
            if snapshot._lazy
            else "_details" in vars(snapshot)
        )

    def _pack(self, attributes: Plain) -> None:
        if "_lazy" in attributes:
            # It is solved now, so that the answer does not depend on the release that opens it.
            outcome = attributes.pop("_lazy").get()
            if isinstance(outcome, str):  # The reason why the stream cannot be solved yet.
                attributes["_lazy"] = outcome
            else:
                attributes.update(outcome)
        super()._pack(attributes)

    def _unpack(self, attributes: Plain, version: int) -> None:
        super()._unpack(attributes, version)
        if "_lazy" in attributes:  # Solving it gives the stored reason again.
            attributes["_lazy"] = LazySolution(partial(str, attributes["_lazy"]))

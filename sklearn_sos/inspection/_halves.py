"""Choosing halves of the rows, and finding a fit's sources again in each."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.base import clone

from .._criteria.sign_flip import SignFlip
from .._criteria.table import resolve_criterion
from .._estimator.base import BaseDimension
from .._input.columns import check_columns
from .._input.dask import read_rows_in_memory
from .._input.series import CompleteRows, segment_numbers
from .._input.table import Table
from .._sobi import SOBIDimension
from .._utils.findings import silenced
from .._utils.linalg import TINY, matrix_power, mean_and_scale, squared_lengths
from .._utils.types import Bools, Floats, Ints

_MOST_BLOCKS = 16  # Blocks then outlast most autocorrelations, and can be halved in 6,435 ways.
_FEWEST_BLOCKS = 4
_LAGS_PER_BLOCK = 3  # A shorter block would lose over a third of its pairs at the largest lag.
_LOOSE_TOL = 0.05  # An angle is then within about this share of its sampling error.
_FEWEST_ROWS = 20  # In a half.


class Half(NamedTuple):
    cuts: Ints  # The first row of each block, and the number of rows.
    is_chosen: Bools  # For each block.

    def rows(self) -> CompleteRows:
        lengths = np.diff(self.cuts)[self.is_chosen]
        return CompleteRows(
            self.cuts[:-1][self.is_chosen], lengths.cumsum() - lengths, lengths.sum()
        )


def draw_halves(
    has_value: Bools, fit: BaseDimension, n_pairs: int, generator: np.random.Generator
) -> list[Half]:
    """Halves, each followed by the other half. Blocks have equally many rows with a value."""
    usable = np.flatnonzero(has_value)
    max_lag = int(fit.lags_[-1])
    needed = max(_FEWEST_BLOCKS * max_lag, 2 * _FEWEST_ROWS)
    remedy = "Use more rows, or smaller lags."
    if fit.max_rank is None and needed < 2 * (fit.n_features_in_ + 2):
        needed = 2 * (fit.n_features_in_ + 2)
        remedy = "Fit with max_rank='auto', which needs fewer, or use more rows."
    if len(usable) < needed:
        raise ValueError(
            f"X has too few rows to fit each half of them: {len(usable):,}, where its "
            f"{fit.n_features_in_:,} columns and lags up to {fit.lags_[-1]:,} need {needed:,}. "
            + remedy
        )
    n_blocks = min(len(usable) // (_LAGS_PER_BLOCK * max_lag) // 2 * 2, _MOST_BLOCKS)
    if n_blocks < _FEWEST_BLOCKS:  # So long a lag must pair rows of different blocks anyway.
        n_blocks = _MOST_BLOCKS
    cuts = np.append(usable[np.arange(n_blocks) * len(usable) // n_blocks], len(has_value))
    halves = []
    for _ in range(n_pairs):
        is_chosen = generator.permutation(n_blocks) < n_blocks // 2
        halves += [Half(cuts, is_chosen), Half(cuts, ~is_chosen)]
    return halves


@dataclass(frozen=True)
class Refitter:
    """All that a refit needs. It travels to joblib's workers."""

    template: BaseDimension  # Unfitted.
    max_lag: int
    components: Floats  # (k, p), of the full fit
    values: Floats  # (n, p), with their NaN
    segment_starts: Ints
    has_value: Bools  # (n,): the rows that the fit could use
    # (m, p): sources with the weights w have the covariance of root @ w, over those rows
    root: Floats

    @classmethod
    def of(cls, fit: BaseDimension, X: Any, segments: Any) -> "Refitter":
        rows = read_rows_in_memory(X, "source_stability")
        check_columns(fit, fit._names, X, rows.shape[1])
        table = Table.read(X, rows, segments, fit._finite_check())  # The fit has named its faults.
        values = table.without(fit._glitches).in_memory()
        segment_starts = table.segment_starts
        if not fit.n_components_:
            raise ValueError("The fit kept no source, so there is no stability to measure.")
        filled = np.asarray(fit._filled(values)[:], dtype=np.float64)
        has_value = np.isnan(filled).sum(axis=1) == 0
        if not has_value.any():
            raise ValueError("Every row of X has a NaN. Pass the rows of the fit.")
        root = _covariance_root(filled[has_value])
        # Each half counts its own signals. Given the full count, it might refine a noise as one.
        template = clone(fit).set_params(
            n_components="auto",
            nan_policy="omit" if fit.nan_policy == "raise" else fit.nan_policy,
            min_components=fit.n_components_,
            max_rank=fit.max_rank and fit.rank_,
            warm_start=False,
            n_jobs=None,
            verbose=False,
        )
        if isinstance(fit, SOBIDimension):  # The halves do not search for lags again.
            template.set_params(lags=fit.lags_, tol=max(fit.tol, _LOOSE_TOL))
        if isinstance(resolve_criterion(fit.criterion), SignFlip):
            template.set_params(criterion="robust")  # A half's count needs no second opinion.
        return cls(
            max_lag=int(fit.lags_[-1]),
            template=template,
            components=fit.components_,
            values=values,
            segment_starts=segment_starts,
            has_value=has_value,
            root=root,
        )

    def refit(self, halves: list[Half], seeds: Ints, number: int) -> Floats:
        """For one numbered half, the weights and loadings (2, k, p) of each full source's match.

        Both are zero if the half has too few sources to match it.
        """
        model = self._fit(halves[number].rows(), int(seeds[number]))
        theirs = self.root @ model.unmixing_.T
        ours = self.root @ self.components.T
        sizes = np.sqrt(np.outer(squared_lengths(ours.T), squared_lengths(theirs.T)))
        correlations = ours.T @ theirs / (sizes + TINY)
        sources, matches = linear_sum_assignment(correlations**2, maximize=True)
        signs = np.where(correlations[sources, matches] < 0, -1, 1)[:, None]
        result = np.zeros((2, *self.components.shape))
        result[0, sources] = signs * model.unmixing_[matches]
        result[1, sources] = signs * model._details.mixing_of(matches).T
        return result

    def _fit(self, rows: CompleteRows, seed: int) -> BaseDimension:
        # The other half's blocks are left out, or become gaps where a lag can reach across them.
        values, starts = rows.gather(
            self.values.__getitem__, self.segment_starts, None, self.max_lag
        )
        runs = segment_numbers(len(values), starts)
        model = clone(self.template).set_params(random_state=seed)
        with silenced():
            try:
                return model.fit(values, segments=runs)
            except ValueError:  # A rare flag can be constant in a half, which lowers its rank.
                model.set_params(min_components=0)
            try:
                return model.fit(values, segments=runs)
            except ValueError as error:
                raise ValueError(
                    f"X has too few rows to fit each half of them. For one half: {error}"
                ) from error


def _covariance_root(rows: Floats) -> Floats:
    mean, scale = mean_and_scale(rows)
    standard = (rows - mean) / (scale * np.sqrt(len(rows)))
    is_wide = len(rows) <= rows.shape[1]
    return (standard if is_wide else matrix_power(standard.T @ standard, 1 / 2)) * scale

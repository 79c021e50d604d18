"""Finding the few wild rows that the fit leaves out.

One such row can outweigh all others in a covariance. But a spike of a source must stay, be it a
heartbeat or the tail of a noise, since it shows exactly how that source is mixed. So a *glitch* is
a row that is longer than any Gaussian row would be, and that has no *company*: hardly any other
rows reach far in its direction, and it is no part of a long run.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from .._input.faults import FEWEST_ROWS, SAMPLE_ROWS
from .._input.series import ArraySeries, CompleteRows, Series, even_length, spread_evenly
from .._input.table import Table
from .._utils.findings import Finding
from .._utils.linalg import squared_lengths, whitener_of
from .._utils.messages import columns_named
from .._utils.parameters import DEFAULT_RANK_TOL
from .._utils.types import Bools, Floats, Ints
from .separation.prefilter import clipping_radius, clipping_weights, have_settled
from .settings import ROWS_PER_AXIS
from .whitening.principal_axes import Whitening

_CHANCE = 1e-3  # That a Gaussian table has a row which is long enough to be a glitch.
# The sample that shows what is ordinary has at least so many rows for each column.
_SAMPLE_ROWS_PER_COLUMN = 20
_WINDOW_CELLS = 2**16
_ROUNDS = 3  # Of Huber's iteration.
_LARGEST = 1e100  # Standardised values are cut off here, so that their squares stay finite.
# Company is more than so many rows, and than this share of all. Spikes in every 168th row have it.
_FEW_ROWS = 10
_FEW_SHARE = 0.005
# Rows are company if they reach this factor times the cube root of the far row's length.
_COMPANY_FACTOR = 2.5
# Rows whose cosine with it is larger are spikes of the same source, and need reach only a part of
# that. Otherwise the longest row of a Cauchy noise would often be a glitch, and the error triple.
_PARALLEL = 0.9
_PARALLEL_ALLOWANCE = 6
_BEYOND_GAUSSIAN = 4.5


@dataclass(frozen=True)
class _Rule:
    """What a sample of rows says about glitches."""

    centre: Floats  # (p,)
    basis: Floats  # (p, m), which whitens the centred rows, or (p,), which only standardises them
    length: float  # The least of a glitch.
    sample: Floats  # (n, m), whitened

    @np.errstate(over="ignore", invalid="ignore")
    def far_rows(self, piece: ArraySeries) -> tuple[Ints, Bools]:
        """The numbers of the rows that are long enough, and whether few others go their way."""
        numbers = [np.empty(0, dtype=np.int64)]
        is_alone = [np.empty(0, dtype=bool)]
        length = even_length(piece.n_rows, _WINDOW_CELLS // len(self.centre) + 1)
        centre = np.tile(self.centre, (length, 1))  # Subtracting a full array is far quicker.
        for start in range(0, piece.n_rows, length):
            given = piece.rows[start : start + length]
            centred: Any = given - centre[: len(given)]
            rows = centred @ self.basis if self.basis.ndim == 2 else centred * self.basis
            far = np.flatnonzero(~(squared_lengths(rows) <= self.length**2))
            far = far[~np.isnan(given[far]).any(axis=1)]
            if len(far):
                numbers.append(piece.offset + start + far)
                is_alone.append(self._lack_company(rows[far]))
        return np.concatenate(numbers), np.concatenate(is_alone)

    def _lack_company(self, rows: Floats) -> Bools:
        rows = np.nan_to_num(rows, nan=_LARGEST).clip(-_LARGEST, _LARGEST)
        lengths = np.sqrt(squared_lengths(rows))
        reaches = np.abs(self.sample @ (rows / lengths[:, None]).T)
        is_parallel = reaches > _PARALLEL * np.sqrt(squared_lengths(self.sample))[:, None]
        far = _COMPANY_FACTOR * np.cbrt(lengths)
        parallel_and_far = np.maximum(far / _PARALLEL_ALLOWANCE, _BEYOND_GAUSSIAN)
        company = np.count_nonzero(reaches > np.where(is_parallel, parallel_and_far, far), axis=0)
        return company <= max(_FEW_ROWS, _FEW_SHARE * len(self.sample))


def note_glitches(table: Table, numbers: Ints, whitening: Whitening) -> Finding:
    """Each is named with the column in which it lies furthest out."""
    sizes = np.abs(table.unpaired().take(numbers) - whitening.mean) / whitening.deviation
    columns = np.unique(np.nan_to_num(sizes).argmax(axis=1))
    where = f"row{'s' * (len(numbers) > 1)} {table.rows_named(numbers)}"
    text = f"The fit leaves out glitches in {columns_named(table.names, columns)}: {where}."
    return Finding("glitches", text, category=None)


def find_wild_cells(table: Table) -> Ints:
    """The rows that one of their values makes a glitch, in a table that has NaN in any cells."""
    values = table.in_memory()
    missing = np.isnan(values)
    sample = values[spread_evenly(len(values), SAMPLE_ROWS)]
    medians = np.nanmedian(np.where(np.isnan(sample).all(axis=0), 0, sample), axis=0)
    # A column that the sample shows no value of gets no say, since it seems constant.
    return find_glitches(replace(table, rows=np.where(missing, medians, values)), whitens=False)


def find_glitches(table: Table, *, whitens: bool = True) -> Ints:
    """Their row numbers, from one pass."""
    series = table.unpaired()
    sample, n_complete = _sample(series)
    if len(sample) < FEWEST_ROWS:
        return np.empty(0, dtype=np.int64)
    numbers, is_alone = series.reduce(_fit_rule(sample, n_complete, whitens).far_rows, _joined)

    if not len(numbers):
        return numbers
    runs = np.cumsum(np.diff(numbers, prepend=-2) > 1)
    return numbers[is_alone & (np.bincount(runs)[runs] <= _FEW_ROWS)]


def _joined(earlier: tuple[Ints, Bools], later: tuple[Ints, Bools]) -> tuple[Ints, Bools]:
    return np.append(earlier[0], later[0]), np.append(earlier[1], later[1])


def _sample(series: Series) -> tuple[Floats, int]:
    """Complete rows from all over the series, and about how many it has."""
    n_rows, n_columns = series.shape
    wanted = max(SAMPLE_ROWS, _SAMPLE_ROWS_PER_COLUMN * n_columns)
    sample = series.take(spread_evenly(n_rows, wanted))
    is_complete = np.isfinite(sample).all(axis=1)
    if n_rows <= wanted or is_complete.mean() > 0.5:
        return sample[is_complete], round(n_rows * is_complete.mean())
    complete = CompleteRows.of(series)
    numbers = complete.numbers(spread_evenly(complete.count, wanted))
    return series.take(numbers) if len(numbers) else sample[:0], complete.count


@np.errstate(over="ignore")
def _fit_rule(sample: Floats, n_rows: int, whitens: bool) -> _Rule:
    """Standardise the columns by their quantiles, and whiten them by Huber's scatter."""
    centre = _quantile(sample.T.copy(), 0.5)
    rows = np.subtract(sample, centre, out=sample)  # A wide table is its own sample: no copies.
    scale = _quantile(np.abs(rows.T, order="C"), 0.8)
    # A column that mostly holds one value gets no say.
    basis = factors = 1 / np.where(scale > 0, scale, np.inf)
    rows *= factors
    rows.clip(-_LARGEST, _LARGEST, out=rows)
    standard = rows
    rank = np.count_nonzero(scale)
    weights = np.zeros(len(rows))
    # Among few rows, a season's peaks would each have a direction of their own once whitened.
    for _ in range(_ROUNDS if whitens and 0 < ROWS_PER_AXIS * rank <= len(rows) else 0):
        last_weights, weights = weights, clipping_weights(rows, clipping_radius(rows))
        if have_settled(last_weights, weights):
            break
        clipped = standard * weights[:, None]
        scatter = clipped.T @ clipped / len(clipped)
        whitener = whitener_of(scatter, DEFAULT_RANK_TOL * scatter.trace())
        basis = factors[:, None] * whitener
        rows = standard @ whitener
        rank = whitener.shape[1]
    lengths = np.sort(np.sqrt(squared_lengths(rows)))[::-1]
    n_in_tail = max(len(rows) // 20, _FEW_ROWS)
    places = np.array([n_in_tail, max(len(rows) // 4, n_in_tail), len(rows) // 2])
    observed = np.maximum(lengths[places], 1e-3)
    gaussian = np.sqrt(chdtri(max(rank, 1), (places + 1) / len(rows)))
    tail, shoulder, usual = observed / gaussian
    # As much as the tail is heavier than a Gaussian's, it is extended by Pareto's law.
    heaviness = max(tail / shoulder, 1) ** (np.log(n_rows) / np.log(5))
    length = np.sqrt(chdtri(max(rank, 1), _CHANCE / n_rows)) * heaviness
    length *= 1 + FEWEST_ROWS / len(rows)  # Few rows give rough quantiles.
    rows /= usual
    return _Rule(centre, basis / usual, length, rows)


def _quantile(columns: Floats, share: float) -> Floats:
    """One of the values of each row of (p, n), which is sorted in place: NumPy's quickest way."""
    columns.sort()
    return columns[:, int(share * columns.shape[1])].copy()

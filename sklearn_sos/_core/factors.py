"""``max_rank="factors"``: how many common factors the columns have.

In a factor model each column is a mixture of a few common factors, plus a part of its own whose
variance is the column's *uniqueness*. Divided by the roots of their uniquenesses, the columns have
a covariance with one large eigenvalue for each factor, above a flat floor. As in Onatski's (2010)
rule, the count is the place of the last clear gap between those eigenvalues. Without the scaling,
a column that the factors hardly reach would stand above the floor, and pass for a factor.
"""

from dataclasses import replace

import numpy as np

from .._input.table import Table
from .._utils.findings import Finding, Severity
from .._utils.linalg import TINY, squared_lengths
from .._utils.messages import DimensionWarning
from .._utils.types import Floats, Ints
from .imputation.imputer import Imputer
from .settings import SourceLimits
from .shifts import table_without_shifts
from .whitening.principal_axes import Whitening
from .whitening.tables import measure, principal_axes

_FEWEST_COLUMNS = 6  # Fewer leave no floor to compare two factors with.
# A gap is the logarithm of the ratio of two neighbouring eigenvalues. A clear one has at least this
# ratio, and is so many times the mean of the next few gaps.
_LEAST_RATIO = 1.4
_OVER_NEXT_GAPS = 2.5
_N_NEXT_GAPS = 4
_CLOSE = 1.3  # A count is a close second if it would win with that bar moved by this factor.
_BEYOND_CHANCE = 8  # In units of `_chance_gaps`. Independent columns reach it in about 1% of draws.
_NEGLIGIBLE = 1e-4  # An eigenvalue. That of two columns with the correlation 0.9999.
_FEWEST_EFFECTIVE_ROWS = 10  # A component with fewer is like a random walk.
_APART = 4  # One less the correlation with the nearest other column, over that within a group.
_NEAR_COPY = 0.01  # One less the correlation.
_MOST_COMPARED = 4000  # Columns, all of whose pairs are held at once.
_EXACT = 1e-6  # The share of its variance that the other columns leave of an exact copy or total.
_TWINS = 0.8  # A partial correlation. Two columns that reach it share their own parts.
# The ridge penalty is a share of a column's variance, plus one that grows with columns over rows.
# With less, a column that its neighbours predict well gets the weight of a factor.
_PENALTY = 0.05
_PENALTY_PER_WIDTH = 0.1
# A steep trend and a loud season take up to three axes. If those leave less than this share of the
# variance, the penalty would swamp all else, and so shrinks with what they leave.
_N_LOUDEST = 3
_LITTLE_LEFT = 0.05


def limit_to_factors(
    table: Table,
    limits: SourceLimits,
    imputer: Imputer | None,
    n_values: Ints | None,
    last_count: int | None,
) -> tuple[SourceLimits, list[Finding]]:
    """The limits with the number of factors as ``max_rank``, and any doubts about that number.

    It takes a pass of its own at lag 1, so that the number does not depend on the fit's lags.
    The ``last_count`` is kept unless the data clearly speak against it.
    """
    measured = measure(table_without_shifts(table), (1,), limits)
    whitening = principal_axes(measured, limits)
    # Filled cells have no parts of their own. The imputer's covariance allows for that.
    loadings = whitening.loadings
    if imputer and n_values is not None and n_values.min() < measured.moments.n_complete:
        # The correlations of a column with few values can fake a factor.
        loadings = imputer.correlation_root() * (2 * n_values >= np.median(n_values))[:, None]
    count, findings = _count_factors(loadings, whitening, measured.moments.n_complete, last_count)
    if count < limits.least_rank > 1:
        text = (
            f"The columns of X have {count} common factor{'s' * (count > 1)}, but "
            f"{limits.least_rank} sources are asked for. So the fit adds principal axes that are "
            "no factors, and rank_ includes them."
        )
        findings.append(_doubt(text, "Lower n_components or min_components."))
    return replace(limits, max_rank=max(count, limits.least_rank), are_factors=True), findings


def _count_factors(
    loadings: Floats, whitening: Whitening, n_rows: int, last_count: int | None
) -> tuple[int, list[Finding]]:
    """From a matrix (p, m) whose product with its transpose is the columns' correlation matrix."""
    columns = _distinct_columns(loadings, n_rows)
    if len(columns) < _FEWEST_COLUMNS:
        text = (
            f"X has only {len(columns)} distinct columns, which are too few to tell common factors "
            "from the columns' own parts. So max_rank='factors' keeps every axis."
        )
        return whitening.rank, [_doubt(text, f"It needs {_FEWEST_COLUMNS}; use max_rank=None.")]

    scales = np.sqrt(_uniquenesses(loadings[columns], n_rows))[:, None]
    axes, roots, _ = np.linalg.svd(loadings[columns] / scales, full_matrices=False)
    values = np.maximum(_padded(roots**2, min(len(columns), n_rows - 2)), _NEGLIGIBLE)
    # The whitened direction of each eigenvalue, whose smoothness says how far chance moves it.
    directions = whitening.loadings[columns].T @ (axes / scales)
    n_effective = _effective_rows(directions, whitening.autocovariances[0], n_rows)
    n_effective = np.where(values > _NEGLIGIBLE, _padded(n_effective, len(values)), n_rows)
    count, second = _choose_count(_clearness(values, n_effective, len(columns)), last_count)

    if not count:
        text = (
            "The columns of X share no factor that stands out from their own parts, so "
            "max_rank='factors' keeps only the first principal axis, which may be arbitrary."
        )
        return 1, [
            _doubt(text, "Use max_rank=None or 'auto' to find the signals of single columns.")
        ]
    # A factor may wander, as a trend does. But if the next axis nearly does too, so do own parts.
    last_factor, next_axis = n_effective[count - 1 : count + 1]
    if last_factor < _FEWEST_EFFECTIVE_ROWS and next_axis < 3 * _FEWEST_EFFECTIVE_ROWS:
        text = (
            "The columns of X wander like random walks, and such columns seem to share factors "
            f"even if they are independent. So the count of {count} may be too large."
        )
        return count, [_doubt(text, "Fit the differences of X to check.")]
    text = f"A count of {second} common factor{'s' * (second > 1)} fits nearly as well as {count}."
    return count, [Finding("close second", text, category=None)] * (second > 0)


def _without_copies(loadings: Floats, columns: Ints) -> Ints:
    """One column of each small group whose members are far more alike than any other is to them.

    Such are the least, mean and greatest value at one station. A few such groups may be chance, and
    count only if their members are nearly equal.
    """
    if not _FEWEST_COLUMNS < len(columns) <= _MOST_COMPARED:
        return columns
    distances = 1 - np.abs(loadings[columns] @ loadings[columns].T) + _EXACT
    nearest = np.sort(distances, axis=1)[:, 1 : _FEWEST_COLUMNS + 1]
    is_apart = nearest[:, 1:] > _APART * nearest[:, :-1]
    reach = np.max(nearest[:, :-1] * is_apart, axis=1)
    are_copies = distances <= np.minimum(reach, reach[:, None])
    if 3 * np.tril(are_copies, -1).any(axis=1).sum() < len(columns):
        are_copies &= distances < _NEAR_COPY
    distinct = columns[~np.tril(are_copies, -1).any(axis=1)]
    return distinct if len(distinct) >= _FEWEST_COLUMNS else columns


def _distinct_columns(loadings: Floats, n_rows: int) -> Ints:
    """Those that vary, less copies and totals, even rough ones, which would pass for factors.

    Given all other columns, a copy is still correlated with its original, and a total with each of
    its terms. Of all such columns the most predictable is dropped, until none is left.
    """
    varying = _without_copies(loadings, np.flatnonzero(loadings.any(axis=1)))
    if n_rows < 2 * len(varying):  # Then any column is nearly a combination of the others.
        return varying
    correlations = loadings[varying] @ loadings[varying].T
    precision = np.linalg.inv(correlations + _EXACT / 100 * np.eye(len(varying)))
    columns = varying
    while 2 * len(columns) >= len(varying):
        diagonal = precision.diagonal()
        partial = np.abs(precision) / np.sqrt(np.outer(diagonal, diagonal)) - np.eye(len(columns))
        # Among few columns, a factor alone can make two of them look like twins.
        is_twin = (partial.max(axis=1) > _TWINS) & (len(columns) > 2 * _FEWEST_COLUMNS)
        is_redundant = is_twin | (diagonal > 1 / _EXACT)
        if not is_redundant.any():
            return columns
        worst = int(np.argmax(diagonal * is_redundant))
        others = np.arange(len(columns)) != worst
        precision = precision - np.outer(precision[worst], precision[worst]) / diagonal[worst]
        precision = precision[np.ix_(others, others)]
        columns = columns[others]
    return varying  # So many are no copies, but columns with hardly any part of their own.


def _padded(values: Floats, length: int) -> Floats:
    return np.append(values, np.zeros(length))[:length]


def _effective_rows(directions: Floats, at_lag_one: Floats, n_rows: int) -> Floats:
    """By Bartlett's formula, if each whitened direction (r, m) were an autoregression."""
    products = np.sum(directions * (at_lag_one @ directions), axis=0)
    squares = np.minimum((products / (squared_lengths(directions.T) + TINY)) ** 2, 1)
    return np.maximum(n_rows * (1 - squares) / (1 + squares), 1)


def _uniquenesses(loadings: Floats, n_rows: int) -> Floats:
    """What a ridge regression on all other columns leaves of each one (p,), plus the penalty.

    That is the inverse of the diagonal of (R + penalty I)^-1, here by Woodbury's identity. The
    penalty bounds the weight of a column that others predict exactly, as in any wide table.
    """
    values, vectors = np.linalg.eigh(loadings.T @ loadings)
    left = max(values[:-_N_LOUDEST].sum() / len(loadings), _EXACT)
    penalty = _PENALTY + _PENALTY_PER_WIDTH * len(loadings) / n_rows
    penalty *= min(left / _LITTLE_LEFT, 1)
    leverages = squared_lengths(loadings @ vectors / np.sqrt(values + penalty))
    return penalty / (1 - leverages)


def _clearness(values: Floats, n_effective: Floats, n_columns: int) -> tuple[Floats, Floats]:
    """For each count from 1, its gap if that is beyond chance, and that over a clear gap."""
    gaps = -np.diff(np.log(values))
    places = range(len(values) // 2)
    next_gaps = np.array([gaps[k + 1 : k + 1 + _N_NEXT_GAPS].sum() for k in places]) / _N_NEXT_GAPS
    gaps = gaps[places] * (values[places] > 1)  # A factor holds more than one column's own part.
    by_chance = _BEYOND_CHANCE * _chance_gaps(n_effective[1:][places], n_columns)
    needed = np.maximum(np.maximum(_OVER_NEXT_GAPS * next_gaps, np.log(_LEAST_RATIO)), by_chance)
    return gaps * (gaps > by_chance), gaps / needed


def _choose_count(clearness: tuple[Floats, Floats], last: int | None) -> tuple[int, int]:
    """The place of the last clear gap, and of a close second or 0.

    If no gap is clear, it is the widest that is beyond chance. If none is that, it is 0.
    """
    real_gaps, ratios = clearness

    def count_at(bar: float) -> int:
        if (ratios > bar).any():
            return int(np.flatnonzero(ratios > bar)[-1]) + 1
        return int(real_gaps.argmax()) + 1 if real_gaps.any() else 0

    count = count_at(1)
    others = [one for one in (count_at(1 / _CLOSE), count_at(_CLOSE)) if one not in (0, count)]
    if last and last != count and last <= len(ratios):
        is_outdone = (ratios[last:] > _CLOSE**2).any()
        if ratios[last - 1] > 1 / _CLOSE**2 and not is_outdone:
            return last, count
    return count, others[0] if others else 0


def _chance_gaps(n_rows: Floats, n_columns: int) -> Floats:
    """The relative spread of the largest eigenvalues of noise, by Tracy and Widom's law."""
    return (n_rows**-0.5 + n_columns**-0.5) ** (1 / 3) / (n_rows**0.5 + n_columns**0.5)


def _doubt(text: str, remedy: str) -> Finding:
    """Wrong axes spoil the sources themselves, so a wrapper such as the denoiser warns too."""
    return Finding("factors", text, remedy, Severity.SOURCES, DimensionWarning)

"""Counting and separating the volatile sources: the steps in their order, and what they find.

All work on the prediction errors of the whitened rows, since the squares of a smooth signal cluster
too. The direction that clusters most is taken out until a test does not reject (`clustering`),
once whatever earlier spikes predict has been removed (`echoes`). The sources are then refined
(`likelihood`). Those that only grow loud together are not counted (`common`).
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigh, null_space

from .._core.criterion import Estimate
from .._core.cut import Solution, count_kept
from .._core.separation.sources import Separation, unit_columns
from .._core.settings import SourceLimits
from .._core.shifts import without_shifts
from .._core.whitening.principal_axes import Whitened
from .._input.series import Window, history_of
from .._utils.autoregression import correlogram
from .._utils.findings import Finding, doubt
from .._utils.linalg import TINY
from .._utils.messages import SHUFFLED_ROWS, listing
from .._utils.parameters import draw_seed
from .._utils.seasons import LATEST_LAG
from .._utils.sequential import PValue
from .._utils.types import Floats, Ints, Seed
from .clustering import ShuffleTest, Strongest, clustering, strongest
from .common import n_distinct, own_clustering, sharing_groups
from .echoes import without_echo
from .errors import EXACT, prediction_errors
from .likelihood import refined, without_smooth_leaks

_SMOOTH = 0.3  # A source is smooth if its errors have less than this share of its variance.
_STEPS_BETWEEN_TESTS = 4


def find_volatile_sources(
    data: Whitened, limits: SourceLimits, alpha: float, seed: Seed, findings: list[Finding]
) -> Solution:
    """Take sources out one by one, for as long as the strongest that is left is volatile.

    The solution has the ``findings`` about the data, and then its own.
    """
    generator = np.random.default_rng(draw_seed(seed))
    rank = data.whitening.rank
    rows, segment_starts = data.rows_in_memory()
    # A shift lies in one column, so it is looked for there, and not in the whitened rows.
    is_complete = ~np.isnan(rows[:, 0])
    loadings = data.whitening.loadings
    steady = without_shifts(rows[is_complete] @ loadings.T) @ np.linalg.pinv(loadings).T
    rows[is_complete] = steady - steady.mean(axis=0)
    errors_in_time = prediction_errors(rows, segment_starts)
    errors = errors_in_time[~np.isnan(errors_in_time[:, 0])]
    # A direction that follows a rule exactly, such as a counter, has no errors.
    variances, axes = np.linalg.eigh(errors.T @ errors / len(errors))
    whitener = axes[:, variances > EXACT] / np.sqrt(variances[variances > EXACT])
    white = errors @ whitener

    # Count.
    n_wanted = min(limits.least_rank, white.shape[1])
    found, statistics, tests = _take_out(white, ShuffleTest(alpha, generator), alpha, n_wanted)
    n_volatile = sum(outcome.pvalue < alpha for outcome in tests)

    # Separate, and set aside the sources that only share one common volatility.
    n_modelled = max(n_volatile, n_wanted)
    found, n_steps = refined(white, found, n_modelled)
    strengths = own_clustering(white @ found)[:n_modelled]
    found[:, :n_modelled] = found[:, np.argsort(-strengths, kind="stable")]
    found, n_own_volatility, shared = _common_last(white, found, n_volatile, alpha, generator)

    # Go back from the errors to the rows, and sort the sources.
    directions = np.hstack([whitener @ found, axes[:, variances <= EXACT]])
    history = history_of(~np.isnan(rows[:, 0]), segment_starts)
    directions = _among_rows(np.nan_to_num(rows), history, errors, directions, n_modelled)
    strengths = _strengths(errors @ directions)
    groups = np.searchsorted([n_own_volatility, n_modelled], np.arange(rank), side="right")
    order = np.lexsort((-strengths, groups))

    places = np.argsort(order)
    counted = [
        sorted(set(places[group].tolist()) & set(range(n_own_volatility))) for group in shared
    ]
    sharing = [group for group in counted if len(group) > 1]
    doubts = [] if n_volatile else [_none_found(limits)]
    if len(segment_starts) or np.isnan(rows[:, 0]).any():
        volatile = errors_in_time @ directions[:, :n_own_volatility]
        doubts += _still_predictable(Window.of(volatile, segment_starts)) if volatile.size else []
    return Solution(
        separation=Separation(data.whitening, directions[:, order], max(n_steps, 1), True),
        strengths=strengths[order].clip(0),
        estimate=_estimate(n_own_volatility, statistics, tests, rank),
        n_kept=count_kept(limits, n_own_volatility, strengths),
        alpha=alpha,
        description=f"shuffle test of volatility, alpha={alpha:g}",
        findings=[*findings, *doubts, *_shared_volatility(sharing, n_own_volatility, n_volatile)],
    )


def _strengths(errors: Floats) -> Floats:
    """The clustering of each source's errors (n, r)."""
    # In units of its deviation, a very wild source would be a few spikes on a flat line.
    scales = np.maximum(np.sqrt(np.pi / 2) * np.abs(errors).mean(axis=0), np.sqrt(EXACT))
    return clustering(errors / scales)


def _estimate(dimension: int, statistics: list[float], tests: list[PValue], rank: int) -> Estimate:
    untested = np.full(rank - len(tests), np.nan)
    results = {
        "statistics_": np.append(statistics, untested),
        "pvalues_": np.append([outcome.pvalue for outcome in tests], untested),
    }
    marks = {q: outcome.mark for q, outcome in enumerate(tests) if outcome.mark}
    return Estimate(dimension, results, pvalue_marks=marks)


def _take_out(
    white: Floats, test: ShuffleTest, alpha: float, n_wanted: int
) -> tuple[Floats, list[float], list[PValue]]:
    """Directions (m, m) with the volatile ones first, and the tests until one does not reject."""
    rank = white.shape[1]
    directions = np.eye(rank)
    statistics = []
    tests: list[PValue] = []
    for count in range(rank):
        rest = np.linalg.qr(directions[:, count:])[0]
        if all(outcome.pvalue < alpha for outcome in tests):
            white, best, outcome = _test_without_echoes(white, rest, test, alpha)
            statistics.append(best.statistics.max())
            tests.append(outcome)
        else:
            best = strongest(white @ rest)
        if tests[-1].pvalue >= alpha and count >= n_wanted:
            break
        direction = test.most_significant(best)
        directions[:, count:] = rest @ np.column_stack([direction, null_space(direction[None])])
        # What leaks from this source into the rest would pass for another one.
        directions = refined(white, directions, count + 1, _STEPS_BETWEEN_TESTS)[0]
    return directions, statistics, tests


def _test_without_echoes(
    white: Floats, rest: Floats, test: ShuffleTest, alpha: float
) -> tuple[Floats, Strongest, PValue]:
    """Test the orthonormal directions ``rest`` (m, k), and again after removing any echo that was
    behind a rejection. The errors without those echoes come first."""
    for _ in range(rest.shape[1] + 1):
        rows = white @ rest
        best = strongest(rows)
        outcome = test(rows, best.statistics)
        if outcome.pvalue >= alpha:
            break
        direction = rest @ test.most_significant(best)
        series = white @ direction
        cleaned = without_echo(series)
        if cleaned is None:
            break
        white = white + np.outer(cleaned - series, direction)
    return white, best, outcome


def _common_last(
    white: Floats, found: Floats, n_volatile: int, alpha: float, generator: np.random.Generator
) -> tuple[Floats, int, list[Ints]]:
    """The directions in a new order, the number of those before a volatility that all the later
    ones share, and the places of each group that shares one."""
    shared = sharing_groups(white @ found[:, :n_volatile], alpha, generator)
    if not shared and n_volatile == len(found):  # Then the rest would be among the groups.
        return found, n_volatile, []
    # The largest group goes last, where it may turn out to share its volatility with the rest.
    # Among equals it is the least volatile.
    strengths = clustering(white @ found[:, :n_volatile])
    last = max(shared, key=lambda group: (len(group), -strengths[group].sum()), default=[])
    is_last = np.isin(np.arange(n_volatile), last)
    order = np.append(np.argsort(is_last, kind="stable"), np.arange(n_volatile, len(found)))
    found = found[:, order]
    places = np.argsort(order)
    n_own_volatility = n_distinct(white @ found, n_volatile, alpha, generator)
    return found, n_own_volatility, [places[group] for group in shared]


def _among_rows(
    rows: Floats, history: Ints, errors: Floats, directions: Floats, n_volatile: int
) -> Floats:
    """The directions (r, r) that were found among the errors, made fit for the whitened rows."""
    volatile, noises = np.hsplit(unit_columns(directions), [n_volatile])
    covariance = errors.T @ errors / len(errors)
    if noises.size:  # Any basis would do. In this one they are uncorrelated, and smooth or not.
        noises = np.linalg.qr(noises)[0]
        noises = noises @ eigh(noises.T @ covariance @ noises)[1]
    directions = np.hstack([volatile, noises])
    is_smooth = np.einsum("ij,ik,kj->j", directions, covariance, directions) < _SMOOTH
    for source in range(n_volatile):
        others = directions[:, is_smooth & (np.arange(len(is_smooth)) != source)]
        if others.size:
            directions[:, source] = without_smooth_leaks(
                rows, history, directions[:, source], others
            )
    return unit_columns(directions)


def _still_predictable(errors: Window) -> Iterator[Finding]:
    """An autoregression needs an unbroken past, so among gaps it cannot reach a season."""
    max_lag = min(len(errors.values) // 4, LATEST_LAG)
    sums = correlogram(errors.values, errors.segment_starts, max_lag)[1:]
    squares = correlogram(errors.values**2, errors.segment_starts, max_lag)[1:]
    scores = np.abs(sums) / np.sqrt(np.abs(squares) + 1e-9 * squares.max(initial=0) + TINY)
    if scores.max(initial=0) > 5:  # Standard errors. Chance gives that at one lag in a million.
        yield doubt(
            "still predictable",
            f"Some sources that count as volatile are autocorrelated at lag "
            f"{scores.max(axis=1).argmax() + 1}. The runs of complete rows are too short to remove "
            "that, and it can pass for volatility.",
            "Subtract the seasonal pattern first, or drop the columns with the most NaN.",
        )


def _none_found(limits: SourceLimits) -> Finding:
    text = "No volatile source found: no direction's variance clusters more than chance explains."
    advice = f"The test needs some hundreds of rows. {SHUFFLED_ROWS}"
    if limits.n_components is None and not limits.min_components:
        advice += " No source is kept, so set min_components=1 if a later step needs one."
    return doubt("no volatile source", text, advice)


def _shared_volatility(
    groups: list[list[int]], n_own_volatility: int, n_volatile: int
) -> Iterator[Finding]:
    if n_own_volatility < n_volatile:
        scope = (
            f"Beyond the first {n_own_volatility}, all sources"
            if n_own_volatility
            else "All columns of X"
        )
        outcome = "They" if n_own_volatility else "So no direction is special. They"
        yield doubt(
            "common volatility",
            f"{scope} share one common volatility. {outcome} are not counted as volatile sources, "
            "since any rotation of them would do as well.",
            "To follow that volatility, use the mean square of each row of transform_noise.",
        )
    if groups:
        named = "; ".join(listing("source", np.array(group)) for group in groups)
        yield doubt(
            "shared volatility",
            f"Some volatile sources share one common volatility ({named}), so their rotation "
            "among themselves is arbitrary.",
            "Use them together, and do not read their loadings one by one.",
        )

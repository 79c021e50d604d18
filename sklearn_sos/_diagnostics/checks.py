"""The warnings about the data, each with its detector beside its message."""

import numpy as np

from .._messages import Names, columns_named, listing, warn
from .._moments.moments import Moments
from .._moments.sample import MOST_FLAT_RUNS, Sample
from .._separation.whitening import Whitening
from .._types import Floats
from .outliers import warn_about_outliers


def check_data(moments: Moments, whitening: Whitening, names: Names) -> None:
    """Give every warning. None of them changes the fit."""
    warn_about_constants(whitening, names)
    warn_about_gaps(moments, names)
    warn_about_clocks(moments.sample, names)
    # Outliers cause the later symptoms too, and only the cause should be named.
    if not warn_about_outliers(moments, whitening, names):
        warn_about_flat_runs(moments, names)


def warn_about_constants(whitening: Whitening, names: Names) -> None:
    if whitening.constant.any():
        constant = columns_named(names, np.flatnonzero(whitening.constant))
        warn(
            f"X is constant in {constant} (up to rounding), which will take no part in any "
            "source. Drop such columns, or subtract any offset that dwarfs their variation."
        )


def warn_about_gaps(moments: Moments, names: Names) -> None:
    lost = moments.n_rows - moments.n_complete
    if 2 * lost <= moments.n_rows:
        return
    # Rows that are missing in every column, as after a gap in the record, are no column's fault.
    costly = np.flatnonzero(moments.missing > 2 * moments.missing.min() + moments.n_rows / 100)
    costly = costly[np.argsort(-moments.missing[costly], kind="stable")]
    costly = costly[5 * moments.missing[costly] >= moments.missing.max()]
    if 2 * moments.missing[costly].sum() >= lost:
        warn(
            f"NaN costs {lost:,} of the {moments.n_rows:,} rows of X, mostly through "
            f"{columns_named(names, costly)}. Drop those, or fill them with scikit-learn's "
            "IterativeImputer, to keep more rows."
        )


_FEWEST_STEPS = 12  # Fewer steps of a smooth series go one way by chance.


def warn_about_clocks(sample: Sample, names: Names) -> None:
    steps = sample.steps
    if len(steps) < _FEWEST_STEPS:
        return
    # A clock goes one way, except where it starts again.
    one_way = np.minimum((steps > 0).sum(axis=0), (steps < 0).sum(axis=0)) <= len(steps) / 10
    clocks = [
        column
        for column in np.flatnonzero(one_way).tolist()
        if _ticks(steps[:, column]) or _reads_as_time(sample.rows[:, column])
    ]
    if clocks:
        warn(
            f"X seems to hold a time or a counter in {columns_named(names, clocks)}, which will "
            "pass for the strongest signal. Drop it, or make it the index of a pandas frame."
        )


def _ticks(steps: Floats) -> bool:
    """Most steps are alike. Months differ by a tenth, and weekends interrupt."""
    usual = np.median(steps)
    return bool(usual and np.mean(np.abs(steps - usual) <= 0.11 * abs(usual)) >= 0.65)


def _reads_as_time(values: Floats) -> bool:
    """Sorted values in the range of epoch times, or of yyyy, yyyymm and so on to seconds."""
    steps, low, high = np.diff(values), values.min(), values.max()
    if low == high or (steps.min() < 0 < steps.max()):
        return False
    if any(3e8 * unit < low and high < 2.2e9 * unit for unit in (1, 1e3, 1e6, 1e9)):
        return True
    if (values % 1).any():
        return False
    for digits in range(0, 11, 2):
        if low // 10**digits >= 1800 and high // 10**digits <= 2100:
            months = values // 10 ** (digits - 2) % 100
            return not digits or bool(((months >= 1) & (months <= 12)).all())
    return False


def warn_about_flat_runs(moments: Moments, names: Names) -> None:
    """Name stretches in which a column holds one value, although it otherwise seldom repeats."""
    runs, sample, stuck = moments.flat_runs, moments.sample, []
    for column in dict.fromkeys(runs[:, 0].tolist()):
        own = runs[runs[:, 0] == column]
        starts, stops = own[:, 1], own[:, 2]
        inside = (starts <= sample.positions[:, None]) & (sample.positions[:, None] < stops)
        repeats = np.diff(sample.pairs[~inside.any(axis=1), :, column]) == 0
        # Flags and held values are flat nearly everywhere.
        if len(own) >= MOST_FLAT_RUNS or len(repeats) < max(len(inside) / 4, _FEWEST_STEPS):
            continue
        share = (repeats.sum() + 1) / (len(repeats) + 1)
        # Repeats come in clusters, as at the turns of a rounded curve, so only every fourth counts.
        chance = moments.n_rows * share ** ((stops - starts) / 4)
        if share < 0.5:
            stuck.extend(own[chance < 1e-3].tolist())
    if stuck:
        columns = sorted({column for column, _, _ in stuck})
        spans = [f"{start}:{stop}" for start, stop in sorted({tuple(run[1:]) for run in stuck})]
        where = listing("row", spans).replace("'", "").replace("row ", "rows ")
        warn(
            f"X repeats one value in {columns_named(names, columns)} over {where} (counted from "
            "0), as a stuck sensor or logger does. That can pass for a signal. If so, set those "
            "rows to NaN and use nan_policy='omit'."
        )

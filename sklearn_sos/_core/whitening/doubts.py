"""What may be wrong with a table, but has no certain mend."""

from collections.abc import Iterator

import numpy as np

from ..._utils.findings import Finding, Severity
from ..._utils.messages import IMPUTING, Names, columns_named
from ..._utils.types import Floats, Ints
from ..moments.moments import Moments
from .principal_axes import Whitening

_FEWEST_STEPS = 12  # Fewer steps of a smooth series go one way by chance.


def doubts_about_table(
    moments: Moments, whitening: Whitening, names: Names, sample: Floats
) -> Iterator[Finding]:
    yield from list(_costly_gaps(moments, names)) or _few_pairs(moments, whitening.rank)
    if whitening.constant.any():
        yield Finding(
            "constant columns",
            f"X is constant in {columns_named(names, np.flatnonzero(whitening.constant))} (up to "
            "rounding), which will take no part in any source.",
            "Drop such columns, or subtract any offset that dwarfs their variation.",
        )
    counters = _counters(sample)
    if len(counters):
        yield Finding(
            "counters",
            f"X seems to hold a time or a counter in {columns_named(names, counters)}, which will "
            "pass for the strongest source.",
            "Drop it, or make it the index of a pandas frame.",
        )


def _counters(sample: Floats) -> Ints:
    """The columns that only rise or only fall, in whole numbers or by the clock."""
    is_sorted = (sample[1:] >= sample[:-1]).all(axis=0) | (sample[1:] <= sample[:-1]).all(axis=0)
    columns = np.flatnonzero(is_sorted & (len(sample) > _FEWEST_STEPS))
    sizes = np.abs(np.diff(sample[:, columns], axis=0))
    is_whole = ~(sizes % 1).any(axis=0) & (np.count_nonzero(sizes, axis=0) > 1)
    # A sample's own steps have three lengths, and a calendar adds weekends.
    is_even = (sizes > 0).all(axis=0) & (
        sizes.max(axis=0, initial=0) < 10 * sizes.min(axis=0, initial=np.inf)
    )
    return columns[is_whole | is_even]


def _costly_gaps(moments: Moments, names: Names) -> Iterator[Finding]:
    missing = moments.missing
    lost = moments.n_rows - moments.n_complete
    # Rows that are missing in every column, as after a gap in the record, are no loss.
    if 2 * lost <= moments.n_rows or missing.min() > 0.9 * lost:
        return
    costly = np.flatnonzero(missing > 2 * missing.min() + moments.n_rows / 100)
    costly = costly[np.argsort(-missing[costly], kind="stable")]
    costly = costly[5 * missing[costly] >= missing.max()]
    text = f"NaN costs {lost:,} of the {moments.n_rows:,} rows of X"
    if 2 * missing[costly].sum() >= lost:
        text += f", mostly through {columns_named(names, costly)}."
        advice = f"Drop those, or {IMPUTING}."
    else:
        text += ", so signals may be missed."
        advice = f"Drop the emptiest columns, or {IMPUTING}."
    yield Finding("costly gaps", text, advice)


def _few_pairs(moments: Moments, rank: int) -> Iterator[Finding]:
    """All lags count alike in the rotation, so one with far fewer pairs fills it with chance."""
    n_pairs = moments.n_pairs
    # With under 50 pairs for each source, chance gives some direction an autocorrelation of 0.2.
    too_few = np.clip(50 * rank, moments.n_complete / 16, moments.n_complete / 5)
    if moments.effective_lengths.min() < too_few:
        yield Finding(
            "few pairs",
            f"X has {moments.n_complete:,} complete rows, but only {n_pairs.min():,.0f} pairs of "
            f"rows at lag {moments.lags[n_pairs.argmin()]}, since both rows of a pair must be "
            "complete and in one segment. So the autocorrelations there are largely chance, which "
            "distorts the sources and can add signals.",
            "Use lags that are well within most unbroken runs of rows.",
            Severity.SOURCES,
        )

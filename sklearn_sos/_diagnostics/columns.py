"""Warnings about data that gives an answer, but perhaps not the one that was meant."""

import numpy as np

from .._moments.moments import Moments
from .._separation.whitening import Whitening
from .._warnings import warn
from .._wording import Names, columns_named, listing
from .glitches import dominant_rows


def warn_about_data(moments: Moments, whitening: Whitening, names: Names) -> None:
    if whitening.constant.any():
        constant = columns_named(names, np.flatnonzero(whitening.constant))
        warn(
            f"X is constant in {constant} (up to rounding), which will take no part in any "
            "source. Drop such columns, or subtract any offset that dwarfs their variation."
        )
    _warn_about_gaps(moments, names)
    _warn_about_glitches(moments, whitening)


def _warn_about_gaps(moments: Moments, names: Names) -> None:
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
            f"{columns_named(names, costly)}. Drop or fill those to keep more rows."
        )


def _warn_about_glitches(moments: Moments, whitening: Whitening) -> None:
    suspects = moments.suspects
    if not len(suspects.values):
        return
    whitened = (suspects.values - whitening.mean) @ whitening.whitener
    rows = np.sort(suspects.positions[dominant_rows(whitened, moments.n_complete)])
    if len(rows):
        warn(
            f"The covariance of X is dominated by {listing('row', rows)} (counted from 0), so "
            "some sources will describe nothing else. If such rows are glitches, set them to NaN "
            "and use nan_policy='omit'."
        )

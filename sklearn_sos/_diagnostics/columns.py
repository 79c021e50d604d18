"""Columns that add nothing, or that cost most of the rows."""

import numpy as np

from .._moments.moments import Moments
from .._separation.whitening import Whitening
from .._warnings import warn
from .._wording import Names, columns_named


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

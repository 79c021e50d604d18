"""The warnings about the data, each with its detector beside its message."""

from .._moments.leverage import Suspects
from .._moments.moments import Moments
from .._moments.sample import Sample, take_sample
from .._separation.whitening import Whitening
from .._types import Rows
from .._wording import Names
from .clocks import warn_about_clocks
from .columns import warn_about_constants, warn_about_gaps
from .fill_values import warn_about_fill_values
from .glitches import warn_about_glitches
from .rounding import warn_about_rounding

_COLUMNS_AT_ONCE = 2000


def warn_about_data(moments: Moments, whitening: Whitening, names: Names) -> None:
    warn_about_constants(whitening, names)
    warn_about_gaps(moments, names)
    warn_about_clocks(moments.sample, names)
    # Wild rows cause the later symptoms too, and only the cause should be named.
    filled = warn_about_fill_values(moments.sample, moments.suspects, moments.n_complete, names)
    if not filled and not warn_about_glitches(moments, whitening):
        warn_about_rounding(moments, whitening)


def warn_about_wide_data(
    rows: Rows, columns: Whitening, moments: Moments, axes: Whitening, names: Names
) -> None:
    """The same for a table that was reduced to principal axes, which the moments are of."""
    warn_about_constants(columns, names)
    warn_about_gaps(moments, names)
    whole, filled = take_sample(rows), False
    for first in range(0, len(names), _COLUMNS_AT_ONCE):
        some = slice(first, first + _COLUMNS_AT_ONCE)
        sample = Sample(whole.pairs[:, :, some], whole.positions)
        warn_about_clocks(sample, names[some])
        nobody = Suspects(sample.rows[:0], sample.positions[:0])
        filled = filled or warn_about_fill_values(sample, nobody, moments.n_complete, names[some])
    if not filled:
        warn_about_glitches(moments, axes)

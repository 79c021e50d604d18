"""The warnings about the data, each with its detector beside its message."""

from .._moments.moments import Moments
from .._separation.whitening import Whitening
from .._wording import Names
from .clocks import warn_about_clocks
from .columns import warn_about_constants, warn_about_gaps
from .fill_values import warn_about_fill_values
from .glitches import warn_about_glitches
from .rounding import warn_about_rounding


def warn_about_data(moments: Moments, whitening: Whitening, names: Names) -> None:
    warn_about_constants(whitening, names)
    warn_about_gaps(moments, names)
    warn_about_clocks(moments.sample, names)
    # Wild rows cause the later symptoms too, and only the cause should be named.
    if not warn_about_fill_values(moments, names) and not warn_about_glitches(moments, whitening):
        warn_about_rounding(moments, whitening)

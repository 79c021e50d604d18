"""The number of signals that a test or another rule finds, and the figures behind it."""

from dataclasses import dataclass, field

import numpy as np

from .._utils.findings import Finding

# The fitted attributes that have an entry for each number q of signals. Each criterion gives some
# of them. Beside each are the title and the format of its column in the summary.
RESULTS = {
    "statistics_": ("statistic", ".5g"),
    "dof_": ("dof", "d"),
    "pvalues_": ("p-value", ".3g"),
    "ladle_curve_": ("ladle", ".4f"),
}


@dataclass(frozen=True)
class Estimate:
    """A criterion's answer."""

    dimension: int
    results: dict[str, np.ndarray]  # Some of the `RESULTS`.
    doubts: tuple[Finding, ...] = ()  # About the count, and so only where that decides anything.
    # By q, for p-values that are not exact: "<=" for a bound, "~" for a rough estimate.
    pvalue_marks: dict[int, str] = field(default_factory=dict)
    n_axes: int | None = None  # If all signals were found among so many leading principal axes.
    # (r, dimension): where the test has found the signals, if it looked for them itself. The basis
    # is orthonormal in the coordinates of the prepared series.
    span: np.ndarray | None = None

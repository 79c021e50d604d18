"""The number of signals that a test or another rule finds, and the figures behind it."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .._utils.findings import Finding


@dataclass(frozen=True)
class Result:
    """The name of an array that has an entry for each number q of signals, and how to show it."""

    attribute: str  # Its name on the fitted estimator.
    title: str  # Its column in the summary.
    format: str
    drawn_as: Literal["pvalues", "curve"] | None = None


STATISTICS = Result("statistics_", "statistic", ".5g")
DOF = Result("dof_", "dof", "d")
PVALUES = Result("pvalues_", "p-value", ".3g", "pvalues")
LADLE_CURVE = Result("ladle_curve_", "ladle", ".4f", "curve")


@dataclass(frozen=True)
class Estimate:
    """A criterion's answer."""

    dimension: int
    results: dict[Result, np.ndarray]
    doubts: tuple[Finding, ...] = ()  # About the count, and so only where that decides anything.
    # By q, for p-values that are not exact: "<=" for a bound, "~" for a rough estimate.
    pvalue_marks: dict[int, str] = field(default_factory=dict)
    n_axes: int | None = None  # If all signals were found among so many leading principal axes.
    # (r, dimension): where the test has found the signals, if it looked for them itself. The basis
    # is orthonormal in the coordinates of the prepared series.
    span: np.ndarray | None = None

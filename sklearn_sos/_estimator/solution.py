"""From moments to a solution: whitening, rotation, criterion, cut."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._criteria import CRITERIA
from .._criteria.base import Evidence, Result
from .._diagnostics.extremes import doubts_about_extremes
from .._moments.moments import Moments
from .._moments.recording import Recording
from .._separation.joint_diagonalize import warn_unconverged
from .._separation.sources import Separation
from .._separation.whitening import Whitening, whiten
from .._types import Floats
from .._warnings import DimensionWarning, warn
from .._wording import Names
from .settings import Settings
from .sufficiency import check_moments, check_rank


@dataclass(frozen=True)
class Solution:
    """All that a fit found. It is replaced whole, so its parts always belong together."""

    attributes: Mapping[str, Any]  # By their names on the estimator, the criterion's included.
    log_determinant: float  # Of the unmixing.
    strengths: Floats
    shared_noise: bool
    # The score must cover what max_rank has cut off: its directions, and each column's 1 / scale.
    left_out: tuple[int, Floats] | None
    # set_params can change these after the fit; summaries and plots need the ones that ran.
    criterion: str
    description: str
    alpha: float

    def __getitem__(self, attribute: str) -> Any:
        return self.attributes[attribute]

    @property
    def results(self) -> dict[Result, np.ndarray]:
        return {result: self[result.attribute] for result in CRITERIA[self.criterion]._results}


def checked_whitening(moments: Moments, settings: Settings, names: Names) -> Whitening:
    """Raise ValueError if the data cannot give the answer that was asked for."""
    check_moments(moments, names, settings.max_rank is not None)
    whitening = whiten(moments, settings.rank_tol, settings.most_axes(moments.n_complete))
    check_rank(whitening, settings.required_count, moments.n_complete)
    return whitening


def solve(
    moments: Moments,
    whitening: Whitening,
    settings: Settings,
    recording: Recording | None,
    columns: Whitening | None = None,
) -> Solution:
    """``columns`` is the whitening of the user's table, if the others are of its principal axes."""
    options, criterion = settings.options, settings.criterion
    evidence = Evidence(moments, whitening, options, recording)
    verdict = criterion._decide(evidence)
    separation = verdict.separation or evidence.separation
    if columns is not None:
        whitening, oblique = columns, separation.strengths if options.shared_noise else None
        separation = Separation.along(columns, separation.rotation, separation, oblique)
    if not separation.converged:
        warn_unconverged(options.solver.max_iter)
    strengths = separation.strengths
    ratio = strengths / (strengths.sum() or 1)
    kept = _count_kept(settings, verdict.dimension, ratio)
    doubts = list(verdict.doubts)
    if settings.n_components is None:
        doubts += doubts_about_extremes(
            verdict.dimension, kept, whitening.rank, criterion._name, options.shared_noise
        )
    if doubts:
        warn(" ".join(doubts), DimensionWarning)
    attributes = {
        "n_components_": kept,
        "signal_dimension_": verdict.dimension,
        "rank_": whitening.rank,
        "mean_": whitening.mean,
        "n_iter_": separation.n_iter,
        "components_": separation.unmixing[:kept].copy(),
        "mixing_": separation.mixing[:, :kept].copy(),
        "unmixing_": separation.unmixing,
        "autocorrelations_": separation.autocorrelations,
        "autocorrelation_ratio_": ratio,
        **{result.attribute: values for result, values in verdict.results.items()},
    }
    obliquity = np.linalg.slogdet(separation.rotation)[1] if options.shared_noise else 0
    return Solution(
        attributes,
        whitening.log_determinant + float(obliquity),
        strengths,
        options.shared_noise,
        (whitening.n_left_out, ~whitening.constant / whitening.deviation)
        if whitening.n_left_out
        else None,
        criterion._name,
        criterion._describe(options) + ", shared noise" * options.shared_noise,
        options.alpha,
    )


def _count_kept(settings: Settings, dimension: int, ratio: Floats) -> int:
    wanted = settings.n_components
    if isinstance(wanted, float):
        return min(int(np.searchsorted(ratio.cumsum(), wanted - 1e-12)) + 1, len(ratio))
    if wanted is not None:
        return wanted
    return max(dimension, settings.min_components)

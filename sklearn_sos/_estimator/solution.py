"""From moments to fitted attributes: whitening, rotation, criterion, cut."""

from typing import Any

import numpy as np

from .._criteria.base import Evidence
from .._diagnostics.cautions import warn_about_data
from .._moments.moments import Moments, Recording
from .._separation.joint_diagonalize import warn_unconverged
from .._separation.sources import separate
from .._separation.whitening import Whitening, whiten
from .._types import Floats
from .._warnings import warn
from .._wording import Names
from .settings import Settings
from .sufficiency import check_moments, check_rank

SOLVED_ATTRIBUTES = frozenset(
    {
        "n_components_",
        "signal_dimension_",
        "rank_",
        "mean_",
        "n_iter_",
        "components_",
        "mixing_",
        "unmixing_",
        "autocorrelations_",
        "autocorrelation_ratio_",
        "statistics_",
        "dof_",
        "pvalues_",
        "ladle_curve_",
        "_log_determinant",
        "_decided_by",
    }
)


def checked_whitening(moments: Moments, settings: Settings, names: Names) -> Whitening:
    """Raise ValueError if the data cannot give the answer that was asked for."""
    check_moments(moments, names)
    whitening = whiten(moments, settings.rank_tol)
    check_rank(whitening, settings.required_count)
    return whitening


def solve(
    moments: Moments,
    whitening: Whitening,
    settings: Settings,
    names: Names,
    recording: Recording | None,
) -> dict[str, Any]:
    options = settings.options
    warn_about_data(moments, whitening, names)
    separation = separate(whitening, options.tol, options.max_iter)
    if not separation.converged:
        warn_unconverged(options.max_iter)
    verdict = settings.criterion.decide(Evidence(moments, separation, options, recording))
    strengths = separation.strengths
    ratio = strengths / (strengths.sum() or 1)
    kept = _count_kept(settings, verdict.dimension, ratio)
    return {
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
        **verdict.attributes,
        "_log_determinant": whitening.log_determinant,
        # set_params can change these after the fit; summaries and plots need the ones that ran.
        "_decided_by": {
            "criterion": settings.criterion.name,
            "strategy": options.strategy,
            "alpha": options.alpha,
        },
    }


def _count_kept(settings: Settings, dimension: int, ratio: Floats) -> int:
    wanted = settings.n_components
    if isinstance(wanted, float):
        return min(int(np.searchsorted(ratio.cumsum(), wanted - 1e-12)) + 1, len(ratio))
    if wanted is not None:
        return wanted
    if not dimension and not settings.min_components:
        warn(
            "No signal found: X looks like white noise at these lags, so transform will return "
            "zero columns. Set min_components=1 if a later step needs one, try other lags, and "
            "check that the rows were not shuffled."
        )
    return max(dimension, settings.min_components)

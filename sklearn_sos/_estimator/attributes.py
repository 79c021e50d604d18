"""The fitted attributes that follow from a solution."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.criterion import RESULTS
from .._core.cut import Solution, shares
from .._core.separation.sources import joint_loadings, variance_kept, variance_ratios
from .._core.warm_start import LastFit
from .._utils.findings import DECOMPOSITION
from .._utils.types import Bools, Floats, Ints

# A fit drops all of these before it sets its own. A stream finds them only when one is read.
SOLUTION_ATTRIBUTES = frozenset(
    {
        "n_components_",
        "signal_dimension_",
        "rank_",
        "n_iter_",
        "mean_",
        "components_",
        "mixing_",
        "unmixing_",
        "explained_variance_ratio_",
        "autocorrelations_",
        "autocorrelation_ratio_",
        "previous_index_",
        "_details",
        *RESULTS,
    }
)


@dataclass(frozen=True)
class Details:
    """What the summary, the plots and the score need of a fit, beside its public attributes."""

    strengths: Floats  # (r,)
    is_signal: Bools  # (r,)
    # The mixing of all sources is the columns' standard deviations (p,) times the loadings (p, r).
    deviations: Floats
    loadings: Floats
    correlations: Floats | None  # Of the sources. None if they are uncorrelated.
    variance_kept: Floats  # (p,): each column's R² on the kept sources
    log_determinant: float  # Of the unmixing.
    # The score must cover the axes that were cut off: their number, and each column's 1 / scale.
    left_out: tuple[int, Floats] | None
    # set_params can change the parameters after the fit, so these are the ones that ran.
    shared_noise: bool
    alpha: float
    description: str
    pvalue_marks: dict[int, str]  # See `Estimate`.
    doubts: tuple[str, ...]  # The text of each of the fit's warnings.
    notes: tuple[str, ...]  # What it has mended without one.

    def mixing_of(self, sources: Ints) -> Floats:
        """The `joint_loadings` (p, m) of some sources, kept or not, in the columns' units."""
        return joint_loadings(self.loadings, self.correlations, sources) * self.deviations[:, None]


def unmixing_attributes(solution: Solution) -> dict[str, Any]:
    """Those of every estimator that unmixes a table."""
    separation = solution.separation
    estimate = solution.estimate
    whitening = separation.whitening
    unmixing = separation.unmixing
    loadings = separation.loadings
    correlations = separation.correlations
    kept_loadings = joint_loadings(loadings, correlations, np.arange(solution.n_kept))
    # This gives the axes that were cut off a mean variance of 1.
    scale = np.where(whitening.constant, 0, 1 / whitening.deviation / whitening.left_out_mean**0.5)
    details = Details(
        strengths=solution.strengths,
        is_signal=solution.is_signal,
        deviations=whitening.deviation,
        loadings=loadings,
        correlations=correlations,
        variance_kept=variance_kept(loadings, correlations, kept_loadings),
        log_determinant=whitening.log_determinant + np.linalg.slogdet(separation.directions)[1],
        left_out=(whitening.n_left_out, scale) if whitening.n_left_out else None,
        shared_noise=bool(solution.noise and solution.noise.is_coloured),
        alpha=solution.alpha,
        description=solution.description,
        pvalue_marks=estimate.pvalue_marks,
        doubts=tuple(DECOMPOSITION.message(one) for one in solution.findings if one.category),
        notes=tuple(one.text for one in solution.findings if not one.category),
    )
    return {
        "n_components_": solution.n_kept,
        "signal_dimension_": estimate.dimension,
        "rank_": whitening.rank,
        "n_iter_": separation.n_iter,
        "mean_": whitening.mean,
        "components_": unmixing[: solution.n_kept].copy(),
        "mixing_": kept_loadings * whitening.deviation[:, None],
        "unmixing_": unmixing,
        "explained_variance_ratio_": variance_ratios(loadings, correlations),
        **estimate.results,
        "_details": details,
    }


def autocorrelation_attributes(solution: Solution) -> dict[str, Any]:
    """All those of SOBIDimension and AMUSEDimension."""
    attributes = unmixing_attributes(solution)
    attributes["autocorrelations_"] = solution.separation.autocorrelations
    attributes["autocorrelation_ratio_"] = shares(solution.strengths)
    if solution.previous_index is not None:
        attributes["previous_index_"] = solution.previous_index
    return attributes


def last_fit_of(attributes: dict[str, Any]) -> LastFit:
    constant = ~attributes["unmixing_"].any(axis=0)
    details = attributes["_details"]
    return LastFit(attributes["components_"], details.deviations, constant, details.loadings)

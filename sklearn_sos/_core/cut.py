"""The cut between kept and discarded sources, and the solution that ends a fit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.findings import Finding, Severity, doubt
from .._utils.messages import SHUFFLED_ROWS, DimensionWarning
from .._utils.types import Bools, Floats, Ints
from .criterion import Estimate
from .separation.noise import NoiseModel
from .separation.sources import Separation
from .settings import Settings, SourceLimits
from .warm_start import Cut

_MOST_SIGNALS_WITHOUT_NOISE = 4  # If there are so few sources, all may well be signals.


@dataclass(frozen=True)
class Solution:
    """All that a fit found. The estimator copies it into its attributes."""

    separation: Separation
    strengths: Floats  # (r,), by which the sources are sorted
    estimate: Estimate
    n_kept: int
    alpha: float
    description: str  # For the heading of the summary.
    findings: list[Finding]
    # With warm_start, each kept source's position in the last fit.
    previous_index: Ints | None = None
    # With warm_start, each source's position in the order of strength, which the tests speak of.
    fresh_places: Ints | None = None
    noise: NoiseModel | None = None  # If the sources were found by their autocorrelations.

    @property
    def is_signal(self) -> Bools:
        places = np.arange(len(self.strengths)) if self.fresh_places is None else self.fresh_places
        return places < self.estimate.dimension


def shares(strengths: Floats) -> Floats:
    return strengths / (strengths.sum() or 1)


def count_kept(limits: SourceLimits, dimension: int, strengths: Floats) -> int:
    wanted = limits.n_components
    if isinstance(wanted, float):
        n_below_share = np.searchsorted(shares(strengths).cumsum(), wanted - 1e-12)
        return min(int(n_below_share) + 1, len(strengths))
    if wanted is not None:
        return wanted
    return max(dimension, limits.min_components)


def allowed_cut(limits: SourceLimits, dimension: int, n_kept: int, rank: int) -> Cut:
    """Which sources warm_start may keep: any signal for a stronger one, but no noise for one."""
    if isinstance(limits.n_components, float):  # Only the strongest hold the share.
        return Cut(n_kept, n_required=n_kept, n_eligible=n_kept, has_fixed_places=False)
    is_fixed = limits.n_components is not None
    if n_kept > dimension:  # All signals, and any noises.
        return Cut(n_kept, n_required=dimension, n_eligible=rank, has_fixed_places=is_fixed)
    n_required = dimension if n_kept == dimension else 0
    return Cut(n_kept, n_required=n_required, n_eligible=dimension, has_fixed_places=is_fixed)


def doubts_about_count(
    estimate: Estimate, n_kept: int, noise: NoiseModel, settings: Settings
) -> Iterator[Finding]:
    """The criterion's own, and those about answers of no use: no source kept, or all of them."""
    if not estimate.dimension:
        yield _no_signal(noise, n_kept)
    if settings.limits.n_components is not None:  # Then the criterion's count decides nothing.
        return
    yield from estimate.doubts
    rank = noise.data.whitening.rank
    has_no_noise = estimate.dimension == rank - noise.fewest_noises
    if has_no_noise and rank > _MOST_SIGNALS_WITHOUT_NOISE and not settings.limits.are_factors:
        advice = (
            "If each column has an autocorrelated part of its own, as in most real tables, "
            f"max_rank='factors'{' with white noise' * noise.is_coloured} finds the few signals "
            "that they share. To prepare X for a model, use SignalReducer."
        )
        if not settings.is_robust:
            advice = f"If its variance changes, use criterion='robust'. {advice}"
        yield doubt("no noise", noise.without_noises.format(rank=rank), advice)


def _no_signal(noise: NoiseModel, n_kept: int) -> Finding:
    """It has a high severity, since a denoiser would then return nothing but the means."""
    text = f"No signal found: {noise.without_signals} at these lags"
    remedy = f"Try other lags. {SHUFFLED_ROWS}"
    if not n_kept:
        text += ", so no source is kept"
        remedy += " Set min_components=1 if a later step needs a source."
    return Finding("no signal", f"{text}.", remedy, Severity.SOURCES, DimensionWarning)

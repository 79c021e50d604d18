"""``warm_start``: keeping the last fit's sources in their places, as far as the new data allow.

Each old source is matched to a new one by their correlation on the new rows. Two sources with
nearly the same autocorrelations can be turned into each other at next to no cost, and a fresh fit
turns them by chance. So each pair is then turned back towards the old sources: hardly at all if the
data fix its angle, and nearly all the way if they do not.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._utils.autoregression import LONGEST_ORDER
from .._utils.linalg import TINY, squared_lengths
from .._utils.types import Bools, Floats, Ints
from .separation.noise import NoiseModel
from .separation.rotation import turned
from .separation.sources import Separation, unit_columns

_LEAST_CORRELATION = 0.5  # With less, a source is not the old one, but a new one.
# In radians: how far a true angle is expected to move between two fits. As in Kalman's filter, a
# pair follows the data if its standard error is smaller than this, and else follows the last fit.
_DRIFT = 0.05
_MOST_ERRORS = 3  # No pair is turned by more standard errors.
# An old source is implausible, and not turned towards, if this share of its variance lies in new
# sources that are more than `_FAR` standard errors away.
_MOST_FAR_SHARE = 0.2
_FAR = 2
_N_LEADING = 5  # The old source in this place counts a quarter as much as the first.
_N_STEPS = 10
_DAMPING = 0.7  # All pairs move at once, and a full step would overshoot.

_FEWEST_FREQUENCIES = 256
# Neighbouring lags err alike, and the rotation absorbs what they share, so what is left understates
# the error. With this factor, exact mixtures still go mostly by the formula.
_MISFIT_FACTOR = 3
_SHRINKAGE = 0.999  # On the autocorrelations. Those of an exact cycle give singular equations.


class LastFit(NamedTuple):
    """What is needed of the fit that is followed."""

    components: Floats  # (k, p)
    deviations: Floats  # (p,), of its columns
    constant: Bools  # (p,)
    loadings: Floats  # (p, r), of all its sources on the standardised columns

    def components_without(self, constant: Bools) -> Floats:
        """The best weights (k, p) for its sources, if these columns (p,) have stopped varying."""
        if not (constant & ~self.constant).any():
            return self.components
        # Its sources times the loadings are the other columns, so least squares recovers them.
        alive = self.loadings * ~constant[:, None]
        return np.linalg.pinv(np.nan_to_num(alive))[: len(self.components)] / self.deviations


class Cut(NamedTuple):
    """Which of the sources, in their fresh order, may be kept."""

    n_kept: int
    n_required: int  # The first so many must be.
    n_eligible: int  # Only the first so many may be.
    has_fixed_places: bool  # Whether a new source takes the place of one that has gone.


class FollowedSources(NamedTuple):
    separation: Separation
    old_places: Ints  # Of the kept sources; -1 for a new one.
    fresh_places: Ints  # Of all sources, in a fit that follows nothing.


def follow(start: Separation, noise: NoiseModel, previous: Floats, cut: Cut) -> FollowedSources:
    """The sources that follow the ``previous`` components (k, p)."""
    whitening = start.whitening
    old = (previous * whitening.deviation @ whitening.axes * np.sqrt(whitening.variances)).T
    # Under a filter, only the prefiltered series show how alike two sources are.
    coordinates, matrices = noise.prefiltered
    sources = unit_columns(np.linalg.solve(coordinates, start.directions * start.signs))
    targets: Floats = np.linalg.solve(coordinates, old).astype(np.float64)
    targets /= np.sqrt(squared_lengths(targets.T)) + TINY

    # Where not all old sources can be followed, the leading ones come first.
    priorities = 1 / (1 + np.arange(len(previous)) / _N_LEADING) ** 2
    correlations = sources[:, : cut.n_eligible].T @ targets
    matched, places = linear_sum_assignment(correlations**2 * priorities, maximize=True)

    lags = noise.data.moments.lags
    errors = np.sqrt(angle_variances(sources.T @ matrices @ sources, lags, noise.n_effective))
    goal = np.zeros_like(sources)  # Each match's old source, as a combination of the new ones.
    goal[:, matched] = np.linalg.solve(sources, targets[:, places])
    goal *= np.sign(goal.diagonal()) / np.maximum(np.sqrt(squared_lengths(goal.T)), 1)
    is_plausible = _still_plausible(goal, errors)
    if not is_plausible.any() and cut.n_eligible > cut.n_kept:  # Then any match is by chance.
        return follow(start, noise, previous, cut._replace(n_eligible=cut.n_kept))
    pulls = np.zeros(whitening.rank)
    pulls[matched] = priorities[places] * is_plausible[matched]
    followed = unit_columns(sources @ _rotation_towards(goal, pulls, errors))
    is_same = np.abs(np.sum(followed[:, matched] * targets[:, places], 0)) >= _LEAST_CORRELATION
    matched = matched[is_same]
    places = places[is_same]

    old_places = np.full(whitening.rank, -1)
    old_places[matched] = places
    order = _order(old_places, cut)
    old_places = old_places[order[: cut.n_kept]]
    directions = unit_columns(coordinates @ followed)[:, order]
    # A new source in an old place also keeps its sign, which is as good as the other.
    references = np.where(old_places < 0, np.arange(cut.n_kept), old_places)
    signed = np.flatnonzero(references < old.shape[1])
    agreement = np.sum(directions[:, signed] * old[:, references[signed]], axis=0)
    separation = replace(start, directions=directions, distances=noise.distances(directions))
    signs = separation.signs.copy()
    signs[signed] = np.where(agreement < 0, -1, 1)
    return FollowedSources(replace(separation, given_signs=signs), old_places, order)


def _still_plausible(goal: Floats, errors: Floats) -> Bools:
    """Whether the new data agree with each old source (r,). If most do not, none is trusted."""
    unexplained = np.maximum(goal**2 - (_FAR * errors) ** 2, 0)
    np.fill_diagonal(unexplained, 0)
    is_plausible = unexplained.sum(axis=0) < _MOST_FAR_SHARE
    is_plausible &= goal.any(axis=0)
    return is_plausible & (2 * is_plausible.sum() > goal.any(axis=0).sum())


def _rotation_towards(goal: Floats, pulls: Floats, errors: Floats) -> Floats:
    """A rotation (r, r) whose columns are near those of ``goal``, each with a weight in ``pulls``.

    It maximises their inner products, less half of each angle's square, weighted by `_DRIFT` over
    its standard error, squared. The steps are Newton's, with a diagonal Hessian.
    """
    rank = len(goal)
    curvatures = pulls + pulls[:, None] + TINY
    limits = _MOST_ERRORS * errors
    penalties = (_DRIFT / errors) ** 2
    angles = np.zeros((rank, rank))
    rotation = np.eye(rank)
    for _ in range(_N_STEPS):
        overlap = rotation.T @ goal * pulls
        slopes = (overlap - overlap.T) / curvatures - penalties * angles
        angles = np.clip(angles + _DAMPING * slopes / (1 + penalties), -limits, limits)
        rotation = turned(np.eye(rank), angles)
    return rotation


def _order(old_places: Ints, cut: Cut) -> Ints:
    """The fresh sources' numbers in their new order, from each one's old place or -1."""
    rank = len(old_places)
    numbers = np.arange(rank)
    is_new = old_places < 0
    seniority = np.where(is_new, rank + old_places.max() + 1 + numbers, old_places)
    kept = np.lexsort((seniority, numbers >= cut.n_required))[: cut.n_kept]
    kept = kept[np.argsort(seniority[kept])]
    if cut.has_fixed_places:
        stays = ~is_new[kept] & (old_places[kept] < cut.n_kept)
        places = np.full(cut.n_kept, -1)
        places[old_places[kept[stays]]] = kept[stays]
        places[places < 0] = kept[~stays]
        kept = places
    return np.concatenate([kept, np.setdiff1d(numbers, kept)])


def angle_variances(rotated: Floats, lags: Ints, n_rows: float) -> Floats:
    """From the sources' autocorrelation matrices (L, r, r), the variance (r, r) of each angle.

    With a and b the autocorrelations (L,) of two sources, SOBI turns them until the sum over the
    lags of (a - b) times their cross-correlation is zero. The angle's variance is that of this sum,
    over the square of |a - b|². By Bartlett's formula, the sum has the variance

        the mean over the frequencies w of  f(w) g(w) W(w)² / n,

    where f and g are the spectra, and W(w) is the sum of (a - b) (cos(w lag) - (a + b) / 2). The
    last term is due to the whitening. No rows are needed, so it serves a stream too.
    """
    autocorrelations = np.einsum("lii->il", rotated)
    count = max(_FEWEST_FREQUENCIES, 2 * int(lags[-1]))
    frequencies = np.pi * (np.arange(count) + 0.5) / count
    spectra = _spectra(autocorrelations, lags, frequencies)
    # W is the difference of one such function for each source.
    weights = autocorrelations @ np.cos(np.outer(lags, frequencies))
    weights -= squared_lengths(autocorrelations)[:, None] / 2
    squares = (spectra * weights**2) @ spectra.T
    products = (spectra * weights) @ (spectra * weights).T
    by_formula = (squares + squares.T - 2 * products) / count / n_rows

    inner = autocorrelations @ autocorrelations.T
    distances = np.maximum(inner.diagonal() + inner.diagonal()[:, None] - 2 * inner, 0)
    # Real tables are no exact mixtures, and the cross-correlations that are left show by how much.
    misfit = np.einsum("lij,lij->ij", rotated, rotated) / max(len(lags) - 1, 1)
    by_misfit = _MISFIT_FACTOR * misfit * distances
    # The sums at a lag miss so many rows at the ends. That alone sets the phase of an exact cycle.
    by_ends = (lags[-1] / n_rows) ** 2 * distances
    return (np.maximum(by_formula, by_misfit) + by_ends + TINY) / (distances**2 + TINY)


def _spectra(autocorrelations: Floats, lags: Ints, frequencies: Floats) -> Floats:
    """Spectra (r, F) with the mean 1: autoregressions on the lags 1, 2, ... that are known."""
    order = min(int(np.count_nonzero(lags == np.arange(1, len(lags) + 1))), LONGEST_ORDER)
    known = np.insert(_SHRINKAGE * autocorrelations[:, :order], 0, 1, axis=1)
    distances = np.abs(np.arange(order) - np.arange(order)[:, None])
    slopes = np.linalg.solve(known[:, distances], known[:, 1:, None])[..., 0]
    gains = 1 - slopes @ np.exp(-1j * np.outer(lags[:order], frequencies))
    spectra = 1 / (np.abs(gains) ** 2 + TINY)
    return spectra / spectra.mean(axis=1, keepdims=True)

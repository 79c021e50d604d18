"""The method, in order: whiten, diagonalize, test, refine, cut.

The first three steps are those of Virta and Nordhausen's paper. With C[0] the covariance of the
rows and C[lag] their symmetrised autocovariances, its formulas are these:

1. Whiten: H[lag] = V' C[lag] V, where V' C[0] V = I.
   See `whiten_moments` in whitening/principal_axes.py.
2. Diagonalize: the orthogonal U maximises the sum over the lags of |diag(U' H[lag] U)|².
   See `find_rotation` in separation/rotation.py, which `NoiseModel.diagonalize` calls.
3. Test: if there are only q signals, the sum over the lags of T |(U' H[lag] U)[q:, q:]|² has a
   chi-square distribution. See `chi_square_test` in _criteria/asymptotic.py.

The default test is of the same hypotheses, but takes the largest eigenvalue of those matrices in
place of their sum of squares. See _criteria/robust.py.
"""

from dataclasses import replace

import numpy as np

from .criterion import Criterion
from .cut import Solution, allowed_cut, count_kept, doubts_about_count
from .refinement.search import RefinementError, refine_among, refined_sources
from .separation.joint_diagonalize import unconverged
from .separation.noise import NoiseModel
from .separation.rotation import Solver, largest_by_chance
from .separation.shared_noise import SharedNoise
from .settings import Settings
from .warm_start import LastFit, follow
from .whitening.principal_axes import Whitened
from .whitening.rounding import with_grid_rounding
from .whitening.tables import Measured, whiten


def solve(
    measured: Measured, settings: Settings, criterion: Criterion, previous: LastFit | None
) -> Solution:
    """Find the sources, and decide which to keep. They follow the ``previous`` fit, if given."""
    limits = settings.limits
    solver = Solver(settings.tol, settings.max_iter, settings.verbose)

    # 1. Whiten.
    data, findings = whiten(measured, limits)
    noise = _model_noise(data, measured, settings, solver)
    findings += noise.findings()

    # 2. Diagonalize. The model of the noise says which matrices.
    separation = noise.diagonalize()

    # 3. Test. The robust test finds the signals' directions itself, and those sources come first.
    estimate = criterion._decide(noise, separation, settings)
    if estimate.span is not None:
        separation = noise.signals_first(separation, estimate.span, bool(estimate.n_axes))
    if not separation.converged:
        findings.append(unconverged(solver.max_iter))
    # The refinement treats every kept source as a signal, so it needs their number.
    n_kept = count_kept(limits, estimate.dimension, separation.strengths)
    findings += doubts_about_count(estimate, n_kept, noise, settings)
    notes = [criterion._describe(settings)]
    if settings.noise == "shared":
        notes.append("shared noise")

    # 4. Refine.
    if settings.refine:
        n_signals = max(estimate.dimension, n_kept)
        # If the test found all of those within the leading principal axes, it stays within them.
        n_axes = estimate.n_axes if n_signals == estimate.dimension else None
        try:
            refinement = refine_among(n_axes, noise, separation, n_signals, solver)
        except RefinementError as error:
            refinement = None
            findings.append(error.finding)
        notes.append("refined" if refinement else "refinement skipped")
        if refinement:
            separation = refined_sources(noise, separation, refinement, n_signals, n_kept)
            findings += refinement.findings

    # 5. Cut: the first n_kept sources are kept. With warm_start, the sources are reordered first,
    # so that those which the last fit kept stay in their places.
    previous_index = np.full(n_kept, -1) if settings.warm_start else None
    fresh_places = None
    if previous is not None:
        cut = allowed_cut(limits, estimate.dimension, n_kept, data.whitening.rank)
        components = previous.components_without(data.whitening.constant)
        separation, previous_index, fresh_places = follow(separation, noise, components, cut)
        notes.append("following the last fit")
    return Solution(
        separation=separation,
        strengths=separation.strengths,
        estimate=estimate,
        n_kept=n_kept,
        alpha=settings.alpha,
        description=", ".join(notes),
        findings=findings,
        previous_index=previous_index,
        fresh_places=fresh_places,
        noise=noise,
    )


def _model_noise(
    data: Whitened, measured: Measured, settings: Settings, solver: Solver
) -> NoiseModel:
    if settings.noise == "white":
        # Sources no stronger than chance need only a rough rotation among themselves, unless the
        # paper's test goes on past the first noise, and so tests them one by one.
        if settings.is_robust or (
            settings.criterion == "asymptotic" and settings.strategy == "forward"
        ):
            by_chance = largest_by_chance(len(data.moments.lags), data.whitening.rank)
            strength = by_chance**2 / data.moments.n_complete
            solver = solver._replace(noise_strength=strength, rests_noises=settings.is_robust)
        return NoiseModel(data, solver)
    # Its prefilter must know the rounding error, so as not to amplify it.
    whitening = with_grid_rounding(data.whitening, measured.sample())
    return SharedNoise(replace(data, whitening=whitening), solver)

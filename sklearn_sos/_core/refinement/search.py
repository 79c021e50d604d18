"""Refining a separation: the steps of `whittle`, repeated on the transform of `fourier`.

All unmixings here have one source in each row, and act on rows in the prefilter's basis.
"""

import math
import operator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft
from sklearn.exceptions import ConvergenceWarning

from ..._input.series import ArraySeries, Window
from ..._utils.autoregression import LONGEST_ORDER
from ..._utils.findings import Finding, Severity
from ..._utils.linalg import inverse_root, squared_lengths
from ..._utils.messages import Advance, progress
from ..._utils.parallel import one_blas_thread
from ..._utils.types import Floats, Ints
from ..separation.noise import NoiseModel
from ..separation.prefilter import Prefilter, shrink_directions
from ..separation.rotation import Solver
from ..separation.sources import Separation, unit_columns
from ..whitening.principal_axes import Whitened
from .fourier import GlitchRule, Transform
from .spectra import periodograms_of
from .whittle import Equations, form_equations, solve_step

# With fewer, the spectra are mostly chance.
_ROWS_PER_SOURCE = 3
_FEWEST_ROWS = 30
# The size of the excerpt, and of each stretch of a pass. With so many rows the excerpt's solution
# is close to the final one.
_EXCERPT_CELLS = 2**19
_EXCERPT_ROWS_PER_COLUMN = 50
_TOLERANCE = 0.2  # Stop when a step changes the signals by this share of their sampling variance.
_MOST_STEPS = 500
_SLOWING = 0.7  # All pairs move at once, and may overshoot. Each reversal shortens the steps.
_HARMLESS_SHARE = 0.1  # The largest squared correlation of signals and noises; see `_directions`.


class Refinement(NamedTuple):
    directions: Floats  # (r, r)
    has_glitches: bool  # The signals are then in order of their strength without them.
    findings: list[Finding]


class RefinementError(ArithmeticError):
    """The refinement cannot go on, and the fit keeps the sources that it started from."""

    finding = Finding(
        "failed refinement",
        "The refinement broke down, so the sources are those of refine=False. That happens if some "
        "direction of X is constant but for a few rows.",
        "Drop any column that is, and fit again.",
        Severity.SOURCES,
    )


def refine_among(
    n_axes: int | None, noise: NoiseModel, start: Separation, n_signals: int, solver: Solver
) -> Refinement | None:
    """`refine` among the leading principal axes, which must hold the signals. None means all.

    Each further direction would only add its chance correlation to the signals.
    """
    whitening = start.whitening
    if not n_signals or n_axes is None or n_axes >= whitening.rank:
        return refine(noise, start, n_signals, solver)
    if not _has_enough_rows(noise.data):
        return None
    n_others = whitening.rank - n_axes
    leading = whitening.keeping(np.arange(whitening.rank) >= n_others)
    signals = start.directions[n_others:, :n_signals]
    basis = np.linalg.qr(signals, mode="complete")[0]
    start = replace(start, whitening=leading, directions=basis)
    noise = type(noise)(replace(noise.data, whitening=leading), solver)
    refinement = refine(noise, start, n_signals, solver)
    if refinement is None:
        return None
    directions = np.zeros((whitening.rank, whitening.rank))
    directions[n_others:, :n_axes] = refinement.directions
    directions[:n_others, n_axes:] = np.eye(n_others)
    return refinement._replace(directions=directions)


def refine(
    noise: NoiseModel, start: Separation, n_signals: int, solver: Solver
) -> Refinement | None:
    """New directions, of which the first ``n_signals`` are modelled as signals.

    The result is None if there is nothing to refine, or the rows are too few. If the search breaks
    down, it raises a `RefinementError`.
    """
    if not n_signals or noise.data.whitening.rank == 1 or not _has_enough_rows(noise.data):
        return None
    # A source can vanish once the glitches are mended, if it consists of them. It then has no
    # spectrum, and the steps have no finite solution.
    with (
        suppress(FloatingPointError, np.linalg.LinAlgError),
        np.errstate(invalid="raise", divide="raise"),
    ):
        refinement = _maximise_likelihood(noise, start, n_signals, solver)
        if np.isfinite(refinement.directions).all():
            return refinement
    raise RefinementError


def _maximise_likelihood(
    noise: NoiseModel, start: Separation, n_signals: int, solver: Solver
) -> Refinement:
    data = noise.data
    rank = data.whitening.rank
    n_rows = data.moments.n_complete
    prefilter = noise.prefilter
    n_wanted = max(_EXCERPT_CELLS // rank, _EXCERPT_ROWS_PER_COLUMN * rank)
    rows, segment_starts = data.rows_in_memory(n_wanted)
    excerpt = prefilter.filtered(Window.of(rows @ prefilter.basis, segment_starts))
    rule = GlitchRule.of(excerpt.values[excerpt.present], data.series.lags, n_rows)
    lags = _likeliest_lags(data.series.lags, start.autocorrelations[:, :n_signals])
    unmixing: Floats = np.linalg.solve(prefilter.basis, start.directions).T.astype(np.float64)
    with one_blas_thread(), progress("Refinement", None, "step", solver.verbose) as advance:
        search = _Search(n_signals, lags, min(solver.max_iter, _MOST_STEPS), advance)
        transform = Transform.of(excerpt, rule)
        n_suspects = len(rule.find(excerpt.values))
        unmixing, converged = search.converge(unmixing, transform)
        rule = rule.seen_in(unmixing[:n_signals], len(rows))
        n_glitches = len(rule.find(excerpt.values))
        if n_glitches < n_suspects:
            transform = Transform.of(excerpt, rule)
            unmixing, converged = search.converge(unmixing, transform)
        if n_wanted < n_rows:  # One step covers nearly all of the way that is left.
            unmixing = search.step_over_all_rows(unmixing, data, prefilter, rule, n_wanted)
    # A source that the prefilter has erased, or that is only a glitch, may have crept into others.
    directions = shrink_directions(prefilter.basis @ unmixing.T, n_rows)
    signals, noises = np.split(np.linalg.solve(prefilter.basis, directions).T, [n_signals])
    if n_glitches:
        autocovariances = irfft(periodograms_of(unmixing[:n_signals] @ transform.coefficients))
        strengths = squared_lengths(autocovariances.take(data.series.lags, axis=1, mode="wrap"))
        signals = signals[np.argsort(-strengths, kind="stable")]
    directions = _directions(signals, noises, prefilter.basis, transform)
    findings = [] if converged else [_unconverged(search.max_steps)]
    return Refinement(directions, n_glitches > 0, findings)


def _has_enough_rows(data: Whitened) -> bool:
    return data.moments.n_complete >= max(_ROWS_PER_SOURCE * data.whitening.rank, _FEWEST_ROWS)


def _unconverged(n_steps: int) -> Finding:
    return Finding(
        "unconverged",
        f"The refinement did not converge in {n_steps} steps. The sources are usable, but may not "
        "be as clean as they could be.",
        "Raise max_iter if it is lower.",
        category=ConvergenceWarning,
    )


def _likeliest_lags(listed: Ints, autocorrelations: Floats) -> Ints:
    """The lags for the spectra's autoregressions: the user's strongest, then other short ones."""
    strongest = listed[np.sort(np.argsort(-squared_lengths(autocorrelations))[:LONGEST_ORDER])]
    return np.append(strongest, np.setdiff1d(np.arange(1, LONGEST_ORDER + 1), strongest))


@dataclass(frozen=True)
class _Search:
    """What all steps of one refinement share."""

    n_signals: int
    lags: Ints
    max_steps: int
    advance: Advance

    def converge(self, unmixing: Floats, transform: Transform) -> tuple[Floats, bool]:
        """Step, with fresh spectra each time, until a step is far smaller than chance.

        The flag says whether that happened within the steps allowed.
        """
        count = self.n_signals
        rate = 1.0
        last = np.zeros_like(unmixing)
        for _ in range(self.max_steps):
            # The signals get unit variance. Any basis of the noise will do, so it is made white.
            variances = np.sum(unmixing @ transform.covariance * unmixing, axis=1)
            unmixing = unmixing / np.sqrt(variances)[:, None]
            unmixing[count:] = _whitened(unmixing[count:], transform.covariance)
            equations = form_equations(transform, unmixing, count, self.lags)
            step = solve_step(equations)
            if np.vdot(step * equations.curvature, last) < 0:
                rate *= _SLOWING
            last = rate * step
            unmixing = unmixing - last @ unmixing
            self.advance(1)
            if np.mean((last**2 * equations.curvature)[:count]) < _TOLERANCE:
                return unmixing, True
        return unmixing, False

    def step_over_all_rows(
        self, unmixing: Floats, data: Whitened, prefilter: Prefilter, rule: GlitchRule, length: int
    ) -> Floats:
        """One step, from the equations of stretches of up to ``length`` rows."""
        mean = data.whitening.mean
        matrix = data.whitening.whitener @ prefilter.basis
        count = math.ceil(data.moments.n_rows / length)
        n_signals = self.n_signals
        lags = self.lags

        def measure(stretch: ArraySeries) -> Equations | None:
            rows = np.subtract(stretch.rows[:], mean, dtype=np.float64) @ matrix
            window = prefilter.filtered(Window.of(rows, stretch.segment_starts))
            if window.present.sum() < _FEWEST_ROWS:
                return None
            return form_equations(Transform.of(window, rule), unmixing, n_signals, lags)

        cuts = [data.moments.n_rows * number // count for number in range(count + 1)]
        equations = data.series.reduce(measure, _add, cuts=cuts)
        self.advance(1)
        return unmixing - solve_step(equations) @ unmixing if equations else unmixing


def _add(first: Equations | None, second: Equations | None) -> Equations | None:
    return Equations(*map(operator.add, first, second)) if first and second else first or second


def _whitened(unmixing: Floats, covariance: Floats) -> Floats:
    """The nearest sources (m, r) that are uncorrelated under a covariance, with variance 1."""
    return (
        inverse_root(unmixing @ covariance @ unmixing.T) @ unmixing if len(unmixing) else unmixing
    )


def _directions(signals: Floats, noises: Floats, basis: Floats, transform: Transform) -> Floats:
    """The sources as unit directions (r, r) among the whitened columns, with white noises.

    The noises decide the signals' loadings. If they are uncorrelated with the signals over the
    rows as given, the loadings are a least-squares fit to those, and a spike in one column is not
    copied into the others. But a glitch or a running total can rule that fit, and spoil it for the
    mended rows. Then the noises stay as the likelihood has them.
    """
    kept = unit_columns(basis @ signals.T)
    rest = basis @ noises.T
    if not len(noises):
        return kept
    complement = np.linalg.qr(kept, mode="complete")[0][:, len(signals) :]
    covariance = transform.covariance
    others = _whitened(np.linalg.solve(basis, complement).T, covariance)
    correlation = np.linalg.norm(_whitened(signals, covariance) @ covariance @ others.T, 2)
    if correlation**2 < _HARMLESS_SHARE + len(basis) / transform.n_values:
        rest = complement @ (complement.T @ rest)
    left, _, right = np.linalg.svd(unit_columns(rest), full_matrices=False)
    return np.hstack([kept, left @ right])


def refined_sources(
    noise: NoiseModel, start: Separation, refinement: Refinement, n_signals: int, n_kept: int
) -> Separation:
    """The refined sources, signals first, with each group in order of strength again."""
    directions = refinement.directions
    refined = replace(start, directions=directions, distances=noise.distances(directions))
    # Glitches can lower a signal's strength below a noise's, and must not decide what is kept.
    # Distances are measured on clipped rows, and are safe from them.
    is_distorted = refinement.has_glitches and refined.distances is None
    cuts = [n_kept, n_signals] if is_distorted else [n_signals]
    groups = np.searchsorted(cuts, np.arange(len(directions)), side="right")
    return refined.in_order(np.lexsort((-refined.strengths, groups)))

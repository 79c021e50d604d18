"""``lags="auto"``: the lags to add to those of a first fit.

They are of two kinds. The seasons of the signals help to tell those apart. And a lag at which some
direction among the supposed noises is autocorrelated reveals a signal that would be discarded.
"""

from dataclasses import replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import null_space
from scipy.special import ndtri

from .._input.series import Window, segment_numbers
from .._utils.autoregression import LONGEST_ORDER, correlogram, own_errors
from .._utils.linalg import interpolated
from .._utils.seasons import LATEST_LAG, LONGEST_SEASON, SEARCHED_ROWS, cycle_of_gaps, find_periods
from .._utils.types import Floats, Ints
from .cut import Solution
from .separation.colour import without_mean_diagonal
from .separation.noise import NoiseModel
from .separation.prefilter import clipping_weights

# The search is limited to the loudest signals and noises, so that it stays small beside the fit.
_MOST_SIGNALS = 8
_MOST_NOISES = 64
_N_BLOCKS = 32
_LEVEL = 0.01  # The chance that noise adds a lag.


def later_lags(solution: Solution) -> list[int]:
    """The lags to add, in rising order. All are longer than those of the solution."""
    noise = solution.noise
    assert noise is not None
    data = noise.data
    first_rows = replace(data.complete_rows, count=min(data.moments.n_complete, SEARCHED_ROWS))
    rows, segment_starts = first_rows.gather(
        data.take, data.series.segment_starts, None, LATEST_LAG
    )
    window = Window.of(rows, segment_starts)
    n_pairs = _count_pairs(window)
    # A longer lag would cost over a quarter of the rows, and one across segments has few pairs.
    candidates = np.flatnonzero(4 * n_pairs >= n_pairs[0])
    candidates = candidates[(candidates > data.moments.lags[-1]) & (4 * candidates <= len(rows))]
    if not len(candidates):
        return []

    separation = solution.separation
    signals = separation.directions[:, solution.is_signal]
    seasons = _seasons(window, _loudest_axes(signals, data.whitening.variances))
    seasons = [season for season in seasons if season in candidates]
    loudness = np.sum(separation.loadings**2, axis=0)
    loudest = [k for k in np.argsort(-loudness, kind="stable") if not solution.is_signal[k]]
    noises = separation.directions[:, loudest[:_MOST_NOISES]]
    near = candidates[candidates <= LATEST_LAG]
    prepared = _prepared(window, noise, signals, noises)
    return sorted({*seasons, *_lags_of_hidden_signals(prepared, near, n_pairs, noise, seasons)})


def _count_pairs(window: Window) -> Floats:
    """At each lag from 0 to the longest that could be added."""
    longest = min(len(window.values) // 4, LONGEST_SEASON)
    return np.rint(
        correlogram(window.present[:, None].astype(float), window.segment_starts, longest)[:, 0]
    )


def _loudest_axes(signals: Floats, variances: Floats) -> Floats:
    """The leading principal axes within the span of some whitened directions (r, k).

    Among many signals the most autocorrelated are trends, and a season shows in the loud ones.
    """
    span = np.linalg.qr(signals)[0]
    return span @ np.linalg.eigh(span.T * variances @ span)[1][:, -_MOST_SIGNALS:]


def _seasons(window: Window, directions: Floats) -> list[int]:
    sources = window.values @ directions
    if not sources.size:
        return []
    periods = find_periods(interpolated(np.where(window.present[:, None], sources, np.nan)))
    cycle = cycle_of_gaps(window.present)
    if cycle:  # Lines across such gaps can fake a season, or hide one.
        known_only = replace(window, values=sources)
        # Without the gaps' rows, a season keeps its period if the gaps are whole seasons.
        within = [one for one in find_periods(sources[window.present]) if cycle % one == 0]
        periods = [period for period in {*periods, *within, cycle} if _echoes(known_only, period)]
    # One lag is enough for a year, and only 52 whole weeks keep the day of the week.
    return sorted({364 if period == 365 and 7 in periods else period for period in periods})


def _echoes(sources: Window, period: int) -> bool:
    """Whether some source's prediction errors recur, over the pairs of rows that exist.

    Short runs of rows allow only a short model, but what that leaves has faded after two periods.
    It would absorb a smooth cycle, which instead shows in a first-order one after half the rows.
    """
    history = sources.history
    longest = min(int(np.quantile(history[sources.present], 0.6)), LONGEST_ORDER, period - 1)
    n_periods = len(history) // period
    for order, lag in ((longest, 2 * period), (min(longest, 1), n_periods // 2 * period)):
        errors = own_errors(sources.values, history, order)[0] * (history >= order)[:, None]
        products = np.multiply(*replace(sources, values=errors).pairs(lag, first=lag))
        # Neighbouring products are alike, so their spread is taken from sums over blocks.
        sums = np.array([block.sum(axis=0) for block in np.array_split(products, _N_BLOCKS)])
        bar = -ndtri(_LEVEL / 10 / errors.shape[1])
        if np.any(sums.sum(axis=0) > bar * np.linalg.norm(sums, axis=0)):
            return True
    return False


def _prepared(window: Window, noise: NoiseModel, signals: Floats, noises: Floats) -> Window:
    """The noises after the prefilter, which clips them, made white and free of the signals."""
    prefilter = noise.prefilter
    window = prefilter.filtered(replace(window, values=window.values @ prefilter.basis))
    clipped = window.values * clipping_weights(window.values, prefilter.radius)[:, None]
    sources = clipped @ np.linalg.solve(prefilter.basis, np.hstack([signals, noises]))
    sources[window.present] -= sources[window.present].mean(axis=0)
    white = np.linalg.qr(sources)[0][:, signals.shape[1] :] * np.sqrt(window.present.sum())
    return replace(window, values=white)


def _lags_of_hidden_signals(
    window: Window, lags: Ints, n_pairs: Floats, noise: NoiseModel, seasons: list[int]
) -> list[int]:
    """Find the most autocorrelated direction and its lag, project it out, and search again."""
    series = window.values
    if not series.size or not len(lags):
        return []
    # Each entry of the diagonal then has the variance 1 by chance.
    scale = np.sqrt(n_pairs[lags] * noise.data.moments.n_complete / noise.n_effective)
    stack = _lagged_products(window, int(lags[-1]))[lags] / scale[:, None, None]
    found = []
    while series.size:
        threshold = _largest_by_chance(series.shape[1], len(lags))
        centred = without_mean_diagonal(stack) if noise.is_coloured else stack
        best = _clearest_direction(centred, replace(window, values=series), lags, threshold)
        if best is None:
            break
        sizes = np.abs(centred @ best @ best)
        if not (sizes[np.isin(lags, seasons)] > threshold).any():
            # A fixed pattern is as autocorrelated at the multiples of its period, so take the
            # first.
            found.append(int(lags[np.argmax(sizes >= 0.8 * sizes.max())]))
        rest = null_space(best[None])
        series = series @ rest
        stack = rest.T @ stack @ rest
    return found


def _clearest_direction(
    stack: Floats, window: Window, lags: Ints, threshold: float
) -> Floats | None:
    """The eigenvector with the largest eigenvalue at any lag, if that is beyond the threshold.

    A few spikes that meet by chance give a large eigenvalue too. So the direction must also pass
    with the variance that its own lagged products show.
    """
    # The fourth root of the sum of the eigenvalues' fourth powers is a cheap bound on the largest.
    squares = stack @ stack
    suspects = np.flatnonzero(np.einsum("lij,lij->l", squares, squares) > threshold**4)
    sizes = np.abs(np.linalg.eigvalsh(stack[suspects])).max(axis=1, initial=0)
    order = np.argsort(-sizes)[: np.count_nonzero(sizes > threshold)]
    for place in suspects[order].tolist():
        values, vectors = np.linalg.eigh(stack[place])
        direction = vectors[:, np.abs(values).argmax()]
        lag = int(lags[place])
        earlier, later = replace(window, values=window.values @ direction[:, None]).pairs(lag, lag)
        products = earlier * later
        if products.sum() ** 2 > threshold**2 * np.vdot(products, products):
            return direction
    return None


def _largest_by_chance(n_noises: int, n_lags: int) -> float:
    """The eigenvalue that noise exceeds at one of so many lags with about the chance `_LEVEL`.

    By Wigner's law the largest is near sqrt(2 m), and its spread shrinks with the sixth root of m.
    """
    return np.sqrt(2 * n_noises) - 0.8 * ndtri(_LEVEL / (2 * n_lags)) * n_noises ** (-1 / 6)


def _lagged_products(window: Window, max_lag: int) -> Floats:
    """The symmetrised sums of products (1 + max_lag, m, m) at every lag, by Fourier transforms."""
    n_rows, size = window.values.shape
    places = np.arange(n_rows) + max_lag * segment_numbers(n_rows, window.segment_starts)
    length = next_fast_len(int(places[-1]) + max_lag + 1, real=True)
    padded = np.zeros((size, length), np.float32)  # Zeros keep the segments apart.
    padded[:, places] = window.values.T
    transforms = rfft(padded)
    sums = np.empty((1 + max_lag, size, size))
    for row, own in enumerate(transforms):
        cross_spectra = (own.conj() * transforms[row:]).real
        sums[:, row, row:] = sums[:, row:, row] = irfft(cross_spectra, length)[:, : 1 + max_lag].T
    return sums

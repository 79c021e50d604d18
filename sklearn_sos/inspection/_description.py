"""The period and the time scale of a source, and the pairs of sources that form one cycle.

Spectra and time scales both follow from the autocorrelations, each taken over the pairs of rows
that exist. So gaps and segments add nothing, whereas zeros in every weekend would add a week.
Frequencies are in cycles per row.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.special import chdtri, fdtri

from .._utils.autoregression import correlogram
from .._utils.linalg import TINY, interpolated
from .._utils.parallel import map_in_threads
from .._utils.seasons import cycle_of_gaps
from .._utils.types import Bools, Floats, Ints, Value

_LEVEL = 0.001  # Of a lower bound. A source has dozens, which makes a few per cent in all.
_SIDE_LEVEL = 0.01  # The chance that a flat spectrum exceeds its median by so much.
_LEAST_SHARE = 0.05  # Of the variance. A smaller peak, as of another source's leak, is no main one.
_MOST_PEAKS = 200  # In one window. Any lower one is a ripple, or shows in a shorter window too.
_FEWEST_CYCLES = 2.5  # A random walk often seems to go through one or two.
_SHARPENING = 16  # A peak is placed in a window so many times as long as the one that found it.
_SHORTEST_WINDOW = 8  # In lags.
_N_BLOCKS = 4  # Of lags, within which the envelope must fall. Wider blocks average more noise.
# A random walk's sample autocorrelation falls too, but seldom within a twentieth of its rows.
_FEWEST_TIMESCALES = 20
_FEWEST_CYCLE_TIMESCALES = 5
_NEARLY_AS_HIGH = 0.7  # Of a peak beside the highest, as the harmonics of a recurring spike are.
_PERIOD_TOLERANCE = 0.1  # Between partners.
_LEAST_COHERENCE = 0.5
_SHORTEST_STRETCH = 32  # Rows, over which a phase is measured.


class _Peak(NamedTuple):
    merit: float  # A lower bound on its rise.
    low: float  # The frequencies between which its upper half lies.
    high: float
    n_lags: int  # Of the window.


@dataclass(frozen=True)
class Autocorrelation:
    """That of one series, from lag 0 to the last that has a pair of rows."""

    values: Floats
    variances: Floats  # Of the values, if the series were uncorrelated.
    n_rows: int
    gap_cycle: float  # The period of regular gaps, if the series has a pattern at it; else NaN.

    @classmethod
    def of(
        cls, series: Floats, segment_starts: Ints, n_pairs: Floats, cycle: int
    ) -> "Autocorrelation":
        """From a series (n,) with NaN in its gaps, its pairs at each lag, and `cycle_of_gaps`."""
        series = series.astype(np.float64)
        present = ~np.isnan(series)
        centred = np.where(present, series - series[present].mean(), 0)
        centred *= np.ptp(series[present]) > 0  # A constant would leave its mean's rounding error.
        centred /= centred[present].std() or 1
        columns = np.array([centred, centred**2]).T
        products, squares = correlogram(columns, segment_starts, len(n_pairs) - 1).T
        # The squares allow for a variance that comes in bursts.
        both = np.array([products, np.maximum(squares, n_pairs) / n_pairs]) / n_pairs
        values, variances = interpolated(both.T).T
        return cls(values, variances, int(present.sum()), _gap_cycle(present, centred, cycle))

    def spectrum(self, n_lags: int) -> tuple[Floats, Floats, float]:
        """Frequencies, the spectrum at those, and its degrees of freedom.

        This is Blackman and Tukey's estimate, with Parzen's window over so many lags. White noise
        has the spectrum 1.
        """
        lags = np.arange(n_lags)
        x = lags / n_lags
        window = np.where(x < 0.5, 1 - 6 * x * x * (1 - x), 2 * (1 - x) * (1 - x) ** 2)
        window *= 1 - lags / len(self.values)  # As in a periodogram, which cannot be negative.
        # The spectrum of a short window is sampled more finely.
        size = 2 * next_fast_len(max(n_lags, min(2 * n_lags, 4096), 256), real=True)
        power = 2 * rfft(window * self.values[:n_lags], size).real - self.values[0]
        variance = 1 / self.n_rows + 2 * window[1:] ** 2 @ self.variances[1:n_lags]
        return np.arange(len(power)) / size, np.maximum(power, TINY), 2 / variance

    def period(self) -> float:
        """That of the peak whose height has the greatest lower bound; NaN if there is no peak.

        A line stands out in a long window, and a broad peak in a short one, so all are tried.
        """
        n_windows = (len(self.values) // _SHORTEST_WINDOW).bit_length()
        windows = [len(self.values) >> halvings for halvings in range(n_windows)]
        peaks = [peak for n_lags in windows for peak in self._peaks(n_lags)]
        period = 1 / self._summit(_fundamental(peaks)) if peaks else np.nan
        # A negative autoregression alternates too, but is no cycle unless it never fades.
        if not peaks and np.isinf(self.timescale(2)) and self.values[1] < -_LEAST_SHARE:
            period = 2.0
        # A cycle that is seen only in part, as a day is in opening hours, has false peaks near it.
        is_far_from_gaps = period <= self.gap_cycle / 4 or period > 1.5 * self.gap_cycle
        return period if is_far_from_gaps or np.isnan(self.gap_cycle) else self.gap_cycle

    def _peaks(self, n_lags: int) -> Iterator[_Peak]:
        """Those that clearly rise above the spectrum's median on either side."""
        from scipy.signal import find_peaks

        frequencies, power, dof = self.spectrum(n_lags)
        # The mean has been subtracted, which leaves a false valley below one cycle in all rows.
        first = np.searchsorted(frequencies, 1 / self.n_rows)
        frequencies = frequencies[first:]
        power = power[first:]
        step = frequencies[1] - frequencies[0]
        certainty = dof / chdtri(dof, _LEVEL)  # The lower bound over the estimate.
        heights = np.sort(power[find_peaks(power)[0]])[-_MOST_PEAKS:]
        places, peaks = find_peaks(power, heights.min(initial=np.inf), prominence=0, width=0)
        is_large = peaks["prominences"] * peaks["widths"] > _LEAST_SHARE * len(power)
        for peak in np.flatnonzero(is_large):
            left, right, width = (peaks[key][peak] for key in ("left_ips", "right_ips", "widths"))
            below = power[: max(round(left - width / 2), 1)]
            above = power[min(round(right + width / 2), len(power) - 1) :]
            side = max(below, above, key=np.median)
            # Parzen's window is 1.85 / n_lags wide, and a median is worth half a mean.
            n_estimates = 1 + len(side) * step * n_lags / 3.7
            by_chance = np.median(side) * fdtri(dof, dof * n_estimates, 1 - _SIDE_LEVEL)
            rise = certainty * (power[places[peak]] - by_chance)
            low, high = frequencies[0] + step * np.array([left, right])
            is_repeated = (low + high) / 2 * self.n_rows > _FEWEST_CYCLES
            if is_repeated and rise * width > _LEAST_SHARE * len(power):
                # Among so many frequencies and windows, a plain bound is too often exceeded.
                yield _Peak(rise * certainty**2, low, high, n_lags)

    def _summit(self, peak: _Peak) -> float:
        """The frequency of a peak. Its flanks place it far better than its highest point does.

        So the spectrum of a damped oscillation in white noise is fitted around it, by Whittle's
        likelihood, to a spectrum that is hardly smoothed.
        """
        from scipy.optimize import minimize

        if 4 * peak.n_lags >= len(self.values):  # It has the window's shape, which is symmetric.
            return (peak.low + peak.high) / 2
        frequencies, power, _ = self.spectrum(min(_SHARPENING * peak.n_lags, len(self.values)))
        width = peak.high - peak.low
        is_near = (frequencies > peak.low - 2 * width) & (frequencies < peak.high + 2 * width)
        is_near &= frequencies > 1 / self.n_rows
        frequencies = frequencies[is_near]
        power = power[is_near] / power[is_near].mean()
        # That model is symmetric in the cosine, which is scaled to 0 and 1 at the peak's ends.
        low, high = np.cos(2 * np.pi * np.array([peak.low, peak.high]))
        places = (np.cos(2 * np.pi * frequencies) - low) / (high - low)

        def misfit(parameters: Floats) -> float:
            spread, height, floor = np.exp(parameters[1:])
            model = floor + height / (1 + ((places - parameters[0]) / spread) ** 2)
            return float(np.mean(np.log(model) + power / model))

        start = [0.5, -1, 1, -1]
        centre = minimize(misfit, start, bounds=[(0, 1), *[(-10, 10)] * 3]).x[0]
        return float(np.interp(centre, places, frequencies))

    def timescale(self, period: float) -> float:
        """The lags over which the envelope falls by e; 0 for white noise, and inf if it does not.

        The envelope is the root mean square over blocks of lags, which span whole half periods. It
        starts after lag 0, the only one that white noise adds to.
        """
        n_lags = min(len(self.values) - 1, self.n_rows // 2)
        # The period of the squares: half that of the series, or its alias under four rows.
        width = period / min(2, period - 2) if period > 2 else 1
        # Each square exceeds the true one by its variance.
        totals = np.cumsum(self.values**2 - self.variances)
        chance = np.cumsum(self.variances)
        lags = np.arange(len(totals))
        timescale = np.nan if n_lags < 2 * width else 0.0
        while 2 * width <= n_lags:
            edges = width * np.arange(min(_N_BLOCKS + 1, n_lags // width) + 1)
            squares = np.diff(np.interp(edges, lags, totals))
            by_chance = np.interp(width, lags, chance) - chance[0]
            if squares[0] > by_chance * (chdtri(width, _LEVEL / 10) / width - 1):
                falls = np.log(squares[0] / np.maximum(squares, by_chance / width)) / 2
                last = np.append(np.flatnonzero(falls >= 1), len(falls) - 1)[0]
                if falls[last] >= 1:
                    timescale = width * (last - (falls[last] - 1) / np.diff(falls)[last - 1])
                    break
                timescale = width * last / max(falls[last], TINY)  # If the lags end here.
            width *= 2
        if np.isnan(period) and self._swings_back(timescale):
            return np.nan
        fewest = _FEWEST_TIMESCALES if np.isnan(period) else _FEWEST_CYCLE_TIMESCALES
        return np.inf if timescale > self.n_rows / fewest else float(timescale)

    def _swings_back(self, timescale: float) -> bool:
        """Whether a fall is only the start of a cycle that the segments are too short to show."""
        if not 0 < timescale < self.n_rows / _FEWEST_TIMESCALES:
            return False
        near = slice(1, 2 + int(5 * timescale))
        lowest = np.min(self.values[near] + 3 * np.sqrt(self.variances[near]))
        return bool(lowest < -self.values[1] / 2 < 0)


def map_autocorrelations(
    function: Callable[[Autocorrelation], Value], sources: Floats, segment_starts: Ints
) -> list[Value]:
    """Apply a function to that of each source (n, k). They all have NaN in the same rows."""
    present: Any = ~np.isnan(sources[:, :1]).any(axis=1)
    if not present.any():
        raise ValueError("Every row of X has a NaN. Pass rows that the fit could use.")
    n_pairs = np.rint(correlogram(1.0 * present[:, None], segment_starts, len(present) - 1)[:, 0])
    n_pairs = np.where(n_pairs > 0, n_pairs, np.nan)[: np.flatnonzero(n_pairs)[-1] + 1]
    cycle = cycle_of_gaps(present)

    def of_source(source: Floats) -> Value:
        return function(Autocorrelation.of(source, segment_starts, n_pairs, cycle))

    return list(map_in_threads(of_source, list(sources.T)))


def _fundamental(peaks: list[_Peak]) -> _Peak:
    """The highest peak, or one nearly as high of which that is a harmonic."""
    best = max(peaks)
    for peak in sorted(peaks, key=lambda one: one.low):
        frequency = (peak.low + peak.high) / 2
        multiple = round((best.low + best.high) / 2 / frequency)
        is_below = multiple > 1 and best.low <= multiple * frequency <= best.high
        if is_below and peak.merit > _NEARLY_AS_HIGH * best.merit:
            return peak
    return best


def _gap_cycle(present: Bools, standardised: Floats, cycle: int) -> float:
    """The period at which gaps recur, as weekends do, if the series follows it too; else NaN."""
    if not cycle:
        return np.nan
    rows = np.flatnonzero(present)

    def share_at(period: int) -> float:
        counts = np.bincount(rows % period).clip(1)
        return np.sum(np.bincount(rows % period, standardised[rows]) ** 2 / counts) / len(rows)

    # A smooth series has about one independent value in each cycle.
    if share_at(cycle) <= _LEAST_SHARE + 8 * cycle / len(present):
        return np.nan
    # A part of the cycle is the period if it explains as much, and its repeats can be seen.
    n_phases = len(np.unique(rows % cycle))
    parts = (part for part in range(2, 2 * n_phases // 3 + 1) if cycle % part == 0)
    return float(next((part for part in parts if share_at(part) > 0.9 * share_at(cycle)), cycle))


def find_partners(sources: Floats, segment_starts: Ints, periods: Floats) -> Ints:
    """For each source (n, k), the one that follows or leads it by a quarter of a cycle, or -1."""
    centred: Floats = np.array(
        [np.nan_to_num(one - np.nanmean(one)) for one in sources.T], np.float32
    )
    pairs = []
    for pair in combinations(range(len(periods)), 2):
        both = list(pair)
        if np.ptp(np.log(periods[both])) < _PERIOD_TOLERANCE:
            pairs.append((_quadrature(centred[both], segment_starts, periods[both].mean()), pair))
    partners = np.full(len(periods), -1)
    for coherence, (first, second) in sorted(pairs, reverse=True):
        if coherence > _LEAST_COHERENCE and partners[first] == partners[second] == -1:
            partners[first] = second
            partners[second] = first
    return partners


def _quadrature(pair: Floats, segment_starts: Ints, period: float) -> float:
    """The imaginary part of the coherency of centred series (2, n) at a period, without its sign.

    It is 1 for a sine and a cosine, and near 0 for independent series that share the period.
    """
    n_rows = pair.shape[1]
    length = period * np.ceil(_SHORTEST_STRETCH / period)
    starts = np.ceil(np.arange(0, n_rows - 1, length)).astype(np.int64)
    # Only the phase between the two series counts, so each stretch may start the wave anew.
    delays = np.arange(np.ceil(length) + 1)
    wave = np.exp(2j * np.pi * delays / period).astype(np.complex64)
    places = np.arange(n_rows) - np.repeat(starts, np.diff(starts, append=n_rows))
    cuts = np.sort(np.append(starts, segment_starts))
    first, second = np.add.reduceat(
        pair * wave[places], cuts[np.diff(cuts, prepend=-1) > 0], axis=1
    )
    return float(abs(np.vdot(first, second).imag) / np.linalg.norm(first) / np.linalg.norm(second))

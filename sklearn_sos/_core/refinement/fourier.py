"""The Fourier transform of rows that have gaps, glitches and segments, for the refinement.

Gaps and glitches are filled by interpolation, and the rows are tapered to zero at outages and at
the ends of segments. Both are linear, and the same for every column. So a mixture stays exactly a
mixture of independent sources, and only their spectra change a little.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import convolve1d

from ..._input.series import Window, enters_segment
from ..._utils.autoregression import LONGEST_ORDER
from ..._utils.linalg import ROUNDING, interpolated, squared_lengths
from ..._utils.types import Floats, Ints

_ECHO = 0.3  # A far row is part of a signal if a row at one of the lags repeats this share of it.
_WITHIN_CHANCE = 9  # Three standard errors, squared.
_SERIES_FOR_WEIGHTS = 8  # Each is a mixture of all sources, so a few show where the power is.
_POWER_BAND = 9  # Ordinates. With fewer, chance alone often halves the power under a taper.


@dataclass(frozen=True)
class GlitchRule:
    """A *glitch* is a row that lies beyond the tail of the others, and has no echo at any lag.

    So spikes that last or recur are no glitches, and neither are those of a heavy-tailed noise.
    """

    length: float  # The least length of a glitch.
    lags: Ints
    # (k, r): if given, a glitch must also show in these signals, each over its standard error.
    signals: Floats | None = None

    @classmethod
    def of(cls, rows: Floats, lags: Ints, n_rows: int) -> "GlitchRule":
        """From some of the ``n_rows`` complete rows (n, r), centred and whitened robustly.

        Their tail is taken to be Pareto's, through the lengths that 25% and 5% of them exceed. A
        glitch is so long that this tail would reach it in one table out of ten.
        """
        low, high = np.quantile(np.sqrt(squared_lengths(rows)), [0.75, 0.95])
        power = np.log(0.25 * 10 * n_rows) / np.log(0.25 / 0.05)
        length = low * (high / low) ** power if low > ROUNDING * high else np.inf
        return cls(length, np.union1d(lags, 1))

    def seen_in(self, signals: Floats, n_rows: int) -> "GlitchRule":
        """The rule that spares rows which the signals (k, r) miss, but for chance.

        Such a row is a spike of the noise. Left in, it shows the fit exactly how to avoid it.
        """
        sizes = np.linalg.norm(signals, axis=1, keepdims=True)
        return replace(self, signals=signals / sizes * np.sqrt(n_rows))

    def find(self, rows: Floats) -> Ints:
        """The numbers of the glitches among rows (n, r) that have zeros in their gaps."""
        squares = squared_lengths(rows)
        far = np.flatnonzero(np.sqrt(squares) > self.length)
        has_echo = np.zeros(len(rows), dtype=bool)
        for lag in self.lags.tolist() if len(far) else ():
            firsts = np.union1d(far[far >= lag] - lag, far[far + lag < len(rows)])
            pairs = np.column_stack([firsts, firsts + lag])
            products = np.abs(np.sum(rows[firsts] * rows[firsts + lag], axis=1))
            pairs = pairs[products > _ECHO * squares[pairs].max(axis=1)]
            if lag == 1 or len(pairs) > 1:  # Two glitches may lie some lag apart by chance.
                has_echo[pairs] = True
        far = far[~has_echo[far]]
        if self.signals is None:
            return far
        return far[np.mean((rows[far] @ self.signals.T) ** 2, 1) > _WITHIN_CHANCE * squares[far]]


@dataclass(frozen=True)
class Transform:
    """The Fourier coefficients of some rows, scaled so that their squares average the variance."""

    coefficients: Floats  # (r, 2 F): the real and the imaginary part at each frequency, in turn
    weights: Floats  # (F,), from 0 to 1: see `_frequency_weights`
    n_values: float  # The effective number of rows, which tapering and filling reduce.

    @classmethod
    def of(cls, window: Window, rule: GlitchRule) -> "Transform":
        """The window needs a row that is present."""
        sound = window.present.copy()
        sound[rule.find(window.values)] = False
        known = np.flatnonzero(sound)
        series = interpolated(np.where(sound, np.ascontiguousarray(window.values.T), np.nan).T).T
        depths, lengths = _stretches(known, window.segment_starts, len(sound))
        # Such ramps cost few rows, yet smooth the jump at the end of a slow series.
        taper = _taper(depths / np.minimum(np.sqrt(lengths), lengths / 10))
        coefficients = _tapered_transform(series, taper)
        some = slice(None, None, -(-len(series) // _SERIES_FOR_WEIGHTS))
        under_hann = _tapered_transform(series[some], _taper(2 * depths / lengths))
        weights = _frequency_weights(coefficients[some], under_hann)
        n_values = np.sum(taper**2) * np.sum(taper[known] ** 2) / np.sum(taper**4)
        return cls(coefficients, weights, float(n_values))

    @cached_property
    def covariance(self) -> Floats:
        """Of the mended rows, (r, r)."""
        return self.coefficients @ self.coefficients.T / len(self.weights)


def _stretches(known: Ints, segment_starts: Ints, n_rows: int) -> tuple[Floats, Ints]:
    """For each row, its distance from the nearer end of its stretch, and that stretch's length.

    A stretch ends with its segment, and at an outage: a gap too long to interpolate. There the
    distance is negative.
    """
    times = np.arange(n_rows)
    breaks = np.diff(known) > LONGEST_ORDER
    breaks |= enters_segment(known, segment_starts)
    own = np.maximum(np.searchsorted(known[np.append(True, breaks)], times, side="right") - 1, 0)
    firsts = known[np.append(True, breaks)][own]
    lasts = known[np.append(breaks, True)][own]
    return np.minimum(times - firsts, lasts - times) + 0.5, lasts - firsts + 1


def _taper(places: Floats) -> Floats:
    """Tukey's window, which rises from 0 to 1 as the places do."""
    return np.sin(np.pi / 2 * np.clip(places, 0, 1)) ** 2


def _tapered_transform(series: Floats, taper: Floats) -> Floats:
    tapered = series - (series @ taper / taper.sum())[:, None]
    tapered *= taper / np.linalg.norm(taper)
    return rfft(tapered, 2 * next_fast_len(-(-len(taper) // 2), real=True)).view(np.float64)


def _frequency_weights(coefficients: Floats, under_hann: Floats) -> Floats:
    """A weight for each frequency, which is small where its power comes from the stretches' ends.

    In the stop band of a filter there is only the filter's transient, and leakage from other
    frequencies. That is the same few numbers at hundreds of frequencies, which would outweigh the
    real ones. Such power vanishes under Hann's taper, whose ramps fill the whole stretch. The
    weight is 1 if half of the power is left, and falls with the square below that.
    """
    powers = np.array([squared_lengths(part.T) for part in (coefficients, under_hann)])
    whole, inner = convolve1d(powers[:, ::2] + powers[:, 1::2], np.ones(_POWER_BAND), mode="mirror")
    return np.minimum(2 * inner / (whole + ROUNDING), 1) ** 2

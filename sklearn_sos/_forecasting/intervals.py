"""Prediction intervals: a forecast, plus a quantile times the expected size of its error.

That size is the column's mean absolute error at that step, times a factor for its recent
volatility, times one from a regression on `ScaleFeatures`. Each column has its own slopes, and its
own quantiles below and above. Both are shrunk towards those of all columns.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from .._utils.types import Bools, Floats, Ints
from .bands import Cases, band_ends, n_cases, sample_cases
from .blend import Blend
from .cleaning import LEAST_SIZE, Cleaner, Past
from .means import RunningMeans, cycles_within_memory
from .model import Model

# The variance is a running mean of the squared one-step errors, as in RiskMetrics, and a share of
# the training variance. Rows before the last _VOLATILITY_ROWS have under 1% of the weight.
_RATE = 0.05
_STEADY_SHARE = 0.2
_VOLATILITY_ROWS = 100
_N_CYCLES = 24  # Over which the errors' size at one phase of a season is averaged.
# Floors, in units of the one-step error, that keep the features' logarithms finite: for the size of
# an error, for a forecast's change, and for its height above the least training value.
_FLOOR = 0.05
_CHANGE_FLOOR = 0.5
_HEIGHT_FLOOR = 4
_LARGEST_RATIO = 6  # Of an error to its expected size. No spike counts for more.
# Rounds of Fisher's scoring, and ridge penalties that weigh as much as so many independent errors:
# first for the slopes that all columns share, and then for each column's departures from those.
_SHARED_ROUNDS = 5
_SHARED_PENALTY = 10
_OWN_ROUNDS = 3
_OWN_PENALTY = 100
# Quantiles are stored at the coverages that these Gaussian quantiles have, from 8% to 99.9%.
_GAUSSIAN = np.linspace(0.1, 3.3, 33)
# An estimated quantile is weighted by the number of errors beyond it. That of all columns is shrunk
# towards Student's t, and a column's own towards that of all. These are the priors' weights.
_STUDENT_ERRORS = 5
_POOLED_ERRORS = 20
_NARROWEST = 0.1  # Of Student's quantile. So the forecast always lies between its bounds.


@dataclass(frozen=True)
class ScaleModel:
    """A regression of the logarithm of the errors' size on m features, for each band."""

    least: Floats  # (p,): the columns' least training values
    centres: Floats  # (bands, m, p)
    ranges: Floats  # (bands, 2, m): of the centred features. Nothing is known beyond them.
    slopes: Floats  # (bands, m, p)

    def factors(self, features: Floats, places: Ints) -> Floats:
        """From the features (m, k, p) of k cases, and the ``places`` (k,) of their bands."""
        centred = features - self.centres[places].transpose(1, 0, 2)
        lows, highs = self.ranges[places].transpose(1, 2, 0)[..., None]
        # The regression discounts a high volatility, which is partly chance. Far beyond any that
        # the fit has seen it is real, so there the discount fades.
        centred[0] = np.minimum(centred[0], np.maximum(2 * highs[0] - centred[0], 0))
        centred = np.clip(centred, lows, highs)
        return np.exp(np.einsum("mkp,kmp->kp", centred, self.slopes[places]))


@dataclass(frozen=True)
class Intervals:
    ends: Ints  # The last step of each band.
    sizes: Floats  # (horizon, p)
    quantiles: Floats  # (bands, 33, 2, p): of the errors over their size, below and above
    scale_model: ScaleModel

    @classmethod
    def fit(cls, blend: Blend, cleaner: Cleaner, past: Past, inflations: Floats) -> "Intervals":
        """From the training rows.

        New errors also hold the error of the fit itself, so they are larger than those of the
        training rows. ``inflations`` (bands,) are that ratio, as measured on held-out rows.
        """
        columns, observed, levels, _ = past
        model = blend.model
        n_rows, n_columns = columns.shape
        ends = band_ends(model.horizon)
        bands = sample_cases(ends, model.n_needed - 1, n_rows, n_cases(n_columns))
        least = columns.min(axis=0)
        features = ScaleFeatures(cleaner, past, least)
        regressions = []
        sizes = []
        quantiles = []
        for cases, forecasts, inflation in zip(
            bands, blend.forecasts(columns, bands), inflations, strict=True
        ):
            seen = observed[cases.targets]
            errors = columns[cases.targets] - forecasts
            errors += levels[cases.targets] - levels[cases.origins]  # No origin foresees a shift.
            errors /= features.volatilities[cases.origins] * cleaner.gap_factors(observed, cases)
            own = features(cases, forecasts)
            centres = own.mean(axis=1)
            own -= centres[:, None]
            slopes, size, factors = _gamma_regression(own, np.abs(errors), seen, cases.n_effective)
            regressions.append((centres, [own.min(axis=(1, 2)), own.max(axis=(1, 2))], slopes))
            sizes.append(size)
            ratios = np.where(seen & (size > 2 * LEAST_SIZE), errors / (size * factors), np.nan)
            prior = _student_quantiles(n_rows - model.n_needed, cases.steps.mean())
            n_independent = cases.n_effective / np.sqrt(cases.steps.mean())
            quantiles.append(_quantiles(ratios * inflation, prior, n_independent))
        scale_model = ScaleModel(least, *map(np.array, zip(*regressions, strict=True)))
        by_step = _sizes_by_step(np.array(sizes), bands, model)
        return cls(ends, by_step, np.array(quantiles), scale_model)

    def widths(self, cleaner: Cleaner, past: Past, forecasts: Floats, coverage: float) -> Floats:
        """The distances (2, horizon, p) from the forecasts after some rows to their bounds."""
        columns = past.values
        cases = Cases.after(len(columns), len(forecasts))
        places = np.searchsorted(self.ends, cases.steps)
        widths = _at_coverage(self.quantiles, coverage)[places].transpose(1, 0, 2) * self.sizes
        features = ScaleFeatures(cleaner, past, self.scale_model.least)
        factors = self.scale_model.factors(features(cases, forecasts), places)
        scaled = widths * features.volatilities[-1] * factors
        # After rows unlike any in the fit, these factors can multiply to anything. So they may not
        # go beyond what the rows' largest step would give, if it were taken in every row.
        is_step = past.observed[1:] & past.observed[:-1]
        largest = np.max(np.abs(np.diff(columns + past.levels, axis=0)) * is_step, 0, initial=0)
        reach = np.maximum(widths, _gaussian(coverage) * cases.steps[:, None] * largest)
        drift = cleaner.drift(past, cases.steps)
        scaled = np.minimum(scaled, reach) * cleaner.gap_factors(past.observed, cases)
        return scaled + np.maximum([-drift, drift], 0)


class ScaleFeatures:
    """What foretells a large error, for any cases among some rows.

    These are the sizes of the one-step errors, and of the changes from one cycle to the next, both
    lately and at the target's phase. They are also the forecast's distance from the last value, and
    its height above the least one.
    """

    @staticmethod
    def n_read(seasons: Ints) -> int:
        """The one-step errors that the features use, if they have them."""
        spans = [(cycles_within_memory(one, _N_CYCLES) + 1) * one for one in seasons.tolist()]
        return max([_VOLATILITY_ROWS, *spans])

    def __init__(self, cleaner: Cleaner, past: Past, least: Floats) -> None:
        self._columns = columns = past.values
        self._least = least
        self._unit = cleaner.sizes
        errors = cleaner.errors(columns, past.observed)
        errors[1:] += np.diff(past.levels, axis=0) / self._unit  # The part that the level took up.
        self.volatilities = _volatilities(errors)
        self._errors = _KnownMeans(np.abs(errors))
        self._seasonal = []
        for period in cleaner.seasons.tolist():
            changes = np.full_like(columns, np.nan)
            changes[period:] = np.abs(columns[period:] - columns[:-period]) / self._unit
            self._seasonal.append([_KnownMeans(one, period) for one in (np.abs(errors), changes)])

    def __call__(self, cases: Cases, forecasts: Floats) -> Floats:
        """Their logarithms (m, k, p)."""
        origins = cases.origins
        sizes = [self._errors(origins, width) for width in (2, 12)]
        for errors, changes in self._seasonal:
            period = errors.sums.period
            n_cycles = cycles_within_memory(period, _N_CYCLES)
            like_target = errors.sums.latest_like(cases)  # The last row at the target's phase.
            reach = period // 24  # To either side, so a twelfth of the cycle is averaged.
            sizes += [
                errors(like_target, 1, n_cycles),
                errors(np.minimum(like_target + reach, origins), 2 * reach + 1, n_cycles),
                changes(like_target, 1, n_cycles),
                changes(origins, min(period, 24)),
            ]
        features = [np.maximum(size, 0) + _FLOOR for size in sizes]
        features.append(np.abs(forecasts - self._columns[origins]) / self._unit + _CHANGE_FLOOR)
        features.append(np.maximum(forecasts - self._least, 0) / self._unit + _HEIGHT_FLOOR)
        # Relative to the volatility, so that only that changes if the whole series becomes louder.
        volatilities = self.volatilities[origins]
        return np.log([volatilities, *(feature / volatilities for feature in features)])


class _KnownMeans:
    """Running means of errors' sizes that have NaN. A mean of only NaN is 1, the usual size."""

    def __init__(self, sizes: Floats, period: int | None = None) -> None:
        is_known = ~np.isnan(sizes)
        self.sums = RunningMeans(np.where(is_known, sizes, 0), period)
        self._shares = RunningMeans(is_known.astype(np.float64), period)

    def __call__(self, last: Ints, width: int, n_cycles: int = 1) -> Floats:
        shares = self._shares(last, width, n_cycles)
        return np.where(shares > 0, self.sums(last, width, n_cycles) / shares.clip(1e-9), 1)


def _volatilities(errors: Floats) -> Floats:
    """The factor on the errors' size after each row."""
    from scipy.signal import lfilter  # Slow to import.

    excess = np.where(np.isnan(errors), 0, errors**2 - 1)
    return np.sqrt(1 + (1 - _STEADY_SHARE) * lfilter([_RATE], [1, _RATE - 1], excess, axis=0))


def _gamma_regression(
    features: Floats, errors: Floats, seen: Bools, n_effective: float
) -> tuple[Floats, Floats, Floats]:
    """The slopes (m, p), each column's size (p,), and the factors (k, p) on it.

    The link is the logarithm. The features (m, k, p) must be centred, and the errors be absolute.
    """
    n_features, n_errors, n_columns = features.shape
    counts = np.maximum(seen.sum(axis=0), 1)
    errors = errors * seen
    sizes = np.maximum(errors.sum(axis=0) / counts, LEAST_SIZE)
    is_telling = seen & (sizes > LEAST_SIZE)  # An exact column has only rounding errors.
    inputs = np.ascontiguousarray((features * is_telling).transpose(2, 0, 1))
    grams = inputs @ inputs.swapaxes(1, 2)
    shared_ridge = _SHARED_PENALTY * np.sqrt(n_columns) * n_errors / n_effective
    own_ridge = _OWN_PENALTY * n_errors / n_effective
    shared_inverse = np.linalg.inv(grams.sum(axis=0) + shared_ridge * np.eye(n_features))
    own_inverses = np.linalg.inv(grams + own_ridge * np.eye(n_features))
    shared = np.zeros((n_features, 1))
    departures = np.zeros((n_columns, n_features, 1))
    factors = np.ones_like(errors)
    for number in range(_SHARED_ROUNDS + _OWN_ROUNDS * (n_columns > 1)):
        ratios = np.minimum(errors / (sizes * factors), _LARGEST_RATIO)
        means = np.maximum(ratios.sum(axis=0) / counts, LEAST_SIZE)
        scores = inputs @ (ratios / means - (means > LEAST_SIZE)).T[..., None]
        if number < _SHARED_ROUNDS:
            shared += shared_inverse @ (scores.sum(axis=0) - shared_ridge * shared)
        else:
            departures += own_inverses @ (scores - own_ridge * departures)
        factors = np.exp((shared + departures).swapaxes(1, 2) @ inputs)[:, 0].T
        ratios = np.minimum(errors / (sizes * factors), _LARGEST_RATIO)
        sizes = np.maximum(sizes * ratios.sum(axis=0) / counts, LEAST_SIZE)
    return (shared + departures)[..., 0].T, sizes, factors


def _sizes_by_step(sizes: Floats, bands: list[Cases], model: Model) -> Floats:
    """From the errors' sizes (bands, p) in the middle of each band, to (horizon, p)."""
    steps = np.arange(1, model.horizon + 1)
    middles = np.log([cases.steps.mean() for cases in bands])
    growth = model.of_columns.error_growth(model.horizon)
    found = np.empty_like(growth)
    # The autoregressions give the shape of the growth, and the ratio to that is interpolated.
    for column, own in enumerate(growth.T):
        rest = sizes[:, column] / np.interp(middles, np.log(steps), own)
        found[:, column] = own * np.interp(np.log(steps), middles, rest)
    return found


def _student_quantiles(n_errors: int, step: float) -> Floats:
    """Quantiles (33,) of |error| / mean |error|, for Gaussian errors of estimated size.

    Errors h steps ahead overlap, so there are only about n / h independent ones. An estimated mean
    or drift makes training errors too small, and new ones too large, each by the share h / n.
    """
    count = max(n_errors / step, 4)
    return stdtrit(count, ndtr(_GAUSSIAN)) * np.sqrt((1 + 2 / count) * np.pi / 2)


def _quantiles(ratios: Floats, prior: Floats, n_effective: float) -> Floats:
    """The distances (33, 2, p) to the bounds, from errors over their sizes (k, p), with NaN."""
    prior = prior[:, None, None]
    shares = np.mean(~np.isnan(ratios), axis=0)
    n_beyond = (n_effective * ndtr(-_GAUSSIAN))[:, None, None]
    pooled = _both_sides(ratios.reshape(-1, 1))
    n_pooled = n_beyond * np.sqrt(shares.sum())
    pooled = prior + (pooled - prior) * n_pooled / (n_pooled + _STUDENT_ERRORS)
    n_own = n_beyond * shares
    found = pooled + (_both_sides(ratios) - pooled) * n_own / (n_own + _POOLED_ERRORS)
    # Weights that differ by coverage could leave a wider interval inside a narrower one.
    return np.maximum.accumulate(np.maximum(found, _NARROWEST * prior), axis=0)


def _both_sides(ratios: Floats) -> Floats:
    """Minus the low quantiles, and the high ones (33, 2, p), of each column's known values."""
    counts = np.count_nonzero(~np.isnan(ratios), axis=0)
    ranks = (ndtr(np.outer(_GAUSSIAN, [-1, 1])).reshape(-1, 1) * (counts + 1) - 1).round()
    ranks = ranks.clip(0, np.maximum(counts - 1, 0)).astype(int)
    found = np.take_along_axis(np.nan_to_num(np.sort(ratios, axis=0)), ranks, axis=0)
    # Past the largest error there is nothing to go by, and the Gaussian tail continues.
    beyond = np.maximum(_GAUSSIAN[:, None, None] / ndtri(1 - 1 / (counts + 3)), 1)
    return found.reshape(len(_GAUSSIAN), 2, -1) * [[-1], [1]] * beyond


def _gaussian(coverage: float) -> float:
    return float(ndtri((1 + coverage) / 2))


def _at_coverage(quantiles: Floats, coverage: float) -> Floats:
    """From the stored quantiles (bands, 33, 2, p) to those (bands, 2, p) at any coverage."""
    gaussian = _gaussian(coverage)
    inside = np.clip(gaussian, _GAUSSIAN[0], _GAUSSIAN[-1])
    weights = [np.interp(inside, _GAUSSIAN, one) for one in np.eye(len(_GAUSSIAN))]
    return np.einsum("q,bqsp->bsp", weights, quantiles) * gaussian / inside

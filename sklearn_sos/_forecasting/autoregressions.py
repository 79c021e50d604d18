"""An autoregression for each series of a table, made to be iterated far ahead.

Least squares fails at that in three ways, and each has its remedy here.

- Many weights from few rows are noisy. They are shrunk towards those of one model for all series.
- For a random walk it finds a pull to the mean and a drift that are not there. Each is kept only
  as far as a test shows it.
- Its weights can be explosive. They are then moved towards a model that is not.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from .._utils.autoregression import lag_matrix
from .._utils.linalg import LEAST_VARIANCE, ROUNDING
from .._utils.types import Bools, Floats, Ints
from .bands import Cases

# The prior variances of a weight among which the data choose: from one model for all series, to
# least squares.
_PRIOR_VARIANCES = np.logspace(-6, 2, 17)
# Dickey and Fuller's statistic is nearly Gaussian for a random walk, with this mean and deviation.
_WALK_MEAN = -1.53
_WALK_DEVIATION = 0.84
_STATIONARY_DENSITY = 0.05  # For other series it is spread thinly over the values below that mean.
_EXACT = 1e-10  # An error with this share of its target's variance is lost in rounding.
_NEARLY_EXACT = 100 * _EXACT
_CUTS = np.minimum(0.002 * 3.0 ** np.arange(7), 1)  # Of an explosive model. The last leaves none.
_N_ROUNDS = 5  # Of each fixed-point iteration here. More change no forecast.


@dataclass(frozen=True)
class Autoregressions:
    """x[t] = constants + the sum over k of weights[k] * x[t - lags[k]], for each of m series."""

    lags: Ints  # (L,)
    weights: Floats  # (L, m)
    constants: Floats  # (m,)
    p_stationary: Floats  # (m,): the chance that a series returns to its mean, and does not wander

    @classmethod
    def fit(cls, series: Floats, lags: Ints, observed: Bools, n_columns: int) -> "Autoregressions":
        """From series (n, m) of about unit variance. Only ``observed`` values (n, m) are targets.

        The first ``n_columns`` series make the pooled model. With z = x[t - lags[0]], each series
        is regressed in the error-correction form

            x[t] - z = constant + pull * z + sum over k > 0 of weights[k] * (x[t - lags[k]] - z),

        in which a random walk has no pull, and white noise has a pull of -1. We call x[t] - z the
        *change*, z the *level*, and the terms of the sum the *contrasts*.
        """
        products = np.array(
            [_products(x, o, lags) for x, o in zip(series.T, observed.T, strict=True)]
        )
        counts = np.maximum(products[:, -1, -1], 1)
        means = products[:, -1, :-1] / counts[:, None]
        products = products[:, :-1, :-1] - products[:, -1, :-1, None] * means[:, None]
        # The slopes of all terms on the level, and their products once it is regressed out.
        on_level = products[:, 1] / (products[:, 1, 1:2] + LEAST_VARIANCE)
        less_level = products - products[:, 1, :, None] * on_level[:, None]

        # Two models, with the pull and without it, are averaged.
        free, free_variances = _contrast_weights(less_level, counts, lags, n_columns)
        tied, variances = _contrast_weights(products, counts, lags, n_columns)
        pull = on_level[:, 0] - np.sum(on_level[:, 2:] * free, axis=1)
        statistics = _t_statistic(pull, variances, free_variances, counts - len(lags))
        # If the model without a pull is exact already, the test compares two rounding errors.
        is_exact = variances * counts < _NEARLY_EXACT * products[:, 0, 0]
        statistics[is_exact] = 0
        p_stationary = _p_stationary(statistics, n_columns)
        later = tied + p_stationary[:, None] * (free - tied)
        later, total = _stabilised(later, 1 + p_stationary * pull, lags, len(series))

        drift = means[:, 0] - np.sum(later * means[:, 2:], axis=1)
        shrunk = _shrunk_drifts(drift, np.sqrt(variances), counts, n_columns)
        constants = shrunk + p_stationary * (drift - shrunk) + (1 - total) * means[:, 1]
        weights = np.vstack([total - later.sum(axis=1), later.T])
        return cls(lags, weights, constants, p_stationary)

    @property
    def n_needed(self) -> int:
        """The rows that a forecast reads."""
        return int(self.lags[-1])

    def select(self, which: slice | list[int]) -> "Autoregressions":
        """The autoregressions of some of the series."""
        own = self.weights[:, which], self.constants[which], self.p_stationary[which]
        return Autoregressions(self.lags, *own)

    def errors(self, series: Floats) -> Floats:
        """The one-step errors of series (n, m), for all rows after the first `n_needed`."""
        first = self.n_needed
        errors = series[first:] - self.constants
        for lag, weights in zip(self.lags.tolist(), self.weights, strict=True):
            errors -= weights * series[first - lag : len(series) - lag]
        return errors

    def forecasts(self, series: Floats, bands: list[Cases]) -> Iterator[Floats]:
        """The forecasts (k, m) of each band's cases. The steps must rise from band to band.

        A forecast is its target less its error. The error h steps after origin t is the sum over
        k < h of response[k] * e[t + h - k], where e are the one-step errors. So each step's errors
        follow from those of the step before, for all origins at once. The values after an origin
        cancel out, so zeros can stand in for those that are not known yet.
        """
        horizon = bands[-1].steps.max()
        first = min(cases.origins[0] for cases in bands) + 1
        unknown = np.zeros((horizon, series.shape[1]))
        series = np.concatenate([series[first - self.n_needed :], unknown])
        innovations = self.errors(series)
        responses = self.responses(horizon)
        errors = np.zeros((len(innovations) + 1, series.shape[1]))
        step = 0
        for cases in bands:
            forecasts = series[cases.targets - first + self.n_needed]
            while step < cases.steps.max():
                errors = errors[1:]
                errors += responses[step] * innovations[: len(errors)]
                step += 1
                is_due = cases.steps == step
                forecasts[is_due] -= errors[cases.origins[is_due] + 1 - first]
            yield forecasts

    def responses(self, n_steps: int) -> Floats:
        """The impulse responses (n_steps, m): what an error of 1 adds 0, 1, 2, ... rows later."""
        rows = np.zeros((self.n_needed + n_steps, len(self.constants)))
        rows[self.n_needed] = 1
        for row in range(self.n_needed + 1, len(rows)):
            rows[row] = np.sum(self.weights * rows[row - self.lags], axis=0)
        return rows[self.n_needed :]

    def error_growth(self, n_steps: int) -> Floats:
        """The size (n_steps, m) of the errors 1, 2, ... steps ahead, over that at one step."""
        return np.sqrt(np.cumsum(self.responses(n_steps) ** 2, axis=0))


def _t_statistic(slope: Floats, without: Floats, left: Floats, dof: Floats) -> Floats:
    """That of a slope, from the squared errors ``without`` it, and those that are ``left``."""
    ratio = without / np.maximum(left, _EXACT * without + LEAST_VARIANCE)
    return np.sign(slope) * np.sqrt(np.maximum(dof, 1) * np.maximum(ratio - 1, 0))


def _products(series: Floats, observed: Bools, lags: Ints) -> Floats:
    """The sums of products (L + 2, L + 2) of the change, the level, the contrasts, and 1."""
    terms = lag_matrix(series, np.append(0, lags), int(lags[-1]))
    terms[0] -= terms[1]
    terms[2:-1] -= terms[1]
    # The change from a filled value has built up over the whole gap, and is no change of one row.
    terms *= observed[lags[-1] :] & observed[lags[-1] - 1 : -1]
    return terms @ terms.T


def _p_stationary(statistics: Floats, n_columns: int) -> Floats:
    """Bayes' rule on Dickey-Fuller statistics (m,), with the share among the columns as the prior.

    So a random walk that looks stationary by chance is not believed among other random walks.
    """
    z = (statistics - _WALK_MEAN) / _WALK_DEVIATION
    walk = np.exp(-(z**2) / 2) / (_WALK_DEVIATION * np.sqrt(2 * np.pi))
    stationary = _STATIONARY_DENSITY * (z < 0)
    share = 0.5
    for _ in range(_N_ROUNDS):
        chances = share * stationary / (share * stationary + (1 - share) * walk + LEAST_VARIANCE)
        share = (chances[:n_columns].sum() + 0.5) / (n_columns + 1)  # Under Jeffreys' prior.
    return chances


def _shrunk_drifts(drifts: Floats, deviations: Floats, counts: Floats, n_columns: int) -> Floats:
    """Each drift (m,) is the mean of some errors, and is shrunk like any other weight."""
    ratios = np.clip(drifts / deviations, -1, 1)  # Larger ones are clear, and shrink no further.
    products = (counts * [[1 + ratios**2, ratios], [ratios, np.ones_like(ratios)]]).T
    return drifts + (_pooled_ridge(products, counts, n_columns)[0][:, 0] - ratios) * deviations


def _contrast_weights(
    products: Floats, counts: Floats, lags: Ints, n_columns: int
) -> tuple[Floats, Floats]:
    """The contrasts' weights (m, L - 1), and the variances (m,) of the errors that they leave.

    As in the Minnesota prior, the later of the first lags are expected to matter less.
    """
    places = np.arange(1, len(lags))
    scale = np.append(1, np.where(lags[1:] == places + 1, 1 / places, 0.5))
    products = np.delete(np.delete(products, 1, axis=1), 1, axis=2) * np.outer(scale, scale)
    weights, variances = _pooled_ridge(products, counts, n_columns)
    return weights * scale[1:], variances


def _pooled_ridge(products: Floats, counts: Floats, n_columns: int) -> tuple[Floats, Floats]:
    """The weights (m, K) and error variances (m,) of m regressions, shrunk towards a pooled one.

    ``products`` (m, 1 + K, 1 + K) are those of each one's target and inputs, over ``counts`` rows.
    """
    # A smaller divisor would blow up the rounding errors of the products into nonsense.
    sizes = np.maximum(products[:, 0, 0] / counts, ROUNDING)
    products = products / sizes[:, None, None]
    pooled = _ridge(products[None, :n_columns].sum(axis=1), counts[None, :n_columns].sum(axis=1))[0]
    less_pooled = np.eye(products.shape[1])  # Replaces the target by the pooled model's error.
    less_pooled[1:, 0] = -pooled[0]
    departures, variances = _ridge(less_pooled.T @ products @ less_pooled, counts)
    return pooled + departures, variances * sizes


def _ridge(products: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The same, shrunk towards zero, for targets of about unit variance.

    The weights have a Gaussian prior with one of `_PRIOR_VARIANCES`. Each regression averages its
    posterior means by their marginal likelihoods.
    """
    grams = products[:, 1:, 1:]
    crosses = products[:, 1:, 0]
    squares = products[:, 0, 0]
    values, vectors = np.linalg.eigh(grams)
    values = values.clip(0)
    along = np.einsum("mk,mkj->mj", crosses, vectors)
    variances = np.ones((len(_PRIOR_VARIANCES), len(counts)))
    for _ in range(_N_ROUNDS):  # The penalty depends on the error variance, and that on it.
        penalties = (variances / _PRIOR_VARIANCES[:, None])[..., None]
        slopes = along / (values + penalties)
        variances = np.maximum((squares - np.sum(slopes * along, axis=2)) / counts, _EXACT)
    evidence = -(counts * np.log(variances) + np.log1p(values / penalties).sum(axis=2)) / 2
    chances = softmax(evidence, axis=0)
    slopes = np.einsum("vm,vmj->mj", chances, slopes)
    variances = (squares - np.sum(slopes * (2 * along - values * slopes), axis=1)) / counts
    return np.einsum("mkj,mj->mk", vectors, slopes), np.maximum(variances, _EXACT)


def _stabilised(later: Floats, total: Floats, lags: Ints, n_rows: int) -> tuple[Floats, Floats]:
    """The weights (m, L - 1) after the first, and the total (m,) of all, made safe to iterate.

    The first weight makes up the total. A model is moved towards a plain AR(1) with a weight from
    -1 to 1, until no root grows e-fold in ``n_rows``.
    """
    safe_total = np.clip(total, -1, 1)
    shares = np.ones(len(later))
    suspects = np.arange(len(later))
    for cut in _CUTS:
        own = later[suspects] * shares[suspects, None]
        first = (safe_total + shares * (total - safe_total))[suspects] - own.sum(axis=1)
        weights = np.column_stack([first, own])
        suspects = suspects[~_is_stable(weights * np.exp(-lags / n_rows), lags)]
        if not len(suspects):
            break
        shares[suspects] *= 1 - cut
    return later * shares[:, None], safe_total + shares * (total - safe_total)


def _is_stable(weights: Floats, lags: Ints) -> Bools:
    """Schur and Cohn's test: Levinson's recursion, run backwards, gives partials within (-1, 1)."""
    dense = np.zeros((lags[-1], len(weights)))
    stable = np.ones(len(weights), dtype=bool)
    dense[lags - 1] = weights.T
    while len(dense):
        stable &= np.abs(dense[-1]) < 1
        partial = dense[-1] * stable
        dense = (dense[:-1] + partial * dense[-2::-1]) / (1 - partial**2)
    return stable

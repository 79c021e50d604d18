"""The catalogue of ordinary odd columns. Each is made from a healthy table (n, p)."""

import numpy as np
from scipy.signal import lfilter


def healthy_table(rng, n_rows=400, n_columns=5):
    """90% intervals one step ahead are 3.3 wide."""
    return 50 + lfilter([1], [1, -0.5], rng.normal(size=(n_rows + 50, n_columns)), axis=0)[50:]


def rows(X):
    return np.arange(len(X), dtype=float)


def like(X, rng):
    return healthy_table(rng, len(X), 1)[:, 0]


def replaced(start, stop, value):
    """A healthy column with one value between two shares of its rows."""

    def make(X, rng):
        column = like(X, rng)
        column[round(start * len(X)) : round(stop * len(X))] = value
        return column

    return make


def known_before(share, count):
    """Only so many values up to that share of the rows are known, and all after it."""

    def make(X, rng):
        column = like(X, rng)
        column[: round(share * len(X)) - count] = np.nan
        return column

    return make


# A forecaster is fitted on the first three quarters of the rows.
ODD_COLUMNS = {
    "counter": lambda X, rng: rows(X),
    "decimal years": lambda X, rng: 1959 + rows(X) / 12,
    "rounded decimal years": lambda X, rng: np.round(1959 + rows(X) / 12, 2),
    "epoch seconds": lambda X, rng: 1.7e9 + 3600 * rows(X),
    "a line in float32": lambda X, rng: np.float32(0.1 * rows(X) + 7),
    "a line with a break": lambda X, rng: rows(X) + 3 * (rows(X) > 40),
    "parabola": lambda X, rng: rows(X) ** 2,
    "exponential": lambda X, rng: np.exp(rows(X) / 30),
    "weekday": lambda X, rng: rows(X) % 7,
    "weekend flag": lambda X, rng: rows(X) % 7 > 4,
    "year": lambda X, rng: 2000 + rows(X) // 12,
    "sine": lambda X, rng: np.sin(rows(X) / 3),
    "constant": lambda X, rng: 0.1 + 0 * rows(X),
    "copy": lambda X, rng: X[:, 0],
    "total": lambda X, rng: X.sum(axis=1),
    "two values": lambda X, rng: rng.random(len(X)) < 0.5,
    "three values": lambda X, rng: rng.integers(3, size=len(X)),
    "one value known": known_before(0.75, 1),
    "two values known": known_before(0.75, 2),
    "seven values known": known_before(0.75, 7),
    "25 values known": known_before(0.75, 25),
    "every third known": lambda X, rng: np.where(rows(X) % 3, np.nan, like(X, rng)),
    "few scattered values": lambda X, rng: np.where(rows(X) % 40, np.nan, like(X, rng)),
    "starts early": replaced(0, 0.2, np.nan),
    "starts late": replaced(0, 0.6, np.nan),
    "zeros before a late start": replaced(0, 0.6, 0),
    "zeros through the fit": replaced(0, 0.75, 0),
    "an outage": replaced(0.2, 0.5, np.nan),
    "stops with NaN": replaced(0.4, 1, np.nan),
    "stops at once": replaced(0.02, 1, np.nan),
    "stops with zeros": replaced(0.5, 1, 0),
    "rare counts": lambda X, rng: rng.poisson(0.03, len(X)) + (rows(X) == 5),
    "one event": lambda X, rng: rows(X) == len(X) // 3,
    "three small events": lambda X, rng: np.bincount(
        [len(X) // 10, len(X) // 2, len(X) * 7 // 10], [0.2, 0.8, 0.1], len(X)
    ),
    "batch number": lambda X, rng: rows(X) // 37,
    "spike": lambda X, rng: like(X, rng) + 1e4 * (rows(X) == len(X) // 3),
    "late spike": lambda X, rng: like(X, rng) + 1e4 * (rows(X) == round(0.85 * len(X))),
    "shift": lambda X, rng: like(X, rng) + 30 * (rows(X) > 0.65 * len(X)),
    "late shift": lambda X, rng: like(X, rng) + 30 * (rows(X) > 0.8 * len(X)),
    "huge units": lambda X, rng: 1e200 * like(X, rng),
    "tiny units": lambda X, rng: 1e-200 * like(X, rng),
}

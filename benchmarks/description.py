"""How well describe_sources finds periods and time scales, on series whose answers are known.

Each series is a first-order autoregression or a damped oscillation, with as much white noise on
top. Errors are relative, to the true time scale and to the peak of the true spectrum.
"""

import argparse
from functools import partial

import numpy as np
from scipy.signal import lfilter
from support.common import describe_machine, print_table, simulate

from sklearn_sos import AMUSEDimension
from sklearn_sos.inspection import describe_sources

# The period of the oscillation, and its time scale.
CASES = [(np.nan, 10), (np.nan, 60), (7, 10), (24, 10), (24, 30), (40, 60), (100, 60)]


def polynomial(period: float, timescale: float) -> np.ndarray:
    radius = np.exp(-1 / timescale)
    if np.isnan(period):
        return np.array([1, -radius])
    return np.array([1, -2 * radius * np.cos(2 * np.pi / period), radius**2])


def draw(terms: np.ndarray, n_rows: int, rng: np.random.Generator) -> list[float]:
    series = lfilter([1], terms, rng.normal(size=n_rows + 1000))[1000:]
    X = (series / series.std() + rng.normal(size=n_rows))[:, None]
    table = describe_sources(AMUSEDimension(n_components=1).fit(X), X)
    return [table["period"][0], table["timescale"][0]]


def row(period: float, timescale: int, n_rows: int, n_draws: int) -> list[str]:
    terms = polynomial(period, timescale)
    found = simulate(partial(draw, terms, n_rows), n_draws, timescale, len(terms))
    peak = np.nan
    if not np.isnan(period):
        peak = 2 * np.pi / np.arccos(-terms[1] * (1 + terms[2]) / (4 * terms[2]))
    errors = np.abs(found / [peak, timescale] - 1)
    shares = [~np.isnan(found[:, 0]), errors[:, 0] < 0.03, errors[:, 1] < 0.3]
    cells = [f"{share.mean():.0%}" for share in shares]
    if np.isnan(period):
        return ["none", str(timescale), cells[0], "-", cells[2]]
    return [f"{peak:.1f}", str(timescale), *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=30_000)
    parser.add_argument("--draws", type=int, default=100)
    args = parser.parse_args()
    print(describe_machine())
    header = ["Peak", "Time scale", "A period is given", "Within 3%", "Time scale within 30%"]
    print_table("Shares of the draws", header, (row(*one, args.rows, args.draws) for one in CASES))

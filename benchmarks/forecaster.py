"""SignalForecaster with no options, beside plain autoregressions and the usual alternatives.

Every method is fitted on the first 70% of the rows, and forecasts from rolling origins in the rest
with no refit. Errors are squared, in units of each column's training variance.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from support.common import describe_machine, median_seconds, print_table, seconds, simulate
from support.forecasters import HORIZONS, autoregression, ridge_var
from support.tables import add_table_options, read_table

from sklearn_sos import SignalForecaster
from sklearn_sos.datasets import make_mixture

TRAINING_SHARE, COVERAGES, MOST_ORIGINS, AHEAD = 0.7, (0.5, 0.9, 0.95), 400, max(HORIZONS)
STEPS = np.array(HORIZONS) - 1
# The peers take seconds for each column, so they get only so many, and fewer origins.
PEER_COLUMNS, PEER_ORIGINS = 6, 40
LONGEST_PEER_SEASON = 24  # Beyond it, ETS and ARIMA are impractical, and get no season.


class Backtest:
    """A standardised table, and the forecaster fitted to its first rows."""

    def __init__(self, X: np.ndarray) -> None:
        self.n_train = int(TRAINING_SHARE * len(X))
        self.X = (X - X[: self.n_train].mean(axis=0)) / X[: self.n_train].std(axis=0)
        self.model = SignalForecaster(AHEAD)
        self.seconds = seconds(partial(self.model.fit, self.X[: self.n_train]))

    def origins(self, most: int) -> np.ndarray:
        """The number of rows that each forecast sees."""
        return np.unique(np.linspace(self.n_train, len(self.X) - AHEAD, most).astype(int))

    def squared_errors(self, forecasts: Any, origins: np.ndarray, columns: Any) -> np.ndarray:
        """From (origins, AHEAD, columns), one figure for each of the horizons."""
        actual = self.X[origins[:, None] + STEPS][:, :, columns]
        return np.mean((np.asarray(forecasts)[:, STEPS] - actual) ** 2, axis=(0, 2))

    def own_errors(self, origins: np.ndarray, columns: Any = slice(None)) -> np.ndarray:
        forecasts = [self.model.predict(self.X[:origin])[:, columns] for origin in origins]
        return self.squared_errors(forecasts, origins, columns)

    def baseline_errors(self, by_horizon: dict[int, np.ndarray], origins: np.ndarray) -> np.ndarray:
        return np.array([np.mean((by_horizon[h] - self.X)[origins + h - 1] ** 2) for h in HORIZONS])


def accuracy(test: Backtest) -> list[float]:
    """Errors over the autoregressions' and over the VAR's, and then the coverages."""
    X, model, origins = test.X, test.model, test.origins(len(test.X))
    own, n_short = test.own_errors(origins), int(np.sum(model.lags_ <= 12))
    plain = test.baseline_errors(autoregression(X, test.n_train, model.lags_)[1], origins)
    var = test.baseline_errors(ridge_var(X, test.n_train, n_short)[1], origins)
    covered = [
        [(lower <= X[origin : origin + AHEAD]) & (X[origin : origin + AHEAD] <= upper)]
        for coverage in COVERAGES
        for origin in test.origins(MOST_ORIGINS)
        for lower, upper in [model.predict_interval(X[:origin], coverage=coverage)]
    ]
    return [*own / plain, *own / var, *np.reshape(covered, (len(COVERAGES), -1)).mean(axis=1)]


def beside_peers(test: Backtest, season: int) -> list[float]:
    """Errors over those of each peer, and then each one's time over ours on the same columns."""
    from statsforecast.models import MSTL, AutoARIMA, AutoETS

    columns = np.unique(np.linspace(0, test.X.shape[1] - 1, PEER_COLUMNS).astype(int))
    origins, short = test.origins(PEER_ORIGINS), season if season <= LONGEST_PEER_SEASON else 1
    peers = [
        partial(AutoETS, short),
        partial(AutoARIMA, season_length=short, approximation=True),
        partial(MSTL, season) if season > 1 else partial(AutoETS, 1, "ZZN"),
    ]
    own, errors, times = test.own_errors(origins, columns), [], []
    for peer in peers:
        start = time.perf_counter()
        models = [peer().fit(test.X[: test.n_train, column]) for column in columns]
        times.append(time.perf_counter() - start)
        forecasts = [
            [model.forward(test.X[:origin, column], AHEAD)["mean"] for origin in origins]
            for model, column in zip(models, columns, strict=True)
        ]
        errors.extend(own / test.squared_errors(np.moveaxis(forecasts, 0, 2), origins, columns))
    ours = seconds(partial(SignalForecaster(AHEAD).fit, test.X[: test.n_train, columns]))
    return [*errors, *np.divide(times, ours)]


def with_summary(names: list[str], cells: Any, n_ratios: int) -> list[list[str]]:
    """Ratios at the two horizons share a cell. The other figures follow."""
    cells = np.array(cells)
    rows = [*zip(names, cells, strict=True), ("Geometric mean", np.exp(np.log(cells).mean(axis=0)))]
    return [
        [
            name,
            *(f"{a:.2f} ({b:.2f})" for a, b in row[:n_ratios].reshape(-1, 2)),
            *(f"{value:.3g}" if value < 100 else f"{value:.0f}" for value in row[n_ratios:]),
        ]
        for name, row in [*rows, ("Least", cells.min(axis=0)), ("Greatest", cells.max(axis=0))]
    ]


def walk_excess(n_rows: int, n_columns: int, drift: float, rng: np.random.Generator) -> np.ndarray:
    """The expected squared error at each step, over that of the ideal forecast."""
    X, steps = (rng.normal(size=(n_rows, n_columns)) + drift).cumsum(axis=0), np.arange(1, 25)
    misses = SignalForecaster(24).fit(X).predict() - (X[-1] + drift * steps[:, None])
    return 1 + np.mean(misses**2, axis=1) / steps


def walks(n_draws: int) -> Iterator[list[str]]:
    for shape in ((200, 1), (200, 8), (1000, 1), (1000, 8)):
        draws = [partial(walk_excess, *shape, drift) for drift in (0, 0.1, 1)]
        means = [simulate(draw, n_draws, *shape).mean(axis=0) for draw in draws]
        yield ["{:,} x {}".format(*shape), *(f"{m[0]:.2f}, {m[5]:.2f}, {m[23]:.2f}" for m in means)]


def growth() -> Iterator[list[str]]:
    for n_rows, horizon in ((2000, 6), (20_000, 6), (2000, 60)):
        X, model = make_mixture(n_rows, 5, 15, random_state=0)[0], SignalForecaster(horizon)
        fit, predict = median_seconds(partial(model.fit, X), partial(model.predict, X), budget=0)
        tracemalloc.start()
        model.fit(X)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield [f"{n_rows:,}", str(horizon), f"{fit:.2f}", f"{peak:.0f}", f"{1000 * predict:.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="tables; default: simulated series")
    parser.add_argument(
        "--seasons", type=int, nargs="+", help="by file, 1 for none; runs statsforecast's models"
    )
    parser.add_argument("--draws", type=int, default=100, help="of the random walks")
    add_table_options(parser)
    args = parser.parse_args()
    if args.seasons and len(args.seasons) != len(args.paths):
        parser.error("--seasons takes one number for each file")
    warnings.simplefilter("ignore")
    print(describe_machine())
    names, tests = [p.stem for p in args.paths], [Backtest(read_table(p, args)) for p in args.paths]
    if args.seasons:
        peers = ["AutoETS", "AutoARIMA", "MSTL"]
        print_table(
            "Our error over each peer's, 1 step ahead (and 6), and its time over ours",
            ["Data", *peers, *(f"{peer}'s time" for peer in peers)],
            with_summary(names, list(map(beside_peers, tests, args.seasons)), 6),
        )
    elif tests:
        print_table(
            "Our error over the baseline's, 1 step ahead (and 6), and the intervals' coverage",
            ["Data", "Autoregressions", "Ridge VAR", *(f"{c:.0%}" for c in COVERAGES), "Fit, s"],
            with_summary(names, [[*accuracy(test), test.seconds] for test in tests], 4),
        )
    else:
        title = "Random walks: error over the ideal, 1, 6 and 24 steps ahead"
        print_table(title, ["Shape", "No drift", "Drift 0.1", "Drift 1"], walks(args.draws))
        header = ["Rows", "Horizon", "Fit, s", "Peak memory, MB", "Predict, ms"]
        print_table("Growth, with 20 columns", header, growth())

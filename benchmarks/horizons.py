"""SignalForecaster a day of hours or a year of months ahead, beside Chronos-2 and seasonal naive.

The forecaster gets no options and no dates. It is fitted on the first 75% of the rows of up to 16
columns, and forecasts from 16 origins in the rest with no refit. Errors are in units of each
column's mean absolute change from one cycle to the next.

Chronos-2 (Ansari et al., 2025) is a pretrained model. `--chronos` needs PyTorch and the package
chronos-forecasting, and downloads about 500 MB.
"""

import argparse
import pickle
import warnings
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial
from pathlib import Path

import numpy as np
from support.common import describe_machine, print_table, seconds
from support.tables import add_table_options, read_table

from sklearn_sos import SignalForecaster

TRAINING_SHARE = 0.75
N_COLUMNS = N_ORIGINS = 16
N_COVERAGE_ORIGINS = 151  # A prime number, so that they fall on all phases.
MISSED = 0.1
CHRONOS_ROWS = 2048
MEASURES = ["Absolute error", "Root mean square error", "Interval score"]
# From the past rows to the lower bounds, the forecasts and the upper bounds (3, horizon, columns).
Method = Callable[[np.ndarray], np.ndarray]


class Backtest:
    def __init__(self, X: np.ndarray, season: int, horizon: int) -> None:
        self.X = X[:, np.unique(np.linspace(0, X.shape[1] - 1, N_COLUMNS).round().astype(int))]
        self.season = season
        self.horizon = horizon
        self.training = self.X[: int(TRAINING_SHARE * len(X))]
        self.units = np.abs(self.training[season:] - self.training[:-season]).mean(axis=0)
        self.model = SignalForecaster(horizon)
        self.seconds = seconds(partial(self.model.fit, self.training))

    def run(self, method: Method, n_origins: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows (origins, horizon) that are forecast, and the method's answers less those."""
        last = len(self.X) - self.horizon
        origins = np.unique(np.linspace(len(self.training), last, n_origins).astype(int))
        rows = origins[:, None] + np.arange(self.horizon)
        answers = np.stack([method(self.X[:origin]) for origin in origins], axis=1)
        return rows, (answers - self.X[rows]) / self.units

    def losses(self, method: Method) -> np.ndarray:
        lower, errors, upper = self.run(method, N_ORIGINS)[1]
        scores = upper - lower + 2 / MISSED * (np.maximum(lower, 0) - np.minimum(upper, 0))
        return np.array([np.abs(errors).mean(), np.sqrt(np.mean(errors**2)), scores.mean()])

    def coverages(self) -> list[float]:
        """The mean one, and the least among the phases of the season, the steps and the columns."""
        rows, (lower, _, upper) = self.run(partial(ours, self.model), N_COVERAGE_ORIGINS)
        covered = (lower <= 0) & (upper >= 0)
        phases = rows % self.season * min(self.season, 24) // self.season
        by_phase = [covered[phases == phase].mean() for phase in np.unique(phases)]
        return [covered.mean(), *map(min, (by_phase, covered.mean((0, 2)), covered.mean((0, 1))))]

    def seasonal_naive(self, past: np.ndarray) -> np.ndarray:
        """Its bounds are the quantiles of its own past errors."""
        answers = []
        for step in range(1, self.horizon + 1):
            lag = -(-step // self.season) * self.season
            low, high = np.quantile(past[lag:] - past[:-lag], [MISSED / 2, 1 - MISSED / 2], axis=0)
            answers.append(past[step - lag - 1] + np.array([low, 0 * low, high]))
        return np.stack(answers, axis=1)


def ours(model: SignalForecaster, past: np.ndarray) -> np.ndarray:
    lower, upper = model.predict_interval(past, coverage=1 - MISSED)
    return np.array([lower, model.predict(past), upper])


def load_chronos() -> Callable[[int, np.ndarray], np.ndarray]:
    import torch
    from chronos import Chronos2Pipeline

    model = Chronos2Pipeline.from_pretrained(
        "amazon/chronos-2", device_map="cpu", dtype=torch.float32
    )

    def forecast(horizon: int, past: np.ndarray) -> np.ndarray:
        quantiles, _ = model.predict_quantiles(
            [past[-CHRONOS_ROWS:].T.astype(np.float32)],
            prediction_length=horizon,
            quantile_levels=[MISSED / 2, 0.5, 1 - MISSED / 2],
        )
        return quantiles[0].numpy().T

    return forecast


def without_each_step(model: SignalForecaster) -> Iterator[tuple[str, SignalForecaster]]:
    """Copies of a fitted forecaster in which one step is switched off, and nothing refitted."""
    names = "Reconciliation", "Leads", "Running means", "Autoregressions", "Cleaning", "Scale model"
    for name in names:
        copy = deepcopy(model)
        for group in copy._panel.groups:
            for reconciliation, leads in group.blend.model.corrections:
                reconciliation.slopes[:] *= name != "Reconciliation"
                leads.slopes[:] *= name != "Leads"
            group.blend.weights[:] *= name != "Running means"
            group.blend.weights[:] = np.maximum(group.blend.weights, name == "Autoregressions")
            group.intervals.scale_model.slopes[:] *= name != "Scale model"
            if name == "Cleaning":
                group.cleaner.far_errors[:] = group.cleaner.far_biases[:] = np.inf
        yield name, copy


def steps_table(tests: list[Backtest]) -> Iterator[list[str]]:
    ratios: dict[str, list[np.ndarray]] = {}
    for test in tests:
        whole = test.losses(partial(ours, test.model))
        for name, model in without_each_step(test.model):
            ratios.setdefault(name, []).append(test.losses(partial(ours, model)) / whole)
    for name, own in ratios.items():
        means, largest = np.exp(np.log(own).mean(axis=0)), np.max(own, axis=0)
        yield [name, *(f"{a:.2f} ({b:.2f})" for a, b in zip(means, largest, strict=True))]


def with_mean(names: list[str], cells: list) -> list[list[str]]:
    rows = [*zip(names, cells, strict=True), ("Geometric mean", np.exp(np.log(cells).mean(axis=0)))]
    return [[name, *(f"{value:.2f}" for value in row)] for name, row in rows]


def simulated_hours() -> np.ndarray:
    """Counts with a day and a week, around a level that wanders."""
    rng = np.random.default_rng(0)
    hours = np.arange(1500)[:, None]
    day = 1.1 + np.sin(2 * np.pi * hours / 24 + rng.normal(size=4))
    level = np.exp(0.01 * rng.normal(size=(1500, 4)).cumsum(axis=0))
    return rng.poisson(50 * day * level * np.where(hours % 168 < 120, 1, 0.6)).astype(float)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="tables; default: simulated counts")
    parser.add_argument("--seasons", type=int, nargs="+", default=[24], help="by file, 1 for none")
    parser.add_argument("--horizons", type=int, nargs="+", default=[24], help="by file")
    parser.add_argument("--chronos", action="store_true", help="also run Chronos-2")
    add_table_options(parser)
    args = parser.parse_args()
    names = [path.stem for path in args.paths] or ["Simulated"]
    if not len(names) == len(args.seasons) == len(args.horizons):
        parser.error("--seasons and --horizons each take one number for each file")
    tables = [read_table(path, args) for path in args.paths] or [simulated_hours()]
    for name, table, season, horizon in zip(
        names, tables, args.seasons, args.horizons, strict=True
    ):
        if min(season, horizon) < 1 or max(season, horizon) > len(table) // 4:
            parser.error(f"the season and horizon of {name} must be 1 to {len(table) // 4} rows")
    warnings.simplefilter("ignore")
    print(describe_machine())
    tests = list(map(Backtest, tables, args.seasons, args.horizons))
    own = [test.losses(partial(ours, test.model)) for test in tests]
    peers = {"the seasonal naive forecast": [test.seasonal_naive for test in tests]}
    if args.chronos:
        chronos = load_chronos()
        peers["Chronos-2"] = [partial(chronos, test.horizon) for test in tests]
    for peer, methods in peers.items():
        ratios = list(np.divide(own, list(map(Backtest.losses, tests, methods))))
        print_table(f"Ours over that of {peer}", ["Data", *MEASURES], with_mean(names, ratios))
    cells = [
        [*test.coverages(), test.seconds, len(pickle.dumps(test.model)) / 1e6] for test in tests
    ]
    header = ["Data", "Mean", "Worst phase", "Worst step", "Worst column", "Fit, s", "Pickle, MB"]
    print_table("Coverage of 90% intervals, and costs", header, with_mean(names, cells))
    title = "Without one step, over the whole method: geometric mean (and greatest)"
    print_table(title, ["Step", *MEASURES], steps_table(tests))

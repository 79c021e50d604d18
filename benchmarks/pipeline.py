"""What a step before a regressor does to its error: SignalReducer, PLS, PCA and the sources.

The targets are the first, middle and last column of a table, 1, 3 and 6 rows ahead. A ridge
regression, ten nearest neighbours and boosted trees predict them from one row of a step's output.
The first 70% of the rows train, and standardise the columns. Cells are geometric means of the
squared error over that of the same regressor on all columns. *With own lags*, every regressor also
gets the last three values of the target's column, passed around the step.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.preprocessing import FunctionTransformer
from support.common import describe_machine, print_table
from support.tables import add_table_options, read_table

from sklearn_sos import SignalDenoiser, SignalReducer, SOBIDimension

HORIZONS = (1, 3, 6)
TRAINING_SHARE = 0.7
N_OWN_LAGS = 3
N_FEATURES = 4
# Each step, and whether it is given the target. The first is the baseline.
STEPS = {
    "No step": (FunctionTransformer(), False),
    "`SignalReducer()`": (SignalReducer(), True),
    "`PLSRegression(4)`": (PLSRegression(N_FEATURES), True),
    "`SignalReducer(4)`, no `y`": (SignalReducer(N_FEATURES), False),
    "`PCA(4)`": (PCA(N_FEATURES, svd_solver="full"), False),
    "Four sources": (SOBIDimension(n_components=N_FEATURES, criterion="asymptotic"), False),
    "`SignalDenoiser()`": (SignalDenoiser(), False),
}
REGRESSORS = [
    RidgeCV(np.logspace(-3, 6, 19)),
    KNeighborsRegressor(10),
    HistGradientBoostingRegressor(
        max_iter=50, max_leaf_nodes=15, max_bins=63, early_stopping=False
    ),
]


def errors(features: np.ndarray, y: np.ndarray, n_train: int) -> list[float]:
    past, future = np.split(features[: len(y)], [n_train])
    seen, unseen = np.split(y, [n_train])
    return [np.mean((one.fit(past, seen).predict(future) - unseen) ** 2) for one in REGRESSORS]


def measure(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Relative errors (tasks, steps, without and with own lags, regressors), and the counts."""
    n_train = int(TRAINING_SHARE * len(X))
    X = (X - X[:n_train].mean(axis=0)) / X[:n_train].std(axis=0)
    STEPS["Four sources"][0].set_params(max_rank="auto" if n_train <= X.shape[1] else None)
    tasks = list(product((0, X.shape[1] // 2, X.shape[1] - 1), HORIZONS))
    squares = np.empty((len(tasks), len(STEPS), 2, len(REGRESSORS)))
    counts = np.empty(squares.shape[:2])
    for place, (step, takes_target) in enumerate(STEPS.values()):
        for task, (column, horizon) in enumerate(tasks):
            y = X[horizon:, column]
            if takes_target or not task:
                features = step.fit(X[:n_train], y[:n_train] if takes_target else None).transform(X)
            own = X[np.maximum(np.arange(len(X))[:, None] - np.arange(N_OWN_LAGS), 0), column]
            squares[task, place, 0] = errors(features, y, n_train)
            squares[task, place, 1] = errors(np.hstack([features, own]), y, n_train)
            counts[task, place] = features.shape[1]
    return squares / squares[:, :1], counts


def simulated_tables(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Three autoregressive factors in 1,500 x 30, in ways that suit no step's model exactly."""
    shocks = rng.normal(size=(3, 1500))
    factors = [
        lfilter([(1 - a**2) ** 0.5], [1, -a], one)
        for a, one in zip((0.95, 0.8, -0.6), shocks, strict=True)
    ]
    common = np.transpose(factors) @ rng.normal(size=(3, 30))
    noise = rng.normal(size=common.shape)
    is_event = rng.random(common.shape) < 0.002
    return {
        "Sensor noise": common + noise,
        "Loud mixed noises": common + noise[:, :27] @ rng.normal(size=(27, 30)) / 2,
        "Counts": rng.poisson(np.exp(common / 2)).astype(float),
        "Spikes": common + noise + 30 * is_event,
        "Shifting levels": common + noise + np.cumsum(3 * is_event * noise[::-1], axis=0),
    }


def mean(ratios: Any) -> np.ndarray:
    return np.exp(np.log(ratios).mean(axis=0))


def cell(ratios: np.ndarray) -> str:
    return " / ".join(f"{ratio:.2f}" for ratio in ratios)


def print_by_table(results: dict[str, tuple[np.ndarray, np.ndarray]]) -> None:
    rows = ([name, *map(cell, mean(ratios)[1:, 0])] for name, (ratios, _) in results.items())
    print_table("Ridge / neighbours / trees", ["Data", *list(STEPS)[1:]], rows)


def print_by_step(results: dict[str, tuple[np.ndarray, np.ndarray]]) -> None:
    by_table = [mean(ratios) for ratios, _ in results.values()]
    ratios, counts = map(np.concatenate, zip(*results.values(), strict=True))
    columns = {
        "Step": list(STEPS),
        "Features": [f"{count:g}" for count in np.median(counts, axis=0)],
        "Mean": map(cell, mean(ratios)[:, 0]),
        "With own lags": map(cell, mean(ratios)[:, 1]),
        "Worst table": map(cell, np.max(by_table, axis=0)[:, 0]),
        "Worst target": map(cell, ratios.max(axis=0)[:, 0]),
    }
    print_table("Ridge / neighbours / trees", list(columns), zip(*columns.values(), strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="tables, in place of simulated ones")
    add_table_options(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    tables = {path.stem: read_table(path, args) for path in args.paths}
    tables = tables or simulated_tables(np.random.default_rng(0))
    results = {name: measure(X) for name, X in tables.items() if X.shape[1] > N_FEATURES}
    print_by_table(results)
    print_by_step(results)

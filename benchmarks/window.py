"""What a window of past rows gains: SignalReducer beside lagged columns and PLS.

A *soft sensor* estimates a quantity from the other columns of the same row, and of those before
it. The targets of a file are its first, middle and last column. The simulated plants have dead
times and slow responses. The first 70% of the rows train. Cells are geometric means of the squared
error over that of the same regressor on all columns of the row.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from pipeline import TRAINING_SHARE, cell, errors, mean
from scipy.signal import lfilter
from sklearn.cross_decomposition import PLSRegression
from support.common import describe_machine, print_table
from support.tables import add_table_options, read_table

from sklearn_sos import SignalReducer

N_COPIES = 16
MOST_COLUMNS = 32  # Of a file. Boosted trees on 16 copies of more would take hours.
Task = tuple[np.ndarray, np.ndarray]
Step = Callable[[np.ndarray, np.ndarray], np.ndarray]


def lagged(X: np.ndarray) -> np.ndarray:
    rows = np.maximum(np.arange(len(X))[:, None] - np.arange(N_COPIES), 0)
    return X[rows].reshape(len(X), -1)


def fitted(model: object, prepare: Callable[[np.ndarray], np.ndarray] = np.asarray) -> Step:
    """Fit on as many rows as there are targets, and give the features of all rows."""
    return lambda X, y: model.fit(prepare(X)[: len(y)], y).transform(prepare(X))


STEPS: dict[str, Step] = {
    "All columns": lambda X, y: X,
    "`SignalReducer()`": fitted(SignalReducer()),
    '`SignalReducer(window="auto")`': fitted(SignalReducer(window="auto")),
    "16 lagged copies of all columns": lambda X, y: lagged(X),
    "`PLSRegression(4)` on those": fitted(PLSRegression(4), lagged),
}


def plant(rng: np.random.Generator, dead_time: int, slowness: float) -> Task:
    """Twelve correlated inputs, of which three drive a quality that saturates."""
    memories = rng.uniform(0.3, 0.97, 12)
    drivers = [lfilter([(1 - a**2) ** 0.5], [1, -a], rng.normal(size=2600)) for a in memories]
    inputs = np.transpose(drivers) @ (np.eye(12) + rng.normal(size=(12, 12)) / 6)
    response = sum(
        lfilter([0] * round(dead_time * rng.uniform(0.5, 1)) + [1 - slowness], [1, -slowness], one)
        for one in inputs.T[:3]
    )
    y = np.tanh(response / response.std() / 2) + 0.1 * rng.normal(size=2600)
    return (inputs + 0.2 * rng.normal(size=inputs.shape))[100:], y[100:]


PLANTS = {
    "No delay": (0, 0),
    "Dead times of up to 3 rows": (3, 0),
    "Dead times of up to 30 rows": (30, 0.5),
    "Slow responses": (2, 0.95),
}


def soft_sensors(table: np.ndarray) -> Iterator[Task]:
    table = table[:, :: -(-table.shape[1] // MOST_COLUMNS)]
    for column in (0, table.shape[1] // 2, table.shape[1] - 1):
        yield np.delete(table, column, axis=1), table[:, column]


def relative_errors(task: Task) -> np.ndarray:
    """Shape (steps, regressors)."""
    X, y = task
    n_train = int(TRAINING_SHARE * len(X))
    X = (X - X[:n_train].mean(axis=0)) / X[:n_train].std(axis=0)
    squares = np.array([errors(step(X, y[:n_train]), y, n_train) for step in STEPS.values()])
    return squares[1:] / squares[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="tables, in place of simulated plants")
    parser.add_argument("--draws", type=int, default=3, help="of each plant")
    add_table_options(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    rng = np.random.default_rng(0)
    tasks = {path.stem: list(soft_sensors(read_table(path, args))) for path in args.paths}
    tasks = tasks or {
        name: [plant(rng, *kind) for _ in range(args.draws)] for name, kind in PLANTS.items()
    }
    ratios = {name: np.array(list(map(relative_errors, own))) for name, own in tasks.items()}
    everything = np.concatenate(list(ratios.values()))
    rows = {name: mean(own) for name, own in ratios.items()}
    rows |= {"Mean": mean(everything), "Worst target": everything.max(axis=0)}
    lines = ([name, *map(cell, own)] for name, own in rows.items())
    print_table("Ridge / neighbours / trees", ["Data", *list(STEPS)[1:]], lines)

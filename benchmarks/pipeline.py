"""What a step before a regressor does to its error: the sources, the denoiser, and PCA.

The regressor sees three rows of the step's output, and forecasts the next row of the standardised
columns. The first 70% of the rows train. Cells are squared errors over that of the same regressor
on the standardised columns, or for steps that end in five columns, on PCA(5) of them.

For the second table, five columns in turn are a target of their own: the column is taken out of
the table, and a ridge regression forecasts its next value from one row of the step's output.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import RidgeCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from support.common import describe_machine, print_table, simulate
from support.tables import add_table_options, read_table

from sklearn_sos import SignalDenoiser, SOBIDimension
from sklearn_sos.datasets import make_mixture

HISTORY, TRAINING_SHARE, N_DRAWS = 3, 0.7, 10
STEPS = ["Sign-flip sources", "Denoised", "Five sources", "Denoised, then PCA(5)"]
TARGET_STEPS = ["Sign-flip sources", "Three sources", "PCA(3)", "PLSRegression(3)"]
N_TARGETS = 5
PENALTIES = np.logspace(-3, 6, 19)


def errors(step: Any, X: np.ndarray, n_train: int) -> np.ndarray:
    """Of a ridge regression, and of ten nearest neighbours."""
    rows = X if step is None else step.fit(X[:n_train]).transform(X)
    inputs = np.hstack([rows[lag : len(X) - HISTORY + lag] for lag in range(HISTORY)])
    (past, future), (seen, unseen) = (
        np.split(a, [n_train - HISTORY]) for a in (inputs, X[HISTORY:])
    )
    models = RidgeCV(PENALTIES), KNeighborsRegressor(10)
    return np.array([np.mean((m.fit(past, seen).predict(future) - unseen) ** 2) for m in models])


def relative_errors(X: np.ndarray) -> np.ndarray:
    n_train, five = int(TRAINING_SHARE * len(X)), min(5, X.shape[1])
    X = (X - X[:n_train].mean(axis=0)) / X[:n_train].std(axis=0)
    sobi = partial(SOBIDimension, max_rank="auto" if n_train <= X.shape[1] else None)
    error, pca = partial(errors, X=X, n_train=n_train), PCA(five, svd_solver="full")
    whole = [sobi(criterion="sign_flip", min_components=1, random_state=0), SignalDenoiser()]
    reduced = [sobi(n_components=five), make_pipeline(SignalDenoiser(), pca)]
    return np.vstack([[*map(error, whole)] / error(None), [*map(error, reduced)] / error(pca)])


def target_errors(X: np.ndarray, column: int) -> np.ndarray:
    """After each step, over the error with none."""
    n_train = int(TRAINING_SHARE * len(X))
    X = (X - X[:n_train].mean(axis=0)) / X[:n_train].std(axis=0)
    past, future = np.split(np.delete(X[:-1], column, axis=1), [n_train])
    seen, unseen = np.split(X[1:, column], [n_train])
    sobi = partial(SOBIDimension, max_rank="auto" if n_train <= X.shape[1] else None)
    steps = [
        FunctionTransformer(),
        sobi(criterion="sign_flip", min_components=1, random_state=0),
        sobi(n_components=3),
        PCA(3, svd_solver="full"),
        PLSRegression(3),
    ]
    squares = []
    for step in steps:
        step.fit(past, seen)
        ridge = RidgeCV(PENALTIES).fit(step.transform(past), seen)
        squares.append(np.mean((ridge.predict(step.transform(future)) - unseen) ** 2))
    return np.divide(squares[1:], squares[0])


def target_rows(tables: dict[str, np.ndarray]) -> Iterator[list[str]]:
    results = {}
    for name, X in tables.items():
        if X.shape[1] > 3:
            columns = np.unique(np.linspace(0, X.shape[1] - 1, N_TARGETS).astype(int))
            ratios = [target_errors(X, column) for column in columns]
            results[name] = np.exp(np.log(ratios).mean(axis=0))
    if cells := list(results.values()):
        results["Geometric mean"] = np.exp(np.log(cells).mean(axis=0))
        results["Worst"] = np.max(cells, axis=0)
    for name, ratios in results.items():
        yield [name, *(f"{ratio:.2f}" for ratio in ratios)]


def draw(n_rows: int, n_columns: int, rng: np.random.Generator) -> np.ndarray:
    return relative_errors(make_mixture(n_rows, 3, n_columns - 3, random_state=rng)[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="tables, besides simulated mixtures")
    add_table_options(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    given = {path.stem: read_table(path, args) for path in args.paths}
    results = {name: relative_errors(X) for name, X in given.items()}
    if tables := list(results.values()):
        results["Geometric mean"] = np.exp(np.log(tables).mean(axis=0))
        results["Worst"] = np.max(tables, axis=0)
    for shape in ((2000, 8), (2000, 30), (400, 30)):
        name = f"3 signals in {shape[0]:,} x {shape[1]}"
        results[name] = simulate(partial(draw, *shape), N_DRAWS, *shape).mean(axis=0)
    rows = ([name, *(f"{a:.3f} / {b:.3f}" for a, b in cells)] for name, cells in results.items())
    print_table("Ridge / nearest neighbours", ["Data", *STEPS], rows)
    given = given or {"Simulated": make_mixture(2000, 3, 5, random_state=0)[0]}
    print_table("With a target of its own", ["Data", *TARGET_STEPS], target_rows(given))

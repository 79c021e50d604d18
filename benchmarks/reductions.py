"""Does it pay to reduce a table before one joint ridge regression forecasts all of its columns?

The regression predicts the next row from the last four rows of a step's output. Cells are its
squared error over that with the columns themselves, each in units of its training variance. The
first 70% of the rows train.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.linear_model import RidgeCV
from support.common import describe_machine, print_table
from support.tables import add_table_options, read_table

from sklearn_sos import SignalDenoiser, SignalForecaster, SignalReducer, SOBIDimension
from sklearn_sos.datasets import make_mixture

ORDER = 4
STEPS = {
    "SOBI's signals": SOBIDimension(min_components=1, max_rank="auto"),
    "PCA(0.99)": PCA(0.99),
    "SignalReducer": SignalReducer(),
    "SignalDenoiser": SignalDenoiser(),
}


def ridge_error(inputs: np.ndarray, X: np.ndarray, n_train: int) -> float:
    past = sliding_window_view(inputs[:-1], ORDER, axis=0).reshape(len(X) - ORDER, -1)
    ridge = RidgeCV(np.logspace(-3, 6, 19)).fit(past[: n_train - ORDER], X[ORDER:n_train])
    return np.mean((ridge.predict(past[n_train - ORDER :]) - X[n_train:]) ** 2)


def ratios(X: np.ndarray) -> np.ndarray:
    n_train = 7 * len(X) // 10
    X = (X - X[:n_train].mean(axis=0)) / X[:n_train].std(axis=0)
    outputs = (clone(step).fit(X[:n_train]).transform(X) for step in STEPS.values())
    errors = [ridge_error(inputs, X, n_train) for inputs in outputs]
    forecaster = SignalForecaster().fit(X[:n_train])
    forecasts = np.vstack([forecaster.predict(X[:end]) for end in range(n_train, len(X))])
    errors.append(np.mean((forecasts - X[n_train:]) ** 2))
    return np.divide(errors, ridge_error(X, X, n_train))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="tables; default: a simulated mixture")
    add_table_options(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    tables = {path.stem: read_table(path, args) for path in args.paths}
    tables = tables or {"Mixture": make_mixture(500, 3, 17, random_state=0)[0]}
    results = {name: ratios(X) for name, X in tables.items()}
    cells = np.array(list(results.values()))
    results |= {"Geometric mean": np.exp(np.log(cells).mean(axis=0)), "Worst": cells.max(axis=0)}
    rows = ([name, *(f"{ratio:.2f}" for ratio in own)] for name, own in results.items())
    print_table("Error over that with all columns", ["Data", *STEPS, "SignalForecaster"], rows)

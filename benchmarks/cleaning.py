"""What the forecaster's cleaning costs on smooth, sharply resonant tables, column by column.

Cells are one-step squared errors over those of a forecaster that never takes a value for a spike
or a shift, in its fit or later: the geometric mean over the columns, and the worst column. The
first 70% of the rows train. The simulated tables are mixed oscillators that are struck at times.
"""

import argparse
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.signal import lfilter
from support.common import describe_machine, print_table
from support.tables import add_table_options, read_table

from sklearn_sos import SignalForecaster
from sklearn_sos._forecasting import cleaning


def struck(rng: np.random.Generator, radius: float, first_knock: int) -> np.ndarray:
    shocks = rng.normal(size=(3, 3000))
    shocks[:, first_knock::150] += 40
    angles = rng.uniform([0.1, 0.5, 0.9], [0.4, 0.8, 1.3])
    poles = [[1, -2 * radius * np.cos(angle), radius**2] for angle in angles]
    modes = [lfilter([1], own, one) for own, one in zip(poles, shocks, strict=True)]
    return np.transpose(modes) @ rng.normal(size=(3, 3))


def squared_errors(X: np.ndarray) -> np.ndarray:
    """Shape (origins, columns)."""
    n_train = 7 * len(X) // 10
    model = SignalForecaster().fit(X[:n_train])
    origins = np.linspace(n_train, len(X) - 1, 100).astype(int)
    return np.array([(model.predict(X[:t])[0] - X[t]) ** 2 for t in origins])


def ratios(X: np.ndarray) -> np.ndarray:
    """Of the mean and of the median squared error, shape (2, columns)."""
    cleaned = squared_errors(X)
    with (
        mock.patch.object(cleaning._Filter, "run"),
        mock.patch.object(cleaning, "_outliers", lambda values, _: values != values),
    ):
        plain = squared_errors(X)
    return np.array([f(cleaned, axis=0) / f(plain, axis=0) for f in (np.mean, np.median)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="tables, beside the simulated ones")
    parser.add_argument("--draws", type=int, default=4)
    add_table_options(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    rng = np.random.default_rng(0)
    tables = {
        f"Radius {radius}, struck {when}": [struck(rng, radius, first) for _ in range(args.draws)]
        for radius in (0.98, 0.998)
        for when, first in (("after the fit", 2300), ("throughout", 100))
    }
    tables |= {path.stem: [read_table(path, args)] for path in args.paths}
    rows = []
    for name, own in tables.items():
        both = np.hstack(list(map(ratios, own)))
        rows.append(
            [name, *(f"{np.exp(np.log(one).mean()):.2f} ({one.max():.2f})" for one in both)]
        )
    print_table("With cleaning over without", ["Data", "Mean error", "Median error"], rows)

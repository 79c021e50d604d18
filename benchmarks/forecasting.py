"""One-step forecasts from SOBI's sources, against three alternatives."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import describe_machine, print_table, simulate
from numpy.lib.stride_tricks import sliding_window_view
from recordings import add_file_options, read_recording
from sklearn.decomposition import PCA
from sklearn.linear_model import RidgeCV

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import make_mixture

SIMULATED = [(500, 5, 30), (2000, 5, 30), (20_000, 5, 30), (2000, 5, 8), (2000, 5, 5)]
N_DRAWS, TRAINING_SHARE, MOST_MISSING = 20, 0.7, 0.05
METHODS = ["AR after SOBI", "AR after PCA", "Ridge VAR", "Sources kept"]


def regress(series: np.ndarray, order: int, train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Predict the rows ``test`` from the ``order`` rows before each, with a tuned ridge penalty."""
    history = sliding_window_view(series, order, axis=0)
    inputs = [history[rows - order].reshape(len(rows), -1) for rows in (train, test)]
    ridge = RidgeCV(np.logspace(-3, 6, 19), alpha_per_target=True).fit(inputs[0], series[train])
    return ridge.predict(inputs[1]).reshape(len(test), -1)


def relative_errors(X: np.ndarray, order: int) -> list[float]:
    """Each method's mean squared error over that of an autoregression per column."""
    complete = ~np.isnan(X).any(axis=1)
    usable = np.flatnonzero(sliding_window_view(complete, order + 1).all(axis=1)) + order
    train, test = np.split(usable, [int(TRAINING_SHARE * len(usable))])
    past = slice(train[-1] + 1)
    X = (X - np.nanmean(X[past], axis=0)) / np.nanstd(X[past], axis=0)

    def each_alone(series: np.ndarray) -> np.ndarray:
        return np.hstack([regress(column[:, None], order, train, test) for column in series.T])

    sobi = SOBIDimension(order, min_components=1, nan_policy="omit").fit(X[past])
    pca = PCA().fit(X[past][complete[past]])
    forecasts = [
        sobi.inverse_transform(each_alone(sobi.transform(X))),
        pca.inverse_transform(each_alone(pca.transform(np.nan_to_num(X)))),
        regress(X, order, train, test),
    ]
    baseline = np.mean((each_alone(X) - X[test]) ** 2)
    return [*(np.mean((one - X[test]) ** 2) / baseline for one in forecasts), sobi.n_components_]


def draw(n_rows: int, n_signals: int, n_columns: int, rng: np.random.Generator) -> list[float]:
    return relative_errors(
        make_mixture(n_rows, n_signals, n_columns - n_signals, random_state=rng)[0], 6
    )


def simulated_rows() -> Iterator[list[str]]:
    for case in SIMULATED:
        results = simulate(partial(draw, *case), N_DRAWS, *case)
        means, errors = results.mean(axis=0), results.std(axis=0, ddof=1) / np.sqrt(N_DRAWS)
        cells = [
            f"{mean:.3f} ± {error:.3f}" for mean, error in zip(means[:3], errors, strict=False)
        ]
        yield [
            f"{case[1]} signals in {case[2]} columns, T = {case[0]:,}",
            *cells,
            f"{means[3]:.1f}",
        ]


def file_row(path: Path, order: int, difference: bool, decimal: str | None) -> list[str]:
    frame = read_recording(path, decimal)
    frame = frame.diff().iloc[1:] if difference else frame
    varies = frame.iloc[: len(frame) // 2].nunique() > 1
    frame = frame.loc[:, varies & (frame.isna().mean() <= MOST_MISSING)]
    n_usable = int((frame.notna().all(axis=1).rolling(order + 1).sum() > order).sum())
    if frame.empty or TRAINING_SHARE * n_usable <= frame.shape[1] + order:
        raise SystemExit(f"{path} has too few complete rows. Lower --order, or pass more rows.")
    *errors, kept = relative_errors(frame.to_numpy(), order)
    name = f"{path.name}, {len(frame):,} x {frame.shape[1]}{', differenced' * difference}"
    return [name, *(f"{error:.3f}" for error in errors), str(kept)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="tables; default: simulated mixtures")
    parser.add_argument("--order", type=int, default=24, help="lags of every model, for files")
    parser.add_argument("--difference", action="store_true", help="forecast the files' changes")
    add_file_options(parser)
    args = parser.parse_args()
    if args.order < 1:
        parser.error("--order must be at least 1")
    print(describe_machine())
    files = [file_row(path, args.order, args.difference, args.decimal) for path in args.paths]
    title = "Mean squared error over that of an autoregression per column"
    print_table(title, ["Data", *METHODS], files or simulated_rows())

"""SignalAugmenter against the same forecaster per column, and against three alternatives."""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from support.common import describe_machine, print_table, simulate
from support.forecasters import HORIZONS, autoregression, ridge_var, smoothing
from support.tables import add_table_options, read_table

from sklearn_sos import SignalAugmenter, SOBIDimension
from sklearn_sos.datasets import make_mixture

SIMULATED = [(500, 5, 30), (2000, 5, 30), (2000, 5, 8)]
N_DRAWS, TRAINING_SHARE, DEFAULT_ORDER = 20, 0.7, 6
FORECASTERS = {"an autoregression": autoregression, "exponential smoothing": smoothing}
METHODS = ["SignalAugmenter", "Principal only", "Sources alone", "Ridge VAR"]


def relative_errors(X: np.ndarray, order: int) -> np.ndarray:
    """By forecaster, method and horizon: the squared error over that of the forecaster alone."""
    n_train = int(TRAINING_SHARE * len(X))
    X = (X - X[:n_train].mean(axis=0)) / X[:n_train].std(axis=0)
    no_signals = SOBIDimension(n_components=0, criterion="asymptotic", max_rank=1)
    augmenters = [SignalAugmenter(one).fit(X[:n_train]) for one in (None, no_signals)]
    max_rank = "auto" if n_train <= X.shape[1] else None
    sobi = SOBIDimension(criterion="asymptotic", min_components=1, max_rank=max_rank)
    sources = sobi.fit(X[:n_train]).transform(X)

    def held_out(forecasts: dict[int, np.ndarray]) -> list[np.ndarray]:
        return [forecasts[horizon][n_train + horizon - 1 :] for horizon in HORIZONS]

    def errors(forecasts: list[np.ndarray]) -> np.ndarray:
        return np.array([np.mean((some - X[-len(some) :]) ** 2) for some in forecasts])

    var, results = held_out(ridge_var(X, n_train, order)[1]), []
    for forecaster in FORECASTERS.values():
        run, methods = partial(forecaster, n_train=n_train, order=order), []
        for augmenter in augmenters:
            forecasts = run(wide := augmenter.transform(X))[1]
            residuals = [(wide - forecasts[h])[order + h - 1 : n_train] for h in HORIZONS]
            methods.append(list(map(augmenter.reconcile, held_out(forecasts), residuals)))
        methods += [[sobi.inverse_transform(some) for some in held_out(run(sources)[1])], var]
        results.append(np.array([errors(one) for one in methods]) / errors(held_out(run(X)[1])))
    return np.array(results)


def draw(n_rows: int, n_signals: int, n_columns: int, rng: np.random.Generator) -> np.ndarray:
    X = make_mixture(n_rows, n_signals, n_columns - n_signals, random_state=rng)[0]
    return relative_errors(X, DEFAULT_ORDER)


def simulated() -> Iterator[tuple[str, np.ndarray]]:
    for case in SIMULATED:
        name = f"{case[1]} signals in {case[0]:,} x {case[2]}"
        yield name, simulate(partial(draw, *case), N_DRAWS, *case).mean(axis=0)


def from_files(args: argparse.Namespace) -> Iterator[tuple[str, np.ndarray]]:
    results = []
    for path, order in zip(args.paths, np.resize(args.order, len(args.paths)), strict=True):
        X = read_table(path, args)
        if TRAINING_SHARE * len(X) < 2 * order + 16:
            raise SystemExit(f"{path} has too few rows for --order {order}. Lower it.")
        results.append(relative_errors(X, int(order)))
        yield f"{path.stem}, {len(X):,} x {X.shape[1]}, order {order}", results[-1]
    if len(results) > 1:
        yield "Geometric mean", np.exp(np.log(results).mean(axis=0))
        yield "Worst", np.max(results, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="tables; default: simulated mixtures")
    parser.add_argument(
        "--order", type=int, nargs="+", default=[DEFAULT_ORDER], help="lags of the models, by file"
    )
    add_table_options(parser)
    args = parser.parse_args()
    if min(args.order) < 1 or len(args.order) not in (1, len(args.paths)):
        parser.error("--order takes one positive number, or one for each file")
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    cases = list(from_files(args) if args.paths else simulated())
    for number, forecaster in enumerate(FORECASTERS):
        print_table(
            f"Squared error over that of {forecaster} per column, 1 step ahead (and 6)",
            ["Data", *METHODS],
            ([name, *(f"{a:.3f} ({b:.3f})" for a, b in result[number])] for name, result in cases),
        )

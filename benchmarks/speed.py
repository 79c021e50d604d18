"""Time whole fits against NumPy's covariances, against other libraries, and on side cases."""

import argparse
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from support.common import describe_machine, median_seconds, print_table
from support.costs import LAG_SETS, cost_rows, option_rows, peak_bytes
from support.peers import peer_rows
from support.sounds import synthesise_sounds

from sklearn_sos import AMUSEDimension, SOBIDimension
from sklearn_sos.datasets import make_mixture, mix_with_noise

# Name, (rows, columns, signals) or None for the sound example, lags.
ANALYTIC = [
    ("Sounds, 10,000 x 20, 12 lags", None, 12),
    ("AMUSE, sounds, 10,000 x 20", None, 1),
    ("1,000,000 x 20, 12 lags", (1_000_000, 20, 5), 12),
    ("100,000 x 64, 12 lags", (100_000, 64, 16), 12),
    ("100,000 x 64, 100 lags", (100_000, 64, 16), 100),
    ("100,000 x 128, 12 lags", (100_000, 128, 32), 12),
    ("50,000 x 306, 12 lags", (50_000, 306, 30), 12),
    ("AMUSE, 1,000,000 x 20", (1_000_000, 20, 5), 1),
]


def plain(X: np.ndarray, lags: Sequence[int]) -> list[np.ndarray]:
    Y = X - X.mean(0)
    return [Y[: len(Y) - lag].T @ Y[lag:] for lag in (0, *lags)]


def mixture(size: tuple[int, int, int] | None) -> tuple[np.ndarray, np.ndarray, int]:
    if size is None:
        X, _, mixing = mix_with_noise(synthesise_sounds(), random_state=0)
        return X, mixing, 3
    X, _, mixing = make_mixture(size[0], size[2], size[1] - size[2], random_state=0)
    return X, mixing, size[2]


def model_for(n_lags: int, criterion: str) -> Any:
    return (AMUSEDimension if n_lags == 1 else SOBIDimension)(n_lags, criterion=criterion)


def main_rows(criterion: str) -> Iterator[list[str]]:
    for name, size, n_lags in ANALYTIC:
        X = mixture(size)[0]
        ours, base, limit = median_seconds(
            partial(model_for(n_lags, criterion).fit, X),
            partial(plain, X, range(1, n_lags + 1)),
            partial(np.matmul, X.T, X),
        )
        yield [name, f"{1e3 * ours:,.1f}", f"{ours / base:.2f}", f"{ours / limit:.1f}"]
    X = mixture(None)[0]
    for resampler in ("bootstrap", "ladle"):
        fit = partial(SOBIDimension(criterion=resampler, n_jobs=2).fit, X)
        # Plain runs 20 times in a row, since its first run after a wait is slow and flatters us.
        ours, base = median_seconds(fit, lambda: [plain(X, range(1, 7)) for _ in range(20)])
        name = f"Sounds, 6 lags, {resampler}, 200 resamples, 2 jobs"
        yield [name, f"{1e3 * ours:,.1f}", f"{20 * ours / base:,.0f}", ""]


def side_cases() -> Iterator[tuple[str, Callable[[], object], np.ndarray, Sequence[int]]]:
    """Each case's name and task, and the input and lags of its plain yardstick."""
    dozen, model = range(1, 13), SOBIDimension(12)
    small = mixture((200, 5, 2))[0]
    yield "200 x 5, 6 lags", partial(SOBIDimension().fit, small), small, range(1, 7)
    X, scattered = mixture((200_000, 20, 5))[0], (1, 24, 168)
    medium = mixture((5000, 10, 3))[0]
    search = GridSearchCV(SOBIDimension(refine=True), {"lags": LAG_SETS}, cv=TimeSeriesSplit(3))
    yield (
        "Search over 12 lag sets and 3 folds, 5,000 x 10",
        partial(search.fit, medium),
        medium,
        dozen,
    )
    yield "200,000 x 20, as are the rest", partial(model.fit, X), X, dozen
    yield "Lags 1, 24, 168", partial(SOBIDimension(scattered).fit, X), X, scattered
    yield "float32", partial(model.fit, X.astype(np.float32)), X, dozen
    frame = pd.DataFrame(np.asfortranarray(X))
    yield "Column-major DataFrame", partial(model.fit, frame), X, dozen
    yield "500 segments", partial(model.fit, X, segments=np.arange(len(X)) // 400), X, dozen
    gapped = np.where(np.random.default_rng(0).random((len(X), 1)) < 0.2, np.nan, X)
    yield "20% gaps", partial(SOBIDimension(12, nan_policy="omit").fit, gapped), X, dozen
    yield "The paper's test", partial(SOBIDimension(12, criterion="asymptotic").fit, X), X, dozen
    yield "`score`", partial(model.fit(X).score, X), X, dozen
    yield "`transform`", partial(model.transform, X), X, dozen
    for chunk in (10_000, 100):
        yield f"`partial_fit`, {chunk:,} rows a call", partial(stream, X, chunk), X, dozen


def stream(X: np.ndarray, chunk: int) -> int:
    model = SOBIDimension(12)
    for start in range(0, len(X), chunk):
        model.partial_fit(X[start : start + chunk])
    return model.n_components_


def side_rows() -> Iterator[list[str]]:
    for name, task, X, lags in side_cases():
        ours, base = median_seconds(task, partial(plain, X, lags), budget=2)
        yield [name, f"{1e3 * ours:,.1f}", f"{ours / base:.2f}"]


def growth_rows(criterion: str) -> Iterator[list[str]]:
    long = mixture((10_000_000, 20, 5))[0]
    for dtype in ("float64", "float32"):
        X = long.astype(dtype, copy=False)
        for name, n_lags in (("SOBI, 12 lags", 12), ("AMUSE", 1)):
            fits = [partial(model_for(n_lags, criterion).fit, rows) for rows in (X[:1_000_000], X)]
            short_time, long_time = median_seconds(*fits)
            share = (
                peak_bytes(model_for(n_lags, criterion).fit, X[:1_000_000]) / X[:1_000_000].nbytes
            )
            yield [f"{name}, {dtype}", f"{long_time / short_time:.1f}", f"{share:.3f}"]


def all_peer_rows(criterion: str) -> Iterator[list[str]]:
    for name, size, n_lags in ANALYTIC:
        if size and size[1] > 128:  # Jacobi sweeps would take many minutes.
            continue
        for row in peer_rows(model_for(n_lags, criterion), n_lags, *mixture(size)):
            yield [name, *row]


TABLES = {
    "main": (["Case", "Fit, ms", "Fit / plain", "Fit / `X.T @ X`"], main_rows),
    "side": (["Case", "ms", "Over plain"], side_rows),
    "options": (
        ["Fit", "2,000 x 10", "1,000,000 x 20", "Growth", "Seconds", "Peak memory, MB"],
        option_rows,
    ),
    "awkward": (["Case", "Ratio"], cost_rows),
    "growth": (
        ["20 columns", "Time, 1e7 / 1e6 rows", "Peak memory / input, 1e6 rows"],
        growth_rows,
    ),
    "peers": (["Case", "Peer", "Its time / ours", "Its index", "Our index"], all_peer_rows),
}
BY_CRITERION = ("main", "growth", "peers")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument(
        "--criterion",
        choices=("robust", "asymptotic"),
        default="robust",
        help=f"for the tables {', '.join(BY_CRITERION)}",
    )
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    for table in args.only:
        header, rows = TABLES[table]
        if table in BY_CRITERION:
            print_table(
                f"{table.capitalize()}, {args.criterion} test", header, rows(args.criterion)
            )
        else:
            print_table(table.capitalize(), header, rows())

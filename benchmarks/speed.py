"""Time whole fits against NumPy's lagged covariances, and against other libraries."""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from support.common import describe_machine, median_seconds, print_table
from support.peers import peer_rows
from support.sounds import synthesise_sounds

from sklearn_sos import AMUSEDimension, SOBIDimension
from sklearn_sos.datasets import make_mixture, mix_with_noise

# Name, (rows, columns, signals) or None for the sound example, lags.
CASES = [
    ("Sounds, 10,000 x 20, 12 lags", None, 12),
    ("1,000,000 x 20, 12 lags", (1_000_000, 20, 5), 12),
    ("100,000 x 64, 12 lags", (100_000, 64, 16), 12),
    ("50,000 x 306, 12 lags", (50_000, 306, 30), 12),
    ("AMUSE, sounds, 10,000 x 20", None, 1),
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
    for name, size, n_lags in CASES:
        X = mixture(size)[0]
        fit = partial(model_for(n_lags, criterion).fit, X)
        ours, base = median_seconds(fit, partial(plain, X, range(1, n_lags + 1)))
        yield [name, f"{1e3 * ours:,.1f}", f"{ours / base:.2f}"]


def all_peer_rows(criterion: str) -> Iterator[list[str]]:
    for name, size, n_lags in CASES:
        if size and size[1] > 128:  # Jacobi sweeps would take many minutes.
            continue
        for row in peer_rows(model_for(n_lags, criterion), n_lags, *mixture(size)):
            yield [name, *row]


TABLES = {
    "main": (["Case", "Fit, ms", "Fit / plain"], main_rows),
    "peers": (["Case", "Peer", "Its time / ours", "Its index", "Our index"], all_peer_rows),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--criterion", choices=("robust", "asymptotic"), default="robust")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    for table in args.only:
        header, rows = TABLES[table]
        print_table(f"{table.capitalize()}, {args.criterion} test", header, rows(args.criterion))

"""The counts on real tables, whole and by halves, and on the same tables made into noise.

Random signs on the rows of a table's differences leave no autocorrelation, and keep its heavy tails
and its changes of variance. So any signal that a test then finds is false.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from support.common import describe_machine, print_table, seconds, simulate
from support.tables import add_table_options, read_table

from sklearn_sos import SOBIDimension

OPTIONS = {
    "Default": {},
    "Sign flips": {"criterion": "sign_flip"},
    "Asymptotic": {"criterion": "asymptotic"},
    "Shared": {"noise": "shared"},
}


def row(name: str, X: np.ndarray) -> list[str]:
    halves, cells = np.array_split(X, 2), []
    max_rank = len(X) // 10 if len(halves[1]) <= X.shape[1] else None
    for params in OPTIONS.values():
        model = SOBIDimension(max_rank=max_rank, **params)
        first, second = (model.fit(half).signal_dimension_ for half in halves)
        time = seconds(partial(model.fit, X))
        cells.append(f"{model.signal_dimension_} ({first}, {second}), {time:.2f} s")
    return [f"{name}, {len(X):,} x {X.shape[1]}", str(model.rank_), *cells]


def finds_a_signal(changes: np.ndarray, rng: np.random.Generator) -> list[bool]:
    X = changes * rng.choice([-1, 1], (len(changes), 1))
    max_rank = "auto" if len(X) <= X.shape[1] else None
    models = (SOBIDimension(criterion=one, max_rank=max_rank) for one in ("robust", "asymptotic"))
    return [model.fit(X).signal_dimension_ > 0 for model in models]


def sign_rows(tables: dict[str, np.ndarray], n_draws: int) -> Iterator[list[str]]:
    rates = []
    for name, X in tables.items():
        task = partial(finds_a_signal, np.diff(X, axis=0))
        rates.append(simulate(task, n_draws, 800, *X.shape).mean(axis=0))
        yield [name, *(f"{rate:.0%}" for rate in rates[-1])]
    for name, statistic in (("Mean", np.mean), ("Worst table", np.max)):
        yield [name, *(f"{rate:.1%}" for rate in statistic(rates, axis=0))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path)
    parser.add_argument("--draws", type=int, default=100, help="of random signs")
    parser.add_argument("--only", choices=("counts", "signs"))
    add_table_options(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    tables = {path.stem: read_table(path, args) for path in args.paths}
    print(describe_machine())
    if args.only != "signs":
        rows = (row(name, X) for name, X in tables.items())
        print_table("Signals (in each half), and seconds", ["Data", "Rank", *OPTIONS], rows)
    if args.only != "counts":
        title = f"A signal is found, in {args.draws} draws of random signs"
        print_table(title, ["Data", "Default", "Asymptotic"], sign_rows(tables, args.draws))

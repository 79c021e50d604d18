"""The answers on real tables, whole and by halves, and the time that they take."""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from support.common import describe_machine, print_table, seconds
from support.tables import add_table_options, read_table

from sklearn_sos import SOBIDimension

OPTIONS = {
    "Default": {},
    "Shared": {"noise": "shared"},
    "Sign flips": {"criterion": "sign_flip"},
    "Both": {"noise": "shared", "criterion": "sign_flip"},
}


def row(name: str, X: np.ndarray) -> list[str]:
    halves, cells = np.array_split(X, 2), []
    max_rank = len(X) // 10 if len(halves[1]) <= X.shape[1] else None
    for params in OPTIONS.values():
        model = SOBIDimension(max_rank=max_rank, random_state=0, **params)
        first, second = (model.fit(half).signal_dimension_ for half in halves)
        time = seconds(partial(model.fit, X))
        cells.append(f"{model.signal_dimension_} ({first}, {second}), {time:.2f} s")
    return [f"{name}, {len(X):,} x {X.shape[1]}", str(model.rank_), *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path)
    add_table_options(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    rows = (row(path.stem, read_table(path, args)) for path in args.paths)
    print_table("Signals (in each half), and seconds", ["Data", "Rank", *OPTIONS], rows)

"""Time this working tree against an earlier commit, alternately in one process.

Before 0.7 the default was the paper's test, and only sign flips gave a reliable count. So a commit
of that time runs those wherever this tree runs its default.
"""

import argparse
import importlib
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from support.common import describe_machine, print_table, seconds
from support.sounds import synthesise_sounds
from support.tables import add_file_options, read_recording

import sklearn_sos
from sklearn_sos.datasets import make_mixture, mix_with_noise

PAPER = {"criterion": "asymptotic"}
LAG_SETS = [1, 2, 3, 6, 12, 24, [1, 7], [1, 12], [1, 24], [1, 2, 24], [1, 24, 168], [24, 168]]
REFINED = {"refine": True}
Task = Callable[[Any], Callable[[], object]]  # From a version of the package to what is timed.


def import_commit(commit: str, folder: Path) -> Any:
    """The package as it was, under another name. Its imports are all relative."""
    root = Path(__file__).resolve().parents[1]
    (target := folder / "earlier_sos").mkdir()
    archive = subprocess.check_output(["git", "archive", f"{commit}:sklearn_sos"], cwd=root)
    subprocess.run(["tar", "-x", "-C", target], input=archive, check=True)
    sys.path.append(str(folder))
    return importlib.import_module("earlier_sos")


def reliable(package: Any, kind: str = "SOBIDimension", **params: Any) -> Any:
    model = getattr(package, kind)(random_state=0)
    if model.criterion == "asymptotic":
        model.set_params(criterion="sign_flip")
    return model.set_params(**params)


def fit(X: np.ndarray, **params: Any) -> Task:
    return lambda package: partial(reliable(package, **params).fit, X)


def fit_other(kind: str, *arrays: np.ndarray, **params: Any) -> Task:
    return lambda package: partial(getattr(package, kind)(**params).fit, *arrays)


def stability(X: np.ndarray, package: Any) -> Callable[[], object]:
    model = reliable(package).fit(X)
    return partial(package.inspection.source_stability, model, X, random_state=0)


def search(X: np.ndarray, package: Any) -> Callable[[], object]:
    return partial(
        GridSearchCV(reliable(package), {"lags": LAG_SETS}, cv=TimeSeriesSplit(3)).fit, X
    )


def mixture(n_rows: int, n_signals: int, n_columns: int) -> np.ndarray:
    return make_mixture(n_rows, n_signals, n_columns - n_signals, random_state=0)[0]


def cases(tables: dict[str, np.ndarray]) -> Iterator[tuple[str, Task]]:
    sounds = mix_with_noise(synthesise_sounds(), random_state=0)[0]
    long = mixture(1_000_000, 5, 20)
    lags_and_tables = {
        "200 x 5": (6, mixture(200, 2, 5)),
        "700 x 100": (6, mixture(700, 3, 100)),
        "sounds, 10,000 x 20": (12, sounds),
        "1,000,000 x 20": (12, long),
        "100,000 x 64": (12, mixture(100_000, 16, 64)),
        **{name: (100 if "eeg" in name else 6, X) for name, X in tables.items()},
    }
    for title, params in (("Default", {}), ("The paper's test", PAPER), ("Refined", REFINED)):
        for name, (lags, X) in lags_and_tables.items():
            yield f"{title}, {name}, {lags} lags", fit(X, lags=lags, **params)
    yield "The paper's test, AMUSE, sounds", fit(sounds, kind="AMUSEDimension", **PAPER)
    for X in (mixture(300, 3, 10), long[:100_000], mixture(3000, 5, 700)):
        size = f"{len(X):,} x {X.shape[1]}"
        yield f"Reducer, {size}", fit_other("SignalReducer", X)
        yield f"Reducer with y, {size}", fit_other("SignalReducer", X[:-1], X[1:, 0])
    for name, X in tables.items():
        if "eeg" in name:
            yield f"Volatility, {name}", fit_other("VolatilityDimension", X, random_state=0)
    yield "`source_stability`, 2,000 x 120", partial(stability, mixture(2000, 4, 120))
    yield "Search over 12 lag sets and 3 folds, 5,000 x 10", partial(search, mixture(5000, 3, 10))


def row(name: str, task: Task, earlier: Any) -> list[str]:
    """The least of at least three runs each, since other load only ever adds time."""
    tasks, rounds, deadline = [task(earlier), task(sklearn_sos)], [], time.perf_counter() + 3
    while len(rounds) < 3 or time.perf_counter() < deadline:
        rounds.append([seconds(one) for one in tasks])
    then, now = np.min(rounds, axis=0)
    return [name, f"{1e3 * now:,.1f}", f"{now / then:.2f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("paths", nargs="*", type=Path, help="real tables to fit as well")
    parser.add_argument("--only", default="", help="a part of the names of the cases to run")
    add_file_options(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    tables = {path.stem: read_recording(path, args.decimal).to_numpy() for path in args.paths}
    print(describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        earlier = import_commit(args.commit, Path(folder))
        rows = (row(name, task, earlier) for name, task in cases(tables) if args.only in name)
        print_table(f"Against {args.commit}", ["Case", "ms", "Over its time"], rows)

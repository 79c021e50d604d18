"""Time this working tree against an earlier commit, alternately in one process.

A case that names no criterion runs each version's default, which was the paper's test before 0.7.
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
from support.costs import LAG_SETS
from support.sounds import synthesise_sounds
from support.tables import add_file_options, read_recording

import sklearn_sos
from sklearn_sos.datasets import make_mixture, mix_with_noise

PAPER = {"criterion": "asymptotic"}
FLIPS = {"criterion": "sign_flip", "random_state": 0}  # Before 0.7, the seed's default was None.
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


def fit(X: np.ndarray, kind: str = "SOBIDimension", **params: Any) -> Task:
    return lambda package: partial(getattr(package, kind)(**params).fit, X)


def stability(X: np.ndarray, params: dict[str, Any], package: Any) -> Callable[[], object]:
    model = package.SOBIDimension(**params).fit(X)
    return partial(package.inspection.source_stability, model, X, random_state=0)


def search(X: np.ndarray, package: Any) -> Callable[[], object]:
    model = package.SOBIDimension(**REFINED)
    return partial(GridSearchCV(model, {"lags": LAG_SETS}, cv=TimeSeriesSplit(3)).fit, X)


def mixture(n_rows: int, n_signals: int, n_columns: int) -> np.ndarray:
    return make_mixture(n_rows, n_signals, n_columns - n_signals, random_state=0)[0]


def reconcile(X: np.ndarray, package: Any) -> Callable[[], object]:
    augmenter = package.SignalAugmenter()
    wide = augmenter.fit_transform(X)
    slopes = np.sum(wide[1:] * wide[:-1], axis=0) / np.sum(wide**2, axis=0)
    return partial(augmenter.reconcile, wide[-1:] * slopes, wide[1:] - wide[:-1] * slopes)


def cases(tables: dict[str, np.ndarray]) -> Iterator[tuple[str, Task]]:
    for name, X in tables.items():
        if "eeg" in name:
            yield f"Default, {name}, 100 lags", fit(X, lags=100)
            yield f"Refined, {name}, 100 lags", fit(X, lags=100, **REFINED)
        else:
            yield f"Default, {name}", fit(X)
            yield f"Sign flips, {name}", fit(X, **FLIPS)
            yield f"Refined, {name}", fit(X, **REFINED)
            yield f"Shared noise, {name}", fit(X, noise="shared")
    yield "Default, 700 x 100", fit(mixture(700, 3, 100))
    yield "Sign flips, 700 x 100", fit(mixture(700, 3, 100), **FLIPS)
    yield "Default, 100,000 x 64, 12 lags", fit(mixture(100_000, 16, 64), lags=12)
    long = mixture(1_000_000, 5, 20)
    sounds = mix_with_noise(synthesise_sounds(), random_state=0)[0]
    yield "Default, sounds, 10,000 x 20, 12 lags", fit(sounds, lags=12)
    yield "AMUSE, sounds, 10,000 x 20", fit(sounds, "AMUSEDimension")
    for X in (mixture(2000, 3, 10), long, mixture(100_000, 16, 64)):
        yield f"Refined, {len(X):,} x {X.shape[1]}, 12 lags", fit(X, lags=12, **REFINED)
    for name, params in (("refined", REFINED), ("default", {"n_components": 4})):
        task = partial(stability, mixture(2000, 4, 120), params)
        yield f"`source_stability`, 2,000 x 120, {name}", task
    yield "Search over 12 lag sets and 3 folds, 5,000 x 10", partial(search, mixture(5000, 3, 10))
    yield "`reconcile`, 1,000,000 residuals of 20 columns", partial(reconcile, long)
    for X in (mixture(200, 2, 5), mixture(2000, 3, 10), long[:10_000], long):
        yield f"Default, {len(X):,} x {X.shape[1]}", fit(X)
        yield f"The paper's test, {len(X):,} x {X.shape[1]}", fit(X, **PAPER)
    X = long[:200_000]
    yield "`score`, 200,000 x 20", lambda package: partial(package.SOBIDimension().fit(X).score, X)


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

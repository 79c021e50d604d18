"""Time every public call on a small, a long and a wide table, and on each at ten times its size.

The long and the small table grow in their rows, and the wide one in its columns. A cell gives the
time on the first size, by how much it grows, and the peak memory on the second. The tables are
mixtures of resonances and white noises, and of two cycles, so that there are periods to find.
"""

import argparse
import pickle
import time
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from support.common import describe_machine, peak_bytes, print_table, seconds

import sklearn_sos as sos
from sklearn_sos.datasets import make_mixture
from sklearn_sos.inspection import describe_sources, source_stability

SHAPES = {
    "small": [(200, 8), (2000, 8)],
    "long": [(100_000, 10), (1_000_000, 10)],
    "wide": [(2000, 30), (2000, 300)],
}


class Case:
    """A table, and the fits to it that some calls need."""

    def __init__(self, n_rows: int, n_columns: int) -> None:
        _, sources, mixing = make_mixture(n_rows, 3, n_columns - 3, random_state=0)
        sources[:, 3:5] += 3 * np.sin(2 * np.pi * np.arange(n_rows)[:, None] / [24, 7])
        self.X = sources @ mixing.T
        self.y = np.roll(sources[:, 0], -1)
        self._models: dict[str, Any] = {}

    @cached_property
    def frame(self) -> pd.DataFrame:
        times = pd.date_range("2020", periods=len(self.X), freq="min")
        return pd.DataFrame(self.X, times).add_prefix("x")

    @cached_property
    def holed(self) -> np.ndarray:
        return np.where(np.random.default_rng(0).random(self.X.shape) < 0.001, np.nan, self.X)

    def fitted(self, kind: str, **params: Any) -> Any:
        if kind not in self._models:
            self._models[kind] = getattr(sos, kind)(**params).fit(self.X, self.y)
        return self._models[kind]

    @property
    def sobi(self) -> Any:
        return self.fitted("SOBIDimension")

    @property
    def reducer(self) -> Any:
        return self.fitted("SignalReducer", window=16)

    @property
    def forecaster(self) -> Any:
        return self.fitted("SignalForecaster", horizon=6)


def fit(X: Any, **params: Any) -> Callable[[], object]:
    return partial(sos.SOBIDimension(**params).fit, X)


def resampled(X: np.ndarray, criterion: Any) -> Callable[[], object]:
    """Each resample is a whole fit, so hundreds of columns would take minutes."""
    return fit(X[:100_000], criterion=criterion, max_rank=30)


def stream(X: np.ndarray) -> int:
    model = sos.SOBIDimension()
    for chunk in np.array_split(X, 10):
        model.partial_fit(chunk)
    return model.n_components_


def reconcile(case: Case) -> Callable[[], object]:
    augmenter = case.fitted("SignalAugmenter")
    wide = augmenter.transform(case.X)
    slopes = np.sum(wide[1:] * wide[:-1], axis=0) / np.sum(wide**2, axis=0)
    return partial(augmenter.reconcile, wide[-1:] * slopes, wide[1:] - wide[:-1] * slopes)


def lagged_covariances(X: np.ndarray) -> list[np.ndarray]:
    white = np.linalg.qr(X - X.mean(axis=0))[0]
    return [one + one.T for one in (white[lag:].T @ white[:-lag] for lag in range(1, 7))]


def drawn(display: Any, *arguments: Any, **options: Any) -> Callable[[], object]:
    return lambda: plt.close(display.from_estimator(*arguments, **options).figure_)


def search(X: np.ndarray) -> Callable[[], object]:
    grid = {"lags": [1, 6, [1, 2, 24]]}
    return partial(GridSearchCV(sos.SOBIDimension(), grid, cv=TimeSeriesSplit(3)).fit, X)


# From a case to what is timed.
CALLS: dict[str, Callable[[Case], Callable[[], object]]] = {
    "fit": lambda c: fit(c.X),
    "fit, a frame with times": lambda c: fit(c.frame),
    "fit, 4 segments": lambda c: partial(fit(c.X), segments=np.arange(len(c.X)) * 4 // len(c.X)),
    "fit, the paper's test": lambda c: fit(c.X, criterion="asymptotic"),
    "fit, sign flips": lambda c: fit(c.X, criterion="sign_flip"),
    "fit, bootstrap of 20, on up to 100,000 x 30": lambda c: resampled(
        c.X, sos.Bootstrap(n_resamples=20)
    ),
    "fit, ladle of 20, on up to 100,000 x 30": lambda c: resampled(c.X, sos.Ladle(n_resamples=20)),
    "fit, refine": lambda c: fit(c.X, refine=True),
    "fit, automatic lags": lambda c: fit(c.X, lags="auto"),
    "fit, shared noise": lambda c: fit(c.X, noise="shared"),
    "fit, factors": lambda c: fit(c.X, max_rank="factors"),
    "fit, omit": lambda c: fit(c.holed, nan_policy="omit"),
    "fit, impute": lambda c: fit(c.holed, nan_policy="impute"),
    "fit, warm start": lambda c: partial(fit(c.X, warm_start=True)().fit, c.X),
    "AMUSE, fit": lambda c: partial(sos.AMUSEDimension().fit, c.X),
    "partial_fit, 10 chunks": lambda c: partial(stream, c.X),
    "partial_fit, one row": lambda c: partial(fit(c.X)().partial_fit, c.X[:1]),
    "transform": lambda c: partial(c.sobi.transform, c.X),
    "transform, a frame": lambda c: partial(fit(c.frame)().transform, c.frame),
    "transform, one row": lambda c: partial(c.sobi.transform, c.X[:1]),
    "transform_noise": lambda c: partial(c.sobi.transform_noise, c.X),
    "inverse_transform": lambda c: partial(c.sobi.inverse_transform, c.sobi.transform(c.X)),
    "remove_sources": lambda c: partial(c.sobi.remove_sources, c.X, [0]),
    "score": lambda c: partial(c.sobi.score, c.X),
    "summary": lambda c: c.sobi.summary,
    "pickle": lambda c: partial(lambda model: pickle.loads(pickle.dumps(model)), c.sobi),
    "search, 3 lag sets and 3 folds": lambda c: search(c.X),
    "describe_sources": lambda c: partial(describe_sources, c.sobi, c.X),
    "source_stability": lambda c: partial(source_stability, c.sobi, c.X),
    "joint_diagonalize": lambda c: partial(sos.joint_diagonalize, lagged_covariances(c.X)),
    "reducer, fit": lambda c: partial(sos.SignalReducer().fit, c.X, c.y),
    "reducer, fit without y": lambda c: partial(sos.SignalReducer().fit, c.X),
    "reducer, fit a window": lambda c: partial(sos.SignalReducer(window="auto").fit, c.X, c.y),
    "reducer, transform": lambda c: partial(c.reducer.transform, c.X),
    "reducer, transform one window": lambda c: partial(c.reducer.transform, c.X[:16]),
    "denoiser, fit": lambda c: partial(sos.SignalDenoiser().fit, c.X),
    "denoiser, transform": lambda c: partial(c.fitted("SignalDenoiser").transform, c.X),
    "volatility, fit of up to 30 axes": lambda c: partial(
        sos.VolatilityDimension(max_rank=30).fit, c.X
    ),
    "augmenter, fit": lambda c: partial(sos.SignalAugmenter().fit, c.X),
    "augmenter, transform": lambda c: partial(c.fitted("SignalAugmenter").transform, c.X),
    "augmenter, reconcile": reconcile,
    "forecaster, fit": lambda c: partial(sos.SignalForecaster(6).fit, c.X),
    "forecaster, predict": lambda c: partial(c.forecaster.predict, c.X),
    "forecaster, predict_interval": lambda c: partial(c.forecaster.predict_interval, c.X),
    "forecaster, score": lambda c: partial(c.forecaster.score, c.X),
    "DimensionDisplay": lambda c: drawn(sos.DimensionDisplay, c.sobi),
    "LoadingsDisplay": lambda c: drawn(sos.LoadingsDisplay, c.sobi),
    "SourcesDisplay": lambda c: drawn(sos.SourcesDisplay, c.sobi, c.X),
    "SourcesDisplay, spectra": lambda c: drawn(sos.SourcesDisplay, c.sobi, c.X, side="spectrum"),
    "ForecastDisplay": lambda c: drawn(sos.ForecastDisplay, c.forecaster, c.X),
}


def least_seconds(task: Callable[[], object]) -> float:
    """Of as many runs as start within a fifth of a second."""
    deadline = time.perf_counter() + 0.2
    times = [seconds(task)]
    while time.perf_counter() < deadline:
        times.append(seconds(task))
    return min(times)


def cell(name: str, cases: list[Case], traces_memory: bool) -> str:
    tasks = [CALLS[name](case) for case in cases]
    first, second = map(least_seconds, tasks)
    memory = f", {peak_bytes(tasks[1]) / 1e6:,.0f} MB" if traces_memory else ""
    return f"{1e3 * first:,.{2 if first < 0.01 else 0}f} ms, x {second / first:.1f}{memory}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the calls' names")
    parser.add_argument("--tables", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--no-memory", action="store_true", help="which halves the time")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    plt.switch_backend("agg")
    print(describe_machine())
    tables = [[Case(*shape) for shape in SHAPES[table]] for table in args.tables]
    names = [name for name in CALLS if any(part in name for part in args.only)]
    rows = ([name, *(cell(name, cases, not args.no_memory) for cases in tables)] for name in names)
    print_table("Every call", ["Call", *args.tables], rows)

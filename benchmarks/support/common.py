"""Tables, timing and simulation loops that the benchmarks share."""

import os
import platform
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from sklearn_sos import AMUSEDimension, SOBIDimension

# The paper's three estimators, with its test.
ESTIMATORS = {
    "AMUSE": partial(AMUSEDimension, 1, criterion="asymptotic"),
    "SOBI6": partial(SOBIDimension, 6, criterion="asymptotic"),
    "SOBI12": partial(SOBIDimension, 12, criterion="asymptotic"),
}


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, each row as soon as it is ready."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def describe_machine() -> str:
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-learn"))
    python = f"Python {platform.python_version()}"
    return f"{os.cpu_count()} cores ({platform.machine()}), {python}, {packages}"


def median_seconds(*tasks: Callable[[], object], budget: float = 4) -> np.ndarray:
    """Alternate the tasks after one warm-up round, 5 to 201 times as the budget allows."""
    rounds: list[list[float]] = []
    deadline = time.perf_counter() + budget
    while len(rounds) < 6 or (len(rounds) < 202 and time.perf_counter() < deadline):
        rounds.append([seconds(task) for task in tasks])
    return np.median(rounds[1:], axis=0)


def seconds(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def simulate(draw: Callable[[np.random.Generator], Any], n_draws: int, *key: int) -> np.ndarray:
    """Stack the results of seeded draws, on all cores. ``key`` tells experiments apart."""
    tasks = (delayed(_quietly)(draw, [*key, number]) for number in range(n_draws))
    return np.array(Parallel(n_jobs=-1)(tasks))


def _quietly(draw: Callable[[np.random.Generator], Any], seed: list[int]) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # The studies provoke failures on purpose.
        return draw(np.random.default_rng(seed))


def peak_bytes(task: Callable[..., object], *arguments: Any) -> int:
    tracemalloc.start()
    task(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak

"""How well VolatilityDimension counts and separates, beside Picard, FastICA and plain SOBI.

The error is 1 - corr² between a true source and its best estimate, averaged over the sources. We
are judged on our first sources, as many as there truly are, and the others on the best of all
theirs. Picard needs the `bench` extra.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from support.common import describe_machine, print_table, seconds, simulate
from support.imperfect import separation_error
from support.noises import NOISES, Shape, garch
from support.tables import add_table_options, read_table
from support.unmixers import fastica_unmixing, picard_unmixing

from sklearn_sos import SOBIDimension, VolatilityDimension

Maker = Callable[[Generator, Shape], np.ndarray]
GAUSSIAN = NOISES["Gaussian"]
STOCHASTIC = NOISES["Stochastic volatility"]
WEAK_GARCH = partial(garch, arch=0.1, memory=0.85)


def heavy(rng: Generator, shape: Shape) -> np.ndarray:
    return rng.standard_t(4, shape)


def two_smooth(rng: Generator, shape: Shape) -> np.ndarray:
    noises = rng.normal(size=shape)
    noises[:, 0] = lfilter([1], [1, -0.98], noises[:, 0])
    noises[:, 1] = lfilter([1], [1, -1.6, 0.8], noises[:, 1])
    return noises


def with_sensor_noise(X: np.ndarray, rng: Generator) -> np.ndarray:
    return X + 0.1 * X.std(axis=0) * rng.normal(size=X.shape)


def with_spikes(X: np.ndarray, rng: Generator) -> np.ndarray:
    return X + 15 * X.std(axis=0) * (rng.random(X.shape) < 8 / X.size)


def with_shift(X: np.ndarray, rng: Generator) -> np.ndarray:
    shifted = X.copy()
    shifted[len(X) // 2 :, 0] += 3 * X[:, 0].std()
    return shifted


def as_counts(X: np.ndarray, rng: Generator) -> np.ndarray:
    deviations = X.std(axis=0)
    return rng.poisson(np.maximum(1000 + 200 * X / deviations, 0)) * deviations / 200


# The rows; the volatile sources and their number; the others and their number; a fault, if any.
CASES = {
    "2 GARCH, 4 Gaussian, 1,200 rows": (1200, garch, 2, GAUSSIAN, 4),
    "3 GARCH, 7 Gaussian, 2,000 rows": (2000, garch, 3, GAUSSIAN, 7),
    "5 GARCH, 15 Gaussian, 5,000 rows": (5000, garch, 5, GAUSSIAN, 15),
    "5 GARCH, 15 Gaussian, 1,200 rows": (1200, garch, 5, GAUSSIAN, 15),
    "5 weak GARCH, 15 Gaussian, 1,200 rows": (1200, WEAK_GARCH, 5, GAUSSIAN, 15),
    "5 stochastic, 15 Gaussian, 1,200 rows": (1200, STOCHASTIC, 5, GAUSSIAN, 15),
    "3 GARCH, 7 heavy-tailed, 2,000 rows": (2000, garch, 3, heavy, 7),
    "3 stochastic, 7 skewed, 2,000 rows": (2000, STOCHASTIC, 3, NOISES["Exponential"], 7),
    "3 GARCH, 2 smooth, 5 Gaussian, 2,000 rows": (2000, garch, 3, two_smooth, 7),
    "The second, with 10% sensor noise": (2000, garch, 3, GAUSSIAN, 7, with_sensor_noise),
    "The second, with 8 spikes": (2000, garch, 3, GAUSSIAN, 7, with_spikes),
    "The second, with a shift of level": (2000, garch, 3, GAUSSIAN, 7, with_shift),
    "The second, as counts": (2000, garch, 3, GAUSSIAN, 7, as_counts),
}


def mixture(case: tuple, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    n_rows, volatile, n_volatile, other, n_others = case[:5]
    sources = np.hstack([volatile(rng, (n_rows, n_volatile)), other(rng, (n_rows, n_others))])
    sources /= sources.std(axis=0)
    return sources @ rng.normal(size=(sources.shape[1],) * 2), sources[:, :n_volatile]


def sobi_unmixing(X: np.ndarray) -> np.ndarray:
    return SOBIDimension(criterion="asymptotic").fit(X).unmixing_


def draw(case: tuple, rng: Generator) -> list[float]:
    """The count less the true one, our error, and those of the peers. All see the fault, and are
    judged on the rows without it, unless it is in every cell."""
    X, sources = mixture(case, rng)
    fault = case[5] if len(case) > 5 else None
    given = X if fault is None else fault(X, rng)
    judged = given if fault in (with_sensor_noise, as_counts) else X
    count = sources.shape[1]
    model = VolatilityDimension(count, random_state=rng).fit(given)
    errors = [separation_error(sources, model.transform(judged))]
    for peer in (picard_unmixing, fastica_unmixing, sobi_unmixing):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They seldom converge among Gaussian noises.
                errors.append(separation_error(sources, judged @ peer(given).T))
        except ImportError:
            errors.append(np.nan)
    return [model.signal_dimension_ - count, *errors]


def accuracy_rows(n_draws: int) -> Iterator[list[str]]:
    for number, (name, case) in enumerate(CASES.items()):
        results = simulate(partial(draw, case), n_draws, 900 + number)
        excess = results[:, 0]
        errors = results[:, 1:]
        counts = f"{100 * np.mean(excess == 0):.0f} / {100 * np.mean(excess > 0):.0f}"
        means = [f"{mean:.2g}" for mean in np.exp(np.log(errors).mean(axis=0))]
        yield [name, counts, *means, f"{np.max(errors[:, 0] / errors[:, 1]):.2g}"]


def timed(name: str, X: np.ndarray) -> list[str]:
    model = VolatilityDimension()
    time = min(seconds(partial(model.fit, X)) for _ in range(2))
    return [name, "{:,} x {}".format(*X.shape), str(model.n_components_), f"{time:.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="tables to time; default: simulations")
    parser.add_argument("--draws", type=int, default=100)
    add_table_options(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    tables = {path.stem: read_table(path, args) for path in args.paths}
    if not tables:
        header = ["Case", "Right / too large, %", "Ours", "Picard", "FastICA", "SOBI"]
        print_table("Errors", [*header, "Worst draw over Picard"], accuracy_rows(args.draws))
        for n_rows in (5000, 50_000):
            case = (n_rows, garch, 5, GAUSSIAN, 15)
            tables[f"Simulated, {n_rows:,} rows"] = mixture(case, np.random.default_rng(0))[0]
    header = ["Data", "Shape", "Volatile sources", "Fit, s"]
    print_table("Time", header, (timed(name, X) for name, X in tables.items()))

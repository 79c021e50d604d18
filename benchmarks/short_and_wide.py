"""The default test beside its sign-flip check and the paper's, on short, wide and weak data."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from support.common import describe_machine, print_table, simulate
from support.noises import mixture
from support.ragged import HOLES, ragged_mixture

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import make_mixture

CRITERIA = ("robust", "sign_flip", "asymptotic")
Make = Callable[[Generator], np.ndarray]


def resonances(n_rows: int, n_columns: int, rng: Generator) -> np.ndarray:
    """Three AR(2) signals, from weak to strong, before white noises."""
    sources = rng.normal(size=(500 + n_rows, n_columns))
    for column, (radius, sixths) in enumerate(((0.6, 1), (0.775, 3), (0.95, 5))):
        poles = [1, -2 * radius * np.cos(sixths * np.pi / 6), radius**2]
        sources[:, column] = lfilter([1], poles, sources[:, column])
    return sources[500:] / sources[500:].std(axis=0)


def panel(rng: Generator) -> np.ndarray:
    """Those signals and three white factors twice as loud, in 400 noisy columns."""
    factors = resonances(150, 6, rng) * np.repeat([1, 2], 3)
    return factors @ rng.normal(size=(6, 400)) + rng.normal(size=(150, 400))


def factor_model(n_rows: int, n_columns: int, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Four loud AR(1) factors behind noisy columns, and those factors."""
    factors = lfilter([1], [1, -0.8], rng.normal(size=(100 + n_rows, 4)), axis=0)[100:]
    noises = rng.normal(size=(n_rows, n_columns))
    return factors @ rng.normal(size=(4, n_columns)) + noises, factors


CASES: dict[str, tuple[Make, int]] = {
    "D1, T = 200": (partial(mixture, "D1", 200, "Gaussian", 5), 5),
    "D2, T = 2,000": (partial(mixture, "D2", 2000, "Gaussian", 5), 5),
    "D3, T = 2,000": (partial(mixture, "D3", 2000, "Gaussian", 5), 5),
    "3 signals in 300 x 30": (partial(resonances, 300, 30), 3),
    "3 signals in 700 x 100": (partial(resonances, 700, 100), 3),
    '3 signals in 150 x 400, `max_rank="auto"`': (panel, 3),
    "4 loud factors in 200 x 120": (lambda rng: factor_model(200, 120, rng)[0], 4),
    "4 loud factors in 130 x 110": (lambda rng: factor_model(130, 110, rng)[0], 4),
}


def answers(make: Make, rng: Generator) -> list[int]:
    X = make(rng)
    params = {"max_rank": "auto" if len(X) < X.shape[1] else None, "random_state": rng}
    return [SOBIDimension(criterion=one, **params).fit(X).signal_dimension_ for one in CRITERIA]


def case_rows(n_draws: int) -> Iterator[list[str]]:
    for number, (name, (make, dimension)) in enumerate(CASES.items()):
        found = simulate(partial(answers, make), n_draws, 300 + number).T - dimension
        yield [name, *(f"{np.mean(one == 0):.0%} / {np.mean(one > 0):.1%}" for one in found)]


def on_ragged_rows(case: str, rng: Generator) -> list[float]:
    """For each policy, whether the count is right, and the error of the signals on whole rows."""
    X, whole, signals = ragged_mixture(case, rng)
    results = []
    for policy in ("impute", "omit"):
        model = SOBIDimension(refine=True, nan_policy=policy)
        try:
            found = model.fit(X).transform(whole)
        except ValueError:  # No pair of complete rows is left.
            found = whole[:, :0]
        correlations = np.corrcoef(signals.T, found.T)[:3, 3:]
        results += [found.shape[1] == 3, 1 - np.mean(np.max(correlations**2, axis=1, initial=0))]
    return results


def ragged_rows(n_draws: int) -> Iterator[list[str]]:
    for case in HOLES:
        results = simulate(partial(on_ragged_rows, case), n_draws, 470).T.reshape(2, 2, -1)
        cells = [
            f"{right.mean():.0%}, {errors.mean():.3f} ({errors.max():.2f})"
            for right, errors in results
        ]
        yield [case, *cells]


def paper_is_right(n_rows: int, n_columns: int, n_lags: int, rng: Generator) -> bool:
    model = SOBIDimension(n_lags, criterion="asymptotic")
    return model.fit(resonances(n_rows, n_columns, rng)).signal_dimension_ == 3


def length_rows(n_draws: int, multiples: tuple[int, ...]) -> Iterator[list[str]]:
    for n_columns, n_lags in ((10, 6), (10, 12), (30, 6), (30, 12), (60, 6)):
        lengths = [round(multiple * n_columns * n_lags**0.5) for multiple in multiples]
        tasks = (partial(paper_is_right, length, n_columns, n_lags) for length in lengths)
        cells = [f"{simulate(task, n_draws, 400).mean():.0%}" for task in tasks]
        yield [f"{n_columns} columns, {n_lags} lags", *cells]


def right_with_max_rank(n_rows: int, n_columns: int, rng: Generator) -> list[bool]:
    X = make_mixture(n_rows, 3, n_columns - 3, random_state=rng)[0]
    models = (SOBIDimension(max_rank=most) for most in (None, "auto"))
    return [model.fit(X).signal_dimension_ == 3 for model in models]


def max_rank_rows(n_draws: int) -> Iterator[list[str]]:
    for shape in ((300, 60), (150, 30), (100, 30), (120, 60), (80, 60)):
        shares = simulate(partial(right_with_max_rank, *shape), n_draws, 450).mean(axis=0)
        yield [f"{shape[0]} x {shape[1]}", *(f"{share:.0%}" for share in shares)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=400)
    parts = ["cases", "lengths", "max_rank", "ragged"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    n_draws = max(args.draws // 4, 1)
    print(describe_machine())
    if "cases" in args.only:
        title = f"Right / too large, in {args.draws} draws"
        print_table(title, ["Case", *CRITERIA], case_rows(args.draws))
    if "lengths" in args.only:
        title = "The paper's test is right, by rows / (columns x the root of the number of lags)"
        multiples = (3, 5, 7, 10, 15, 30)
        print_table(title, ["Shape", *map(str, multiples)], length_rows(n_draws, multiples))
    if "max_rank" in args.only:
        header = ["Shape", "All columns", '`max_rank="auto"`']
        print_table(f"The default is right, in {n_draws} draws", header, max_rank_rows(n_draws))
    if "ragged" in args.only:
        title = f"Right count, and the mean (worst) error, in {n_draws} draws"
        print_table(title, ["Missing", '`"impute"`', '`"omit"`'], ragged_rows(n_draws))

"""How often each criterion and strategy finds the dimension, and where each fails."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.random import Generator
from support.common import ESTIMATORS, describe_machine, print_table, simulate
from support.noises import NOISES, mixture

from sklearn_sos import Bootstrap, Ladle, SOBIDimension

N_SIGNALS, N_LAGS = 5, 12
STRATEGIES = ("forward", "divide_and_conquer", "backward")
Make = Callable[[Generator], np.ndarray]


CASES: dict[str, Make] = {
    "5 noises, T = 2,000": partial(mixture, "D1", 2000, "Gaussian", 5),
    "15 noises, T = 2,000": partial(mixture, "D1", 2000, "Gaussian", 15),
    "45 noises, T = 5,000": partial(mixture, "D1", 5000, "Gaussian", 45),
    "5 GARCH noises, T = 2,000": partial(mixture, "D1", 2000, "GARCH(0.15, 0.8)", 5),
    "5 noises, shared burst, T = 2,000": partial(mixture, "D1", 2000, "Shared burst", 5),
    "5 noises, T = 500": partial(mixture, "D1", 500, "Gaussian", 5),
    "5 noises, T = 200": partial(mixture, "D1", 200, "Gaussian", 5),
    "One weak signal (D2), T = 5,000": partial(mixture, "D2", 5000, "Gaussian", 5),
    "Five weak signals (D3), T = 5,000": partial(mixture, "D3", 5000, "Gaussian", 5),
}


def lam_yao(X: np.ndarray) -> int:
    """Lam and Yao's eigenvalue ratio, on whitened data and over every possible answer."""
    Z = np.linalg.qr(X - X.mean(axis=0))[0]
    lagged = [Z[lag:].T @ Z[:-lag] for lag in range(1, N_LAGS + 1)]
    values = np.linalg.eigvalsh(sum(matrix @ matrix.T for matrix in lagged))[::-1]
    return int(np.argmin(values[1:] / values[:-1])) + 1


def analytic_answers(make: Make, rng: Generator) -> list[int]:
    X = make(rng)
    models = [
        SOBIDimension(N_LAGS, criterion=criterion, strategy=strategy)
        for criterion in ("asymptotic", "robust")
        for strategy in STRATEGIES
    ]
    return [*(model.fit(X).signal_dimension_ for model in models), lam_yao(X)]


def resampled_answers(make: Make, n_resamples: int, rng: Generator) -> list[int]:
    X = make(rng)
    criteria = Bootstrap(n_resamples=n_resamples), Ladle(block_length=40, n_resamples=n_resamples)
    models = [SOBIDimension(N_LAGS, criterion=one, random_state=rng) for one in criteria]
    return [model.fit(X).signal_dimension_ for model in models]


def guide_rows(n_analytic: int, n_resampled: int, n_resamples: int) -> Iterator[list[str]]:
    for number, (name, make) in enumerate(CASES.items()):
        analytic = simulate(partial(analytic_answers, make), n_analytic, number) == N_SIGNALS
        answers = partial(resampled_answers, make, n_resamples)
        resampled = simulate(answers, n_resampled, number) == N_SIGNALS
        groups = (
            analytic[:, :3],
            analytic[:, 3:6],
            resampled[:, :1],
            resampled[:, 1:],
            analytic[:, 6:],
        )
        yield [name, *map(percentages, groups)]


def level_and_answer(make: Make, rng: Generator) -> list[bool]:
    X = make(rng)
    robust = [model(criterion="robust").fit(X) for model in ESTIMATORS.values()]
    return [
        SOBIDimension().fit(X).pvalues_[N_SIGNALS] < 0.05,
        *(model.pvalues_[N_SIGNALS] < 0.05 for model in robust),
        *(model.signal_dimension_ == N_SIGNALS for model in robust),
    ]


def wide_answer(make: Make, rng: Generator) -> list[bool]:
    model = SOBIDimension(N_LAGS, criterion="robust").fit(make(rng))
    return [model.pvalues_[N_SIGNALS] < 0.05, model.signal_dimension_ == N_SIGNALS]


def noise_rows(n_draws: int) -> Iterator[list[str]]:
    for number, noise in enumerate(NOISES):
        few, many = partial(mixture, "D1", 2000, noise, 5), partial(mixture, "D1", 5000, noise, 45)
        narrow = simulate(partial(level_and_answer, few), n_draws, 100 + number)
        wide = simulate(partial(wide_answer, many), n_draws // 10, 200 + number)
        yield [noise, *map(percentages, (narrow[:, :1], narrow[:, 1:4], narrow[:, 4:], wide))]


def percentages(outcomes: np.ndarray) -> str:
    return " / ".join(f"{100 * share:.0f}" for share in outcomes.mean(axis=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="default: a quick look")
    is_full = parser.parse_args().full
    analytic, resampled, levels = (300, 20, 1000) if is_full else (4, 1, 10)
    print(describe_machine())
    print_table(
        f"Right dimension in %: {analytic} draws, and {resampled} for the bootstrap and the ladle. "
        "Triples are forward / divide and conquer / backward",
        ["Case", "Asymptotic", "Robust", "Bootstrap", "Ladle", "Lam-Yao"],
        guide_rows(analytic, resampled, n_resamples=200 if is_full else 20),
    )
    print_table(
        f"In %: {levels} draws, and {levels // 10} with 45 noises. "
        "Triples are AMUSE / SOBI6 / SOBI12",
        [
            "Noise",
            "Paper's test rejects",
            "Robust rejects",
            "Robust is right",
            "45 noises: rejects / right",
        ],
        noise_rows(levels),
    )

"""How often each criterion and strategy finds the dimension, and where each fails."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.random import Generator
from support.common import describe_machine, print_table, simulate
from support.noises import NOISES, mixture

from sklearn_sos import Bootstrap, Ladle, SOBIDimension

N_SIGNALS, N_LAGS = 5, 12
STRATEGIES = ("forward", "divide_and_conquer", "backward")
STREAMS = [("D1", 200), ("D1", 500), ("D2", 2000), ("D2", 5000), ("D3", 2000), ("D3", 5000)]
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
        for criterion in ("robust", "asymptotic")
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


def fit_and_stream(X: np.ndarray, n_lags: int) -> list[int]:
    """The default's counts. A stream's does not depend on its chunks, so one chunk will do."""
    models = SOBIDimension(n_lags).fit(X), SOBIDimension(n_lags).partial_fit(X)
    return [model.signal_dimension_ for model in models]


def counts_under(noise: str, rng: Generator) -> list[list[int]]:
    narrow, wide = mixture("D1", 2000, noise, 5, rng), mixture("D1", 800, noise, 45, rng)
    return [
        *(fit_and_stream(narrow, n_lags) for n_lags in (1, 6, 30)),
        fit_and_stream(wide, 6),
        [SOBIDimension(criterion="asymptotic").fit(X).signal_dimension_ for X in (narrow, wide)],
    ]


def level_rows(n_draws: int) -> Iterator[list[str]]:
    results = []
    for number, noise in enumerate(NOISES):
        results.append(simulate(partial(counts_under, noise), n_draws, 100 + number))
        yield [noise, *map(percentages, results[-1].swapaxes(0, 1) > N_SIGNALS)]
    counts = np.concatenate(results).swapaxes(0, 1)
    yield ["All noises", *(percentages(one, decimals=1) for one in counts > N_SIGNALS)]
    yield ["All noises, too small", *(percentages(one, decimals=1) for one in counts < N_SIGNALS)]


def stream_counts(setting: str, length: int, rng: Generator) -> list[int]:
    return fit_and_stream(mixture(setting, length, "Gaussian", 5, rng), 6)


def stream_rows(n_draws: int) -> Iterator[list[str]]:
    for setting, length in STREAMS:
        counts = simulate(partial(stream_counts, setting, length), n_draws, 200, length)
        agree = counts[:, :1] == counts[:, 1:]
        yield [f"{setting}, {length:,} rows", percentages(counts == N_SIGNALS), percentages(agree)]


def percentages(outcomes: np.ndarray, decimals: int = 0) -> str:
    return " / ".join(f"{100 * share:.{decimals}f}" for share in outcomes.mean(axis=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="default: a quick look")
    parser.add_argument("--draws", type=int, help="for the levels and the streams")
    parts = ["strategies", "levels", "streams"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    analytic, resampled, n_draws = (300, 20, 1000) if args.full else (4, 1, 4)
    n_draws = args.draws or n_draws
    print(describe_machine())
    if "strategies" in args.only:
        print_table(
            f"Right dimension in %: {analytic} draws, and {resampled} for the bootstrap and the "
            "ladle. Triples are forward / divide and conquer / backward",
            ["Case", "Default", "Asymptotic", "Bootstrap", "Ladle", "Lam-Yao"],
            guide_rows(analytic, resampled, n_resamples=200 if args.full else 20),
        )
    if "levels" in args.only:
        print_table(
            f"Count too large, in % of {n_draws} draws: fit / stream. The first three tables are "
            "2,000 x 10. The last column is 2,000 x 10 / 800 x 50, with 6 lags",
            ["Noise", "1 lag", "6 lags", "30 lags", "800 x 50, 6 lags", "Asymptotic"],
            level_rows(n_draws),
        )
    if "streams" in args.only:
        header = ["Case", "Right: fit / stream", "Same count"]
        print_table(f"In % of {n_draws} draws", header, stream_rows(n_draws))

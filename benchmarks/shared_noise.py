"""How often noise="shared" finds the signals after each filter, and where it stops working."""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np
from support.common import describe_machine, print_table, simulate
from support.filters import FILTERS, N_ROWS
from support.noises import NOISES

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import make_mixture

# Signals, noises, rows and the kind of noise.
LIMITS = [
    *((k, m, N_ROWS, "Gaussian") for k, m in ((5, 3), (5, 2), (5, 1), (10, 3), (20, 3), (20, 10))),
    *((3, 5, length, "Gaussian") for length in (1000, 300, 100)),
    *(
        (3, 5, N_ROWS, name)
        for name in ("GARCH(0.15, 0.8)", "Stochastic volatility", "Bursts", "Shared burst")
    ),
]


def is_right(
    name: str, n_signals: int, n_noises: int, n_rows: int, noise: str, rng: np.random.Generator
) -> bool:
    """The count is right, and each signal correlates with a kept source at 0.9 or more."""
    _, sources, mixing = make_mixture(n_rows, n_signals, n_noises, random_state=rng)
    sources[:, n_signals:] = NOISES[noise](rng, (n_rows, n_noises))
    X = sources / sources.std(axis=0) @ mixing.T
    # Judged before the filter, since filtered series can correlate by chance.
    found = X @ SOBIDimension(noise="shared").fit(FILTERS[name](X)).components_.T
    match = np.abs(np.corrcoef(sources.T, found.T)[:n_signals, X.shape[1] :])
    return found.shape[1] == n_signals and match.max(axis=1).min() >= 0.9


def cell(n_draws: int, *case: object) -> str:
    return f"{100 * simulate(partial(is_right, *case), n_draws, 500).mean():.0f}"


def filter_rows(n_draws: int) -> Iterator[list[str]]:
    for name in FILTERS:
        yield [name, *(cell(n_draws, name, 3, count, N_ROWS, "Gaussian") for count in (5, 20))]


def limit_rows(n_draws: int) -> Iterator[list[str]]:
    for case in LIMITS:
        cells = [cell(n_draws, name, *case) for name in ("AR(0.9)", "Zero-phase band-pass")]
        yield [*map(str, case), *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    n_draws = parser.parse_args().draws
    print(describe_machine())
    title = f"Right, in % of {n_draws} draws"
    print_table(title, ["Filter", "5 noises", "20 noises"], filter_rows(n_draws))
    header = ["Signals", "Noises", "Rows", "Noise", "AR(0.9)", "Band-pass"]
    print_table(title, header, limit_rows(n_draws))

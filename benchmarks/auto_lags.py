"""What lags="auto" finds and costs, beside lags=6.

Simulated tables have 2,000 rows and 10 columns. The error is the share of a signal's variance that
its best estimate misses, averaged over the signals, after the refinement.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from support.common import describe_machine, median_seconds, print_table, simulate
from support.noises import NOISES, mixture
from support.structured import late_lag_mixture
from support.tables import add_table_options, read_table

from sklearn_sos import SOBIDimension
from sklearn_sos.inspection import source_stability

refined = partial(SOBIDimension, refine=True)


def with_late_lags(lags: list[int], rng: np.random.Generator) -> list[float]:
    X, signals = late_lag_mixture(rng, lags)
    results = []
    for given in ("auto", 6):
        model = refined(given, min_components=1).fit(X)
        squares = (
            np.corrcoef(signals.T, model.transform(X).T)[: len(signals.T), len(signals.T) :] ** 2
        )
        results += [model.n_components_ >= signals.shape[1], 1 - squares.max(axis=1).mean()]
    return results


def with_noise(noise: str, rng: np.random.Generator) -> list[bool]:
    X = mixture("D1", 2000, noise, 5, rng)
    auto, plain = (SOBIDimension(given).fit(X) for given in ("auto", 6))
    return [auto.n_components_ > 5, plain.n_components_ > 5, len(auto.lags_) > 6]


def simulated(n_draws: int) -> None:
    rows = []
    for lags in ([], [24], [24, 168]):
        rates = simulate(partial(with_late_lags, lags), n_draws, *lags).mean(axis=0)
        rows.append([lags or "None", *(f"{rate:.1%}" for rate in rates)])
    header = ["Late lags", "All counted, auto", "Error, auto", "All counted, 6", "Error, 6"]
    print_table("Sources at late lags", header, rows)
    rows = (
        [
            noise,
            *(
                f"{rate:.1%}"
                for rate in simulate(partial(with_noise, noise), n_draws, number).mean(0)
            ),
        ]
        for number, noise in enumerate(NOISES)
    )
    print_table("No such source", ["Noise", "Too many, auto", "Too many, 6", "A lag added"], rows)


def time_rows(budget: float) -> Iterator[list[str]]:
    for n_rows in (2000, 20_000, 200_000):
        X = late_lag_mixture(np.random.default_rng(0), [], n_rows)[0]
        cells = []
        for make in (refined, SOBIDimension):
            fits = (partial(make(given).fit, X) for given in ("auto", 6))
            auto, plain = median_seconds(*fits, budget=budget)
            cells.append(f"{auto / plain:.2f} (+{1000 * (auto - plain):.0f} ms)")
        yield [f"{n_rows:,}", *cells]


def real_row(name: str, X: np.ndarray) -> list[str]:
    fits = [refined(given, max_rank="factors", min_components=1).fit(X) for given in ("auto", 6)]
    stabilities = [source_stability(fit, X).stability[:5].mean() for fit in fits]
    all_axes = SOBIDimension("auto", max_rank="auto" if len(X) <= X.shape[1] else None).fit(X)
    added = [str(fit.lags_[6:].tolist()) for fit in (all_axes, fits[0])]
    return [name, *added, *(f"{value:.2f}" for value in stabilities)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="tables, in place of the simulations")
    parser.add_argument("--draws", type=int, default=200)
    add_table_options(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    if args.paths:
        header = ["Table", "Added", "Added among the factors", "Stability, auto", "Stability, 6"]
        rows = (real_row(path.stem, read_table(path, args)) for path in args.paths)
        print_table("Real tables", header, rows)
    else:
        simulated(args.draws)
        header = ["Rows", "Refined", "No options"]
        print_table("Time over that of lags=6", header, time_rows(args.draws / 100))

"""How well source_stability knows the true error, and how far warm_start keeps the sources."""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support.common import describe_machine, median_seconds, print_table, simulate
from support.refits import DISTINCT, SETTINGS, rolling_errors, stability_trial
from support.tables import add_table_options, read_table

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import make_mixture
from sklearn_sos.inspection import source_stability

N_LEADING = 5
N_REFITS = 10


def stability_rows(n_draws: int) -> Iterator[list[str]]:
    for number, setting in enumerate(SETTINGS):
        trials = simulate(partial(stability_trial, setting), n_draws, 600 + number)
        said, true, covered, first_two, _ = trials.mean(axis=0)
        yield [setting, f"{true:.3f}", f"{said / true:.2f}", f"{covered:.0%}", f"{first_two:.0%}"]


def drift_rows(n_draws: int) -> Iterator[list[str]]:
    for slopes in (DISTINCT, (0.8, 0.7, 0.6)):
        cells = []
        for turn in (0, 0.1, 0.3):
            errors = simulate(partial(rolling_errors, slopes, turn, 100), n_draws, 620).mean(axis=1)
            warm, fresh = errors.T
            cells.append(f"{warm.mean() / fresh.mean():.2f} ({np.max(warm / fresh):.2f})")
        yield [str(slopes), *cells]


def time_rows() -> Iterator[list[str]]:
    for n_rows, n_signals, n_noises in ((500, 3, 5), (2000, 20, 20), (700, 3, 97)):
        X = make_mixture(n_rows, n_signals, n_noises, random_state=0)[0]
        fits = (
            partial(SOBIDimension(warm_start=warm, refine=True).fit, X) for warm in (True, False)
        )
        warm, fresh = median_seconds(*fits, budget=2)
        yield [f"{n_rows:,} x {X.shape[1]}", f"{warm / fresh:.2f}"]


def successions(model: Any, X: np.ndarray) -> np.ndarray:
    """Each leading source's correlation with the last one in its place, over rolling refits."""
    step = len(X) // (20 + N_REFITS)
    model.fit(X[: 20 * step])
    correlations = []
    for start in range(step, (N_REFITS + 1) * step, step):
        window = X[start : start + 20 * step]
        before = model.transform(window).T[:N_LEADING]
        after = model.fit(window).transform(window).T
        correlations += [np.corrcoef(a, b)[0, 1] for a, b in zip(before, after, strict=False)]
    return np.array(correlations)


def real_row(name: str, X: np.ndarray) -> list[str]:
    max_rank = "auto" if len(X) < 3 * X.shape[1] else None
    options = {"n_components": N_LEADING, "max_rank": max_rank, "refine": True}
    model = SOBIDimension(**options).fit(X)
    stability = source_stability(model, X, n_halves=10, n_jobs=-1).stability
    models = [
        make_pipeline(StandardScaler(), PCA(N_LEADING, random_state=0)),
        model,
        SOBIDimension(warm_start=True, **options),
    ]
    found = [successions(one, X) for one in models]
    shares = [f"{np.mean(one > 0.9):.0%}" for one in found]
    return [
        name,
        f"{stability.min():.2f} to {stability.max():.2f}",
        *shares,
        f"{found[-1].min():.2f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="real tables, in place of simulations")
    parser.add_argument("--draws", type=int, default=100)
    add_table_options(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    if args.paths:
        header = ["Data", "Stability", "PCA", "Fresh", "Warm", "Least correlation, warm"]
        rows = (real_row(path.stem, read_table(path, args)) for path in args.paths)
        print_table("The five leading sources, and how many keep their place", header, rows)
    else:
        header = ["Case", "True error", "Said / true", "Loadings covered", "First two grouped"]
        print_table(f"Stability, in {args.draws} draws", header, stability_rows(args.draws))
        title = "The error of warm over fresh fits (worst series), by radians of drift in a window"
        print_table(title, ["Slopes", "0", "0.1", "0.3"], drift_rows(max(args.draws // 10, 1)))
        print_table("A refined fit's time, warm over fresh", ["Shape", "Ratio"], time_rows())

"""How often max_rank="factors" counts right, and how stable its sources are on real tables.

The real tables are fitted with refine=True. The peer is Bai and Ng's second criterion, from
statsmodels' PCA, with at most 10 factors. Stability is the mean over the first five sources.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from statsmodels.multivariate.pca import PCA
from support.common import describe_machine, print_table, simulate
from support.structured import FACTOR_MODELS, autoregressions, factor_table
from support.tables import add_table_options, read_table

from sklearn_sos import SOBIDimension
from sklearn_sos.inspection import source_stability

SHAPES = [(350, 25, 3), (160, 120, 4), (1500, 50, 6), (150, 15, 2), (2000, 15, 6), (100, 200, 3)]


def bai_ng(X: np.ndarray) -> int:
    most = min(10, X.shape[1] // 2)
    return int(np.argmin(PCA(X, ncomp=most, method="eig").ic[:, 1]))


def draw(shape: tuple[int, int, int], model: str, rng: np.random.Generator) -> list[bool]:
    X, _ = factor_table(rng, *shape, model)
    return [SOBIDimension(max_rank="factors").fit(X).rank_ == shape[2], bai_ng(X) == shape[2]]


def independent(
    shape: tuple[int, int], slopes: tuple[float, float], rng: np.random.Generator
) -> bool:
    X = autoregressions(rng, shape[0], rng.uniform(*slopes, shape[1]))
    summary = SOBIDimension(max_rank="factors").fit(X).summary()
    return "share no factor" in summary or "like random walks" in summary


def simulated_rows(n_draws: int) -> Iterator[list[str]]:
    for number, model in enumerate(FACTOR_MODELS):
        rates = [
            simulate(partial(draw, one, model), n_draws, number, *one).mean(0) for one in SHAPES
        ]
        yield [model, *(f"{ours:.0%} ({theirs:.0%})" for ours, theirs in rates)]
    for slopes in ((0.2, 0.8), (0.8, 0.95), (1, 1)):
        rates = [
            simulate(partial(independent, one[:2], slopes), n_draws, *one).mean() for one in SHAPES
        ]
        yield [f"Independent columns, slopes {slopes}: says so", *(f"{rate:.0%}" for rate in rates)]


def figures(X: np.ndarray, max_rank: str | None) -> list[float]:
    """The signals, and the stability and the share of the variance of the first five."""
    model = SOBIDimension(refine=True, max_rank=max_rank, min_components=1).fit(X)
    stability = source_stability(model, X, n_halves=10, n_jobs=-1).stability
    share = model.explained_variance_ratio_[: min(model.n_components_, 5)].sum()
    return [model.rank_, model.n_components_, stability[:5].mean(), share]


def real_rows(tables: dict[str, np.ndarray], with_plain: bool) -> Iterator[list[str]]:
    results = []
    for name, X in tables.items():
        wide = "auto" if len(X) < 2 * X.shape[1] + 4 else None
        plain = figures(X, wide)[1:] if with_plain else []
        results.append([bai_ng(X), *figures(X, "factors"), *plain])
        yield [f"{name}, {len(X):,} x {X.shape[1]}", *(f"{round(x, 2):g}" for x in results[-1])]
    for name, statistic in (("Median", np.median), ("Mean", np.mean), ("Least", np.min)):
        yield [name, *(f"{round(x, 2):g}" for x in statistic(results, axis=0))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="tables, in place of the simulations")
    parser.add_argument("--draws", type=int, default=50)
    parser.add_argument("--plain", action="store_true", help="also fit all axes, which is slow")
    add_table_options(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    if args.paths:
        tables = {path.stem: read_table(path, args) for path in args.paths}
        header = ["Table", "Bai and Ng", "Factors", "Signals", "Stability", "Variance"]
        if args.plain:
            header += ["All axes: signals", "Stability", "Variance"]
        print_table("Real tables", header, real_rows(tables, args.plain))
    else:
        header = ["Model", *(f"{k} in {n:,} x {p}" for n, p, k in SHAPES)]
        print_table("Right count (Bai and Ng's)", header, simulated_rows(args.draws))

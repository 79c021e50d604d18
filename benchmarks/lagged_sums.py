"""Time both moment kernels over a grid, and see what the rule that picks one loses."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from support.common import describe_machine, median_seconds, print_table

from sklearn_sos._core.moments.kernels import cosine_sums, direct_sums, prefers_cosine
from sklearn_sos._core.moments.precision import find_origin
from sklearn_sos._input.series import ArraySeries

SHAPES = [
    (1000, 5),
    (200_000, 5),
    (2000, 20),
    (100_000, 20),
    (5000, 64),
    (50_000, 64),
    (20_000, 200),
]
LAG_SETS = {
    **{f"1..{last}": range(1, last + 1) for last in (1, 2, 3, 4, 6, 12, 50)},
    "1, 24, 168": (1, 24, 168),
    "1..6, 24": (*range(1, 7), 24),
    "1..12, 168": (*range(1, 13), 168),
}


def rows(losses: list[float]) -> Iterator[list[str]]:
    for shape in SHAPES:
        X, cells = np.random.default_rng(0).normal(size=shape), []
        for lags in LAG_SETS.values():
            series = ArraySeries(X, np.empty(0, dtype=np.int64), np.array(lags))
            tasks = (
                partial(kernel, series, find_origin(X)[0]) for kernel in (cosine_sums, direct_sums)
            )
            cosine, direct = median_seconds(*tasks, budget=0.3)
            picks_cosine = prefers_cosine(series)
            losses.append((cosine if picks_cosine else direct) / min(cosine, direct))
            cells.append(f"{cosine / direct:.2f}{'*' * picks_cosine}")
        yield [f"{shape[0]:,} x {shape[1]}", *cells]


if __name__ == "__main__":
    print(describe_machine())
    losses: list[float] = []
    title = "Time of the cosine kernel over the direct one; * where the rule picks the cosine"
    print_table(title, ["Shape", *LAG_SETS], rows(losses))
    print(
        f"\nThe pick over the quicker kernel: mean {np.mean(losses):.2f}, worst {max(losses):.2f}"
    )

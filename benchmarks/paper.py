"""Reproduce the simulations in section 4 of Virta and Nordhausen."""

import argparse
import time
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from support.common import ESTIMATORS, describe_machine, simulate
from support.paper_report import (
    LENGTHS,
    Results,
    draw_frequencies,
    print_dimensions,
    print_rejections,
)

from sklearn_sos import Bootstrap, Ladle
from sklearn_sos.datasets import make_paper_setting

SETTINGS = ("H1", "H2", "H3", "D1", "D2", "D3")
MAIN_VARIANTS = {"bootstrap": Bootstrap("rows"), "ladle": Ladle("stationary", 40)}
OTHER_VARIANTS = {
    **{f"bootstrap {scheme}": Bootstrap(scheme) for scheme in ("gaussian", "pooled", "columns")},
    "ladle stationary 20": Ladle("stationary", 20),
    **{f"ladle fixed {length}": Ladle("fixed", length) for length in (20, 40)},
}


def rejections(make: Any, criterion: Any, X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Whether q = 2, 3 and 4 are rejected. The bootstrap is steered to visit all three."""
    model = make(criterion=criterion, strategy="backward", alpha=0.005, random_state=rng).fit(X)
    if np.isnan(model.pvalues_[2:]).any():
        filled = make(criterion=criterion, alpha=1 - 1e-9, random_state=rng).fit(X).pvalues_
        return np.where(np.isnan(model.pvalues_), filled, model.pvalues_)[2:] < 0.05
    return model.pvalues_[2:] < 0.05


def dimension(make: Any, criterion: Any, X: np.ndarray, rng: np.random.Generator) -> int:
    model = make(criterion=criterion, strategy="divide_and_conquer", random_state=rng)
    return model.fit(X).signal_dimension_


def draw(setting: str, length: int, criterion: Any, rng: np.random.Generator) -> list[Any]:
    X = make_paper_setting(setting, length, random_state=rng)[0]
    outcome = rejections if setting.startswith("H") else dimension
    return [outcome(make, criterion, X, rng) for make in ESTIMATORS.values()]


def add_draws(
    results: Results, variants: dict[str, Any], lengths: tuple[int, ...], count: int, batch: int
) -> None:
    for setting, length, name in product(SETTINGS, lengths, variants):
        if setting.startswith("D") or name in ("asymptotic", "bootstrap"):
            task = partial(draw, setting, length, variants[name])
            more = simulate(task, count, SETTINGS.index(setting), length, batch)
            results[setting, length, name] = np.concatenate(
                [results.get((setting, length, name), more[:0]), more]
            )


def run(full: bool, minutes: float, all_variants: bool) -> Results:
    results: Results = {}
    add_draws(results, {"asymptotic": "asymptotic"}, LENGTHS, 2000 if full else 50, 0)
    variants = MAIN_VARIANTS | OTHER_VARIANTS if all_variants else MAIN_VARIANTS
    deadline, batch = time.monotonic() + 60 * minutes * full, 0
    while not batch or time.monotonic() < deadline:
        batch += 1
        add_draws(results, variants, LENGTHS if full else (500,), 4 if full else 1, batch)
    return results


def report(results: Results, figure: Path) -> None:
    print_rejections(results)
    print_dimensions(results)
    draw_frequencies(results).savefig(figure, dpi=90)
    print(f"\nThe frequencies are drawn in {figure}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="2,000 draws; default: a quick look")
    parser.add_argument("--minutes", type=float, default=20, help="for resampling, with --full")
    parser.add_argument("--all-variants", action="store_true", help="4 bootstraps and 4 ladles")
    parser.add_argument("--figure", type=Path, default=Path("dimensions.png"))
    args = parser.parse_args()
    if not args.figure.parent.is_dir():
        parser.error(f"the folder {args.figure.parent} does not exist")
    print(describe_machine())
    report(run(args.full, args.minutes, args.all_variants), args.figure)

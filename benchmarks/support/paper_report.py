"""The tables and the figure of benchmarks/paper.py."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import TypeAlias

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from support.common import ESTIMATORS, print_table

# For each setting, length and criterion: one row per draw, one column per estimator.
Results: TypeAlias = dict[tuple[str, int, str], np.ndarray]
LENGTHS = (200, 500, 1000, 2000, 5000)
_ANSWERS = {
    "0 to 2": (range(3), "#b35806"),
    "3": ([3], "#f1a340"),
    "4": ([4], "#fee0b6"),
    "5 (right)": ([5], "#1f6fb4"),
    "6": ([6], "#c2c2c2"),
    "7 to 10": (range(7, 11), "#555555"),
}


def print_rejections(results: Results) -> None:
    lines = Path(__file__).with_name("paper_rejection_rates.csv").read_text().splitlines()
    published = [line.split(",") for line in lines if not line.startswith("#")]
    paper = {(row[0], int(row[1]), int(row[2])): np.array(row[3:], float) for row in published}

    def rows(q: int) -> Iterator[list[str]]:
        for setting, length in product(("H1", "H2", "H3"), LENGTHS):
            cells = [setting, f"{length:,}"]
            for column, (estimator, name) in enumerate(
                product(range(3), ("asymptotic", "bootstrap"))
            ):
                draws = results.get((setting, length, name))
                ours = "-" if draws is None else _rate(draws[:, estimator, q - 2])
                cells.append(f"{ours} ({100 * paper[setting, q, length][column]:.1f})")
            yield cells

    titles = [f"{name}{kind}" for name in ESTIMATORS for kind in ("", " bootstrap")]
    for q in (2, 3, 4):
        title = f"Rejections of q = {q} in %: ours ± one standard error (the paper's)"
        print_table(title, ["Setting", "T", *titles], rows(q))
    print("\nDraws per cell:", {name: len(draws) for (_, _, name), draws in results.items()})


def print_dimensions(results: Results) -> None:
    def rows() -> Iterator[list[str]]:
        for setting, name in product(("D1", "D2", "D3"), _criteria(results)):
            cells = [results.get((setting, length, name)) for length in LENGTHS]
            shares = ["-" if draws is None else _shares(draws == 5) for draws in cells]
            yield [setting, name, *shares]

    title = "Draws with the right dimension in %: AMUSE / SOBI6 / SOBI12"
    print_table(title, ["Setting", "Criterion", *(f"T = {length:,}" for length in LENGTHS)], rows())


def draw_frequencies(results: Results) -> Figure:
    criteria = _criteria(results)
    figure = Figure(figsize=(4 * len(criteria), 7.5), layout="constrained")
    panels = figure.subplots(3, len(criteria), sharex=True, sharey=True, squeeze=False)
    for (setting, name), panel in zip(
        product(("D1", "D2", "D3"), criteria), panels.flat, strict=True
    ):
        for place, length in enumerate(LENGTHS):
            if (draws := results.get((setting, length, name))) is None:
                continue
            bottom = np.zeros(3)
            for answers, colour in _ANSWERS.values():
                share = np.isin(draws, answers).mean(axis=0)
                panel.bar(place + np.array([-0.28, 0, 0.28]), share, 0.25, bottom, color=colour)
                bottom = bottom + share
            panel.set_title(f"{setting}, {name} ({len(draws):,} draws)")
        panel.set(xticks=range(len(LENGTHS)), xticklabels=LENGTHS, ylim=(0, 1))
    figure.supxlabel("T; in each group, from the left: AMUSE, SOBI6, SOBI12")
    figure.supylabel("share of draws")
    handles = [Patch(color=colour, label=label) for label, (_, colour) in _ANSWERS.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=6, title="Estimated dimension")
    return figure


def _criteria(results: Results) -> list[str]:
    return list(dict.fromkeys(name for setting, _, name in results if setting == "D1"))


def _shares(outcomes: np.ndarray) -> str:
    return " / ".join(f"{100 * share:.0f}" for share in outcomes.mean(axis=0))


def _rate(outcomes: np.ndarray) -> str:
    # One more success and failure keep the error above 0 when all draws agree.
    smoothed = (outcomes.sum() + 1) / (len(outcomes) + 2)
    error, digits = np.sqrt(smoothed * (1 - smoothed) / len(outcomes)), int(len(outcomes) >= 500)
    return f"{100 * outcomes.mean():.{digits}f} ± {100 * error:.{digits}f}"

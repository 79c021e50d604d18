"""Reproduce the nine estimates in section 5 of Virta and Nordhausen."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from support.common import ESTIMATORS, describe_machine, print_table, simulate
from support.sounds import load_sounds

from sklearn_sos import Bootstrap, Ladle
from sklearn_sos.datasets import mix_with_noise


def draw(sounds: np.ndarray, criterion: Any, rng: np.random.Generator) -> list[int]:
    X = mix_with_noise(sounds, random_state=rng)[0]
    params = {"criterion": criterion, "strategy": "divide_and_conquer", "random_state": rng}
    return [make(**params).fit(X).signal_dimension_ for make in ESTIMATORS.values()]


def rows(sounds: np.ndarray, full: bool) -> Iterator[list[str]]:
    criteria = {
        "asymptotic": "asymptotic",
        "bootstrap": Bootstrap(),
        "ladle": Ladle(block_length=40),
    }
    for name, criterion in criteria.items():
        count = (2000 if full else 50) if name == "asymptotic" else (10 if full else 1)
        answers = simulate(partial(draw, sounds, criterion), count, 5)
        yield [
            name,
            *(
                f"{np.bincount(one).argmax()} ({np.bincount(one).max():,} of {count:,})"
                for one in answers.T
            ),
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="three WAV files or their folder")
    parser.add_argument("--full", action="store_true", help="many draws; default: a few")
    args = parser.parse_args()
    print(describe_machine())
    title = "The most common estimate, and the draws that give it"
    print_table(title, ["Criterion", *ESTIMATORS], rows(load_sounds(args.paths), args.full))

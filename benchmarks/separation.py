"""How clean the sources are, and how long they take, with and without refinement and for peers.

"Paper" is SOBI as the paper has it, with criterion="asymptotic", which leaves glitches in.

The error is 1 - corr² between a true signal and its best estimate, averaged over the signals.
Cells are its geometric mean over the draws. The peers need the `bench` extra. The safety table has
data that is only roughly a mixture.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from support.common import describe_machine, print_table, seconds, simulate
from support.imperfect import KINDS, log_ratio, separation_error, with_sensor_noise
from support.sounds import load_sounds
from support.tables import add_file_options, read_recording
from support.unmixers import PEERS, picard_unmixing

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import make_mixture, make_paper_setting, mix_with_noise

N_ROWS = 1500
FIVE = ["eeg64", "ETTh1", "foetal_ecg", "irish_wind", "la_traffic"]
OURS = {"Paper": {"criterion": "asymptotic"}, "Default": {}, "Refined": {"refine": True}}
GLITCHES = [(0, 0), (8, 1), (8, 3), (8, 5), (8, 15), (8, 100), (1, 1000), (30, 15)]  # Cells, size.
Peers = dict[str, Callable[[np.ndarray], np.ndarray]]


class Case(NamedTuple):
    X: np.ndarray  # The clean mixture, on which every unmixing is judged.
    signals: np.ndarray
    given: np.ndarray | None = None  # What the methods see, if that differs.
    noise: str = "white"
    segments: np.ndarray | None = None


def five_signals(tables: list[np.ndarray], rng: Generator) -> np.ndarray:
    """A stretch of one column from each table; without tables, smooth and bursty simulations."""
    if tables:
        starts = [rng.integers(len(table) - N_ROWS + 1) for table in tables]
        pairs = zip(tables, starts, strict=True)
        columns = [
            table[start : start + N_ROWS, rng.integers(table.shape[1])] for table, start in pairs
        ]
    else:
        models = [([0.98], 30), ([1.8, -0.83], 5), ([0.7], 2), ([0.5], 30), ([1.2, -0.8], 3)]
        columns = [
            lfilter([1], [1, *-np.array(ar)], rng.standard_t(dof, N_ROWS)) for ar, dof in models
        ]
    signals = np.column_stack(columns)
    if not signals.std(axis=0).all():
        return five_signals(tables, rng)
    return (signals - signals.mean(axis=0)) / signals.std(axis=0)


def mixed(tables: list[np.ndarray], n_noises: int, fault: str, rng: Generator) -> Case:
    signals = five_signals(tables, rng)
    sources = np.hstack([signals, rng.normal(size=(N_ROWS, n_noises))])
    X = sources @ rng.normal(size=(sources.shape[1],) * 2)
    if fault == "gaps":
        given = np.where(rng.random((N_ROWS, 1)) < 0.02, np.nan, X)
        return Case(X, signals, given, segments=np.arange(N_ROWS) // 250)
    return Case(X, signals, X.cumsum(axis=0), "shared") if fault == "total" else Case(X, signals)


def with_glitches(tables: list[np.ndarray], n_cells: int, size: float, rng: Generator) -> Case:
    """Among ten noises, some cells are off by ``size`` standard deviations of their columns."""
    X, signals = mixed(tables, 10, "", rng)[:2]
    given, columns = X.copy(), rng.integers(X.shape[1], size=n_cells)
    given[rng.integers(N_ROWS, size=n_cells), columns] += (
        rng.choice([-size, size], n_cells) * X.std(axis=0)[columns]
    )
    return Case(X, signals, given)


def in_ten_sensors(tables: list[np.ndarray], rng: Generator) -> Case:
    return Case(*with_sensor_noise(five_signals(tables, rng), 10, 0.05, rng))


def first_three(make: Callable[..., Any], sensor_noise: float, rng: Generator) -> Case:
    X, sources, _ = make(random_state=rng)
    return Case(X + sensor_noise * rng.normal(size=X.shape), sources[:, :3])


def cases(tables: list[np.ndarray], sounds: np.ndarray) -> dict[str, Callable[[Generator], Case]]:
    five = "Five recordings" if tables else "Five simulated signals"
    return {
        f"{five} in ten sensors, with 5% sensor noise": partial(in_ten_sensors, tables),
        f"{five} among ten white noises": partial(mixed, tables, 10, ""),
        f"{five} alone": partial(mixed, tables, 0, ""),
        "The second, with 8 cells off by 15 standard deviations": partial(
            with_glitches, tables, 8, 15
        ),
        "The second, with 2% of rows missing and segments of 250": partial(
            mixed, tables, 10, "gaps"
        ),
        'The second as running totals, `noise="shared"`': partial(mixed, tables, 10, "total"),
        "Three sounds among 17 noises": partial(first_three, partial(mix_with_noise, sounds), 0),
        "`make_mixture`, 150 x 8": partial(first_three, partial(make_mixture, 150), 0),
        "`make_mixture`, 700 x 100": partial(first_three, partial(make_mixture, 700, 3, 97), 0),
        "`make_mixture`, 2,000 x 8, sensor noise of 0.3": partial(
            first_three, partial(make_mixture, 2000), 0.3
        ),
        "Moving averages (H2), 1,000 rows": partial(
            first_three, partial(make_paper_setting, "H2"), 0
        ),
    }


def errors(make: Callable[[Generator], Case], peers: Peers, rng: Generator) -> list[float]:
    """We are judged on the sources that we keep, and the peers on the best of all theirs."""
    X, signals, given, noise, segments = make(rng)
    given = X if given is None else given
    ours = partial(SOBIDimension, n_components=signals.shape[1], noise=noise, nan_policy="omit")
    found = [ours(**params).fit(given, segments=segments).components_ for params in OURS.values()]
    for peer in peers.values():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They seldom converge among Gaussian noises.
                found.append(peer(given[~np.isnan(given[:, 0])]))
        except (ImportError, np.linalg.LinAlgError):
            found.append(None)

    return [np.nan if one is None else separation_error(signals, X @ one.T) for one in found]


def accuracy_rows(
    tables: list[np.ndarray], sounds: np.ndarray, peers: Peers, n_draws: int
) -> Iterator[list[str]]:
    for number, (name, make) in enumerate(cases(tables, sounds).items()):
        count = max(n_draws // 10, 1) if "sounds" in name or "700" in name else n_draws
        # The first six cases share their draws, so that they can be compared.
        logs = np.log(simulate(partial(errors, make, peers), count, 599 + max(number, 5)))
        means = ["-" if np.isnan(mean) else f"{mean:.2g}" for mean in np.exp(logs.mean(axis=0))]
        yield [name, *means[:3], f"{np.exp(np.max(logs[:, 2] - logs[:, 1])):.2g}", *means[3:]]


def glitch_rows(tables: list[np.ndarray], n_draws: int) -> Iterator[list[str]]:
    for n_cells, size in GLITCHES:
        make = partial(with_glitches, tables, n_cells, size)
        logs = np.log(simulate(partial(errors, make, {}), n_draws, 604))  # The draws of `cases`.
        yield [str(n_cells), f"{size:,}", *(f"{mean:.2g}" for mean in np.exp(logs.mean(axis=0)))]


def safety_rows(n_draws: int) -> Iterator[list[str]]:
    for number, (name, make) in enumerate(KINDS.items()):
        logs = simulate(partial(log_ratio, make), n_draws, 700 + number)
        yield [name, f"{np.exp(logs.mean()):.2f}", f"{np.exp(logs.max()):.1f}"]


def speed_rows(sounds: np.ndarray, eeg: np.ndarray | None) -> Iterator[list[str]]:
    inputs: dict[str, tuple[np.ndarray, Any]] = {
        "Sounds, 10,000 x 20": (mix_with_noise(sounds, random_state=0)[0], "auto"),
        "100,000 x 20": (make_mixture(100_000, 5, 15, random_state=0)[0], "auto"),
    }
    for count in (32, 64) if eeg is not None else ():
        inputs[f"EEG, {len(eeg):,} x {count}, all sources kept"] = eeg[:, :count], count
    for name, (X, n_components) in inputs.items():
        fit = partial(SOBIDimension(n_components=n_components, refine=True).fit, X)
        ours = min(seconds(fit), seconds(fit))
        try:
            yield [name, f"{ours:.2f}", f"{ours / seconds(partial(picard_unmixing, X)):.2f}"]
        except ImportError:
            yield [name, f"{ours:.2f}", "-"]


def read_folder(folder: Path, decimal: str | None) -> dict[str, np.ndarray]:
    """The five tables of the manual if they are there, and else the first five that are long."""
    paths = sorted(path for path in folder.glob("*") if path.suffix in (".csv", ".dat", ".txt"))
    named = [path for name in FIVE for path in paths if path.stem == name]
    frames = {
        path.stem: read_recording(path, decimal) for path in (named if len(named) == 5 else paths)
    }
    tables = {name: frame.dropna(axis=1).to_numpy() for name, frame in frames.items()}
    long = [
        (name, table)
        for name, table in tables.items()
        if len(table) >= N_ROWS and np.ptp(table, axis=0).any()
    ]
    if len(long) < 5:
        raise SystemExit(
            f"{folder} needs five tables of {N_ROWS:,} rows, each with a column free of NaN."
        )
    return dict(long[:5])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", nargs="?", type=Path, help="tables, and three WAV files in sounds/"
    )
    parser.add_argument("--draws", type=int, default=50)
    parser.add_argument("--only", choices=("accuracy", "glitches", "safety", "speed"))
    parser.add_argument("--no-peers", action="store_true", help="they take most of the time")
    add_file_options(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    tables = read_folder(args.folder, args.decimal) if args.folder else {}
    sounds = load_sounds(list(args.folder.glob("sounds")) if args.folder else [])
    print(describe_machine())
    if args.only in (None, "accuracy"):
        peers = {} if args.no_peers else PEERS
        rows = accuracy_rows(list(tables.values()), sounds, peers, args.draws)
        header = ["Case", *OURS, "Worst draw, refined / default", *peers]
        print_table(f"Error, {args.draws} draws", header, rows)
    if args.only in (None, "glitches"):
        rows = glitch_rows(list(tables.values()), args.draws)
        print_table(f"Error, {args.draws} draws", ["Wild cells", "Deviations", *OURS], rows)
    if args.only in (None, "safety"):
        header = ["Data", "Geometric mean", "Worst draw"]
        print_table("Refined error over the default's", header, safety_rows(args.draws))
    if args.only in (None, "speed"):
        header = ["Case", "Refined fit, s", "Over Picard's time"]
        print_table("Speed", header, speed_rows(sounds, tables.get("eeg64")))

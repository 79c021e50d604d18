"""Preparing users' tables for the benchmarks, with no look at the future."""

import argparse
import csv
import runpy
from pathlib import Path

import numpy as np
import pandas as pd

# Files are read exactly as the examples read them. Those are scripts, and no package.
_READER = runpy.run_path(str(Path(__file__).resolve().parents[2] / "examples" / "recordings.py"))
add_file_options, read_recording = _READER["add_file_options"], _READER["read_recording"]
_MOST_MISSING = 0.05


def add_table_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rows", type=int, help="use only so many first rows of each file")
    parser.add_argument(
        "--difference", nargs="*", default=[], metavar="NAME", help="files to take the changes of"
    )
    add_file_options(parser)


def read_table(path: Path, args: argparse.Namespace) -> np.ndarray:
    """Columns that miss over 5% are dropped, and other NaN take the last value before them."""
    frame = read_recording(path, args.decimal)
    if codes := _transform_codes(path):
        frame = pd.concat(map(_transformed, (c for _, c in frame.items()), codes), axis=1).iloc[2:]
    if path.name in args.difference:
        frame = frame.diff().iloc[1:]
    frame = frame.iloc[: args.rows]
    frame = frame.loc[:, frame.isna().mean() <= _MOST_MISSING].ffill().dropna()
    frame = frame.loc[:, frame.iloc[: len(frame) // 2].nunique() > 1]
    if len(frame) < 40 or frame.empty:
        raise SystemExit(f"{path} needs 40 rows, and a column that varies and has few gaps.")
    return frame.to_numpy()


def _transform_codes(path: Path) -> list[int]:
    """FRED-MD says in its second line how to make each column stationary."""
    lines = path.read_text(errors="replace").splitlines()[1:2]
    if not lines or not lines[0].startswith("Transform"):
        return []
    return [int(cell) for cell in next(csv.reader(lines))[1:] if cell]


def _transformed(column: pd.Series, code: int) -> pd.Series:
    if code == 7:
        return (column / column.shift() - 1).diff()
    column = np.log(column) if code >= 4 else column
    for _ in range((code - 1) % 3):
        column = column.diff()
    return column

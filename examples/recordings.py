"""Reading a recording from a text table, however it was saved, or saying why not."""

import argparse
import codecs
import csv
import re
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

_MISSING = ["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "."]
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_TIME_NAME = re.compile(r"(.*date|time(stamp)?|t)(\W.*)?", re.IGNORECASE)
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def add_file_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--decimal", choices=(".", ","), help="the decimal mark, if it is unclear")


def read_recording(path: Path, decimal: str | None = None) -> pd.DataFrame:
    """One column per channel, oldest row first. A first column of times becomes the index."""
    try:
        cells = _read_cells(_decode(path.read_bytes()))
        times = _read_times(cells, decimal)
        if times is None:
            frame = _numbers(cells, decimal).reset_index(drop=True)
        else:
            frame = _numbers(cells.loc[times.index].iloc[:, 1:], decimal)
            frame = frame.set_axis(pd.Index(times)).sort_index(kind="stable")
    except (OSError, ValueError, csv.Error) as error:
        raise SystemExit(f"Cannot read {path}: {error}") from error
    role = "a channel" if times is None else "time"
    _note(f"{path.name}: {len(frame):,} rows, {frame.shape[1]} channels; column 1 is {role}.")
    return frame


def _note(message: str) -> None:
    print(message, file=sys.stderr)


def _decode(raw: bytes) -> str:
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark))
    # A legacy code page can garble a column's name, but not a number.
    text = raw.decode(next(marked, "utf-8-sig"), errors="replace")
    if "\0" in text:
        raise ValueError("it is not plain text. Save it as CSV in UTF-8.")
    return text.replace("\N{MINUS SIGN}", "-").rstrip("\x1a")


def _read_cells(text: str) -> pd.DataFrame:
    """The cells as text, indexed by line number."""
    lines = {number: line for number, line in enumerate(text.splitlines(), 1) if line.strip()}
    mark = next(
        (m for m in "\t;|," if 2 * sum(m in line for line in lines.values()) > len(lines)), None
    )
    rows = {}
    for number, line in lines.items():
        row = (
            next(csv.reader([line], delimiter=mark, skipinitialspace=True))
            if mark
            else line.split()
        )
        if any(cell.strip() for cell in row):
            rows[number] = [cell.strip() for cell in row]
    with_numbers = [n for n, row in rows.items() if any(map(_NUMERIC.fullmatch, row[1:]))]
    if not with_numbers:
        raise ValueError("it has no rows of numbers. Pass a table with one column per channel.")
    width = Counter(len(rows[number]) for number in with_numbers).most_common(1)[0][0]
    first = next(number for number in with_numbers if _is_data(rows[number]))
    for number, row in rows.items():
        if number >= first and (len(row) < width or any(row[width:])):
            raise ValueError(f"line {number} has {len(row)} cells, not {width}. Mend or delete it.")
    headers = [row for number, row in rows.items() if number < first and len(row) >= width]
    names = headers[-1][:width] if headers else [f"column {i + 1}" for i in range(width)]
    body = {number: row[:width] for number, row in rows.items() if number >= first}
    cells = pd.DataFrame(list(body.values()), list(body), names, dtype=object)
    return cells.loc[:, (cells != "").any().to_numpy()]


def _is_data(row: list[str]) -> bool:
    """Neither a title nor a header, not even one that numbers the columns as pandas does."""
    counts_columns = row in ([*map(str, range(len(row)))], ["", *map(str, range(len(row) - 1))])
    filled = [cell for cell in row[1:] if cell.lower() not in _MISSING]
    return not counts_columns and 2 * sum(bool(re.match(r"\W*\d", c)) for c in filled) > len(filled)


def _read_times(cells: pd.DataFrame, decimal: str | None) -> pd.Series | None:
    """The first column as times, without the rows that have a label in place of one."""
    column = cells.iloc[:, 0]
    is_label = ~column.str.contains(r"\d") & ~column.str.lower().isin(_MISSING)
    stamps = column[~is_label]
    if stamps.str.fullmatch(_NUMERIC.pattern).mean() > 0.5:
        readings = [
            _numbers(
                stamps.to_frame(), decimal or ("," if stamps.str.contains(",").any() else ".")
            ).iloc[:, 0]
        ]
        if not _in_order(readings[0]) and not _TIME_NAME.fullmatch(str(column.name)):
            return None
    else:
        readings = _date_readings(stamps)
    ordered = [times for times in readings if _in_order(times)]
    if not ordered or stamps.empty:
        raise ValueError(
            f"the first column, {column.name!r}, holds neither a channel nor distinct times in "
            "order. Sort the rows, write dates as 2024-01-31, or delete the column."
        )
    for number, label in column[is_label].items():
        _note(f"Skipping line {number}, which has {label!r} in place of a time.")
    if not all(times.equals(ordered[0]) for times in ordered):
        _note("The dates could have the day or the month first, so rows are numbered instead.")
        return ordered[0].rank()
    return ordered[0]


def _date_readings(stamps: pd.Series) -> list[pd.Series]:
    iso = pd.to_datetime(stamps, format="ISO8601", errors="coerce", utc=True)
    if iso.notna().all():
        return [iso]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Both orders are tried on purpose.
        options = {"format": "mixed", "errors": "coerce", "utc": True}
        return [pd.to_datetime(stamps, dayfirst=first, **options) for first in (False, True)]


def _in_order(times: pd.Series) -> bool:
    return times.is_unique and (times.is_monotonic_increasing or times.is_monotonic_decreasing)


def _numbers(cells: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    flat = pd.Series(cells.to_numpy().ravel(), dtype=object)
    decimal = decimal or _decimal_mark(flat)
    grouping = re.escape("." if decimal == "," else ",")
    grouped = flat.str.match(rf"[-+]?[1-9]\d{{0,2}}({grouping}\d{{3}})+(?!\d)")
    plain = flat.mask(grouped, flat[grouped].str.replace(grouping, "", regex=True))
    values = pd.to_numeric(plain.str.replace(decimal, "."), errors="coerce").to_numpy(float)
    unread = ~np.isfinite(values) | plain.str.contains(grouping).to_numpy(bool)
    if len(faults := np.flatnonzero(unread & ~flat.str.lower().isin(_MISSING))):
        row, column = divmod(faults[0], cells.shape[1])
        raise ValueError(
            f"line {cells.index[row]} has {cells.iat[row, column]!r} in {cells.columns[column]!r}. "
            "Write a plain number there, leave it empty, or delete the column."
        )
    names = pd.Series(cells.columns)
    names[names.duplicated()] += " #" + names.index[names.duplicated()].astype(str)
    return pd.DataFrame(values.reshape(cells.shape), cells.index, list(names))


def _decimal_mark(flat: pd.Series) -> str:
    commas = flat[flat.str.contains(",")]
    if commas.empty:
        return "."
    if not commas.str.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?").all():
        return ","
    if flat.str.contains(r"\d\.\d").any():
        return "."
    raise ValueError(f"{commas.iloc[0]!r} could be a fraction or thousands. Pass --decimal.")

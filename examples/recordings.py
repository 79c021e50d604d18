"""Reading a recording from a text table, or saying why not."""

import argparse
import re
import sys
import warnings
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd

_MISSING = ["-", ".", "na", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!"]  # Beside those of pandas.
_NUMBER = r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?"
_TIME_NAME = r"(?i)(.*date|time(stamp)?|year|t)(\W.*)?"


def add_file_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--decimal", choices=(".", ","), help="the decimal mark, if it is unclear")


def read_recording(path: Path, decimal: str | None = None) -> pd.DataFrame:
    """One column per channel, oldest row first. A column of times becomes the index."""
    try:
        cells, delimiter = _read_cells(path.read_text("utf-8-sig", errors="replace"))
        name = _time_column(cells)
        times = None if name is None else _read_times(cells.pop(name))
        cells = cells if times is None else cells.loc[times.index]
        frame = _numbers(_without_words(cells), decimal, delimiter)
    except (OSError, ValueError) as error:
        raise SystemExit(f"Cannot read {path}: {error}") from error
    when = "no column holds times" if times is None else f"{name!r} holds the times"
    _note(f"{path.name}: {len(frame):,} rows, {frame.shape[1]} channels; {when}.")
    if times is None:
        return frame.reset_index(drop=True)
    return frame.set_axis(pd.Index(times)).sort_index()


def _note(message: str) -> None:
    print(message, file=sys.stderr)


def _read_cells(text: str) -> tuple[pd.DataFrame, str]:
    """The cells below the header as text, indexed by line number, and their delimiter."""
    if "\0" in text or not re.search(r"\d", text):
        raise ValueError("it has no rows of numbers as plain text. Save it as CSV in UTF-8.")
    lines = [line for line in text.split("\n") if re.search(r"\d", line)]
    marks = (one for one in "\t;|," if 2 * sum(one in line for line in lines) > len(lines))
    delimiter = next(marks, r"\s+")
    width = max(len(re.split(delimiter.replace("|", r"\|"), line)) for line in text.split("\n"))
    options = {"na_values": _MISSING, "skip_blank_lines": False, "skipinitialspace": True}
    cells = pd.read_csv(StringIO(text), sep=delimiter, names=range(width), dtype=str, **options)
    cells = cells.set_axis(cells.index + 1).dropna(how="all").astype(object)
    cells = cells.map(str.strip, na_action="ignore").replace("\N{MINUS SIGN}", "-", regex=True)

    # A title or a header has few figures, unless it numbers the columns as pandas does.
    n_figures = cells.map(lambda cell: bool(re.match(r"\W*\d", str(cell)))).sum(axis=1)
    is_data = 2 * n_figures > n_figures.median()
    first_cells = cells.iloc[0].dropna().tolist()
    is_data.iloc[0] &= first_cells != list(map(str, range(len(first_cells))))
    above = cells.loc[: is_data.idxmax() - 1]
    cells = cells.loc[is_data.idxmax() :].dropna(axis=1, how="all")
    headers = above[2 * above.count(axis=1) > n_figures.median()]
    names = headers.iloc[-1] if len(headers) else pd.Series(index=above.columns, dtype=object)
    for place, column in cells.items():
        if pd.isna(names[place]) and 2 * column.count() < len(column):
            raise ValueError(f"line {column.first_valid_index()} has too many cells. Mend it.")
    names = names[cells.columns]
    names = names.mask(names.isna() | names.duplicated(), [f"column {k + 1}" for k in names.index])
    return cells.set_axis(list(names), axis=1), delimiter


def _time_column(cells: pd.DataFrame) -> str | None:
    """The first that holds dates or has a name of time, or else a first one that counts."""
    for name, column in cells.items():
        latest = column.dropna().tail(5)
        is_number = latest.str.fullmatch(_NUMBER).any()
        if not is_number and latest.str.contains(r"\d").all() and _time_readings(latest):
            return name
    names = [name for name in cells.columns if re.fullmatch(_TIME_NAME, name)]
    if any(map(_in_order, _time_readings(cells.iloc[:, 0]))):
        names.append(cells.columns[0])
    return names[0] if names and cells.shape[1] > 1 else None


def _read_times(column: pd.Series) -> pd.Series:
    """Without the rows that have a label in place of a time, such as a total."""
    is_label = column.notna() & ~column.fillna("").str.contains(r"\d")
    for number, label in column[is_label].items():
        _note(f"Skipping line {number}, which has {label!r} in place of a time.")
    readings = list(filter(_in_order, _time_readings(column[~is_label])))
    if not readings:
        raise ValueError(
            f"the column {column.name!r} holds no distinct times in order. Sort the rows, write "
            "each time in one cell as 2024-01-31 09:00, or delete the column."
        )
    if all(times.equals(readings[0]) for times in readings):
        return readings[0]
    _note("The dates could have the day or the month first, so rows are numbered instead.")
    return readings[0].rank()


def _time_readings(stamps: pd.Series) -> list[pd.Series]:
    """Each way to read all of some cells as times."""
    numbers = pd.to_numeric(stamps.str.replace(",", "."), errors="coerce")
    if numbers.notna().all():
        return [numbers]
    iso = pd.to_datetime(stamps, format="ISO8601", errors="coerce", utc=True)
    if iso.notna().all():
        return [iso]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Both orders are tried on purpose.
        options = {"format": "mixed", "errors": "coerce", "utc": True}
        readings = [pd.to_datetime(stamps, dayfirst=first, **options) for first in (False, True)]
    return [dates for dates in readings if dates.notna().all()]


def _in_order(times: pd.Series) -> bool:
    return times.is_unique and (times.is_monotonic_increasing or times.is_monotonic_decreasing)


def _without_words(cells: pd.DataFrame) -> pd.DataFrame:
    is_words = cells.apply(lambda column: column.dropna().str.match(r"\W*\d").mean() < 0.5)
    for name in cells.columns[is_words]:
        _note(f"Skipping the column {name!r}, which holds text.")
    if is_words.all():
        raise ValueError("it has no column of numbers. Pass a table with one column per channel.")
    return cells.loc[:, ~is_words]


def _numbers(cells: pd.DataFrame, decimal: str | None, delimiter: str) -> pd.DataFrame:
    flat = cells.melt(ignore_index=False, var_name=" name", value_name=" text")
    texts = flat[" text"].fillna("nan")
    marked = texts[texts.str.contains("[.,]")]
    has_commas = marked.str.contains(",").any()
    is_unclear = len(marked) and marked.str.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}").all()
    if not decimal and is_unclear and (has_commas or delimiter == ";"):
        raise ValueError(f"{marked.iloc[0]!r} could be a fraction or thousands. Pass --decimal.")
    decimal = decimal or ("," if has_commas and not marked.str.contains(r"\.\d*$").any() else ".")
    grouping = rf"(?<=\d)[\s'{',' if decimal == '.' else '.'}](?=\d{{3}}(?!\d))"
    plain = texts.str.replace(rf"(?<!\b0){grouping}", "", regex=True)
    is_unread = (texts != "nan") & ~plain.str.fullmatch(_NUMBER.replace("[.,]", f"[{decimal}]"))
    for line, (name, text) in flat[is_unread].head(1).iterrows():
        raise ValueError(
            f"line {line} has {text!r} in {name!r}. Write a plain number there, leave it empty, "
            "or delete the column."
        )
    values = plain.str.replace(",", ".").to_numpy(np.float64)
    return pd.DataFrame(values.reshape(cells.shape, order="F"), cells.index, cells.columns)

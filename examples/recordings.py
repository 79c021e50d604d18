"""Reading a recording from a text table, however it was saved, or saying why not."""

import argparse
import codecs
import csv
import re
import sys
import unicodedata
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

_MISSING = ["", "na", "n/a", "nan", "null", "none", "-", "."]
_MISSING += ["#n/a", "#div/0!", "#value!", "#num!", "#ref!"]  # A spreadsheet's failed formulas.
_DOTTED_DATE = r"\d\d?\.\d\d?\.(\d\d){1,2}|\d{4}\.\d\d?\.\d\d?"
_NUMERIC = re.compile(rf"(?!(?:{_DOTTED_DATE})$)[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_CLOCK = r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?"
_TIME_NAME = re.compile(r"(.*date|time(stamp)?|year|t)(\W.*)?", re.IGNORECASE)
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def add_file_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--decimal", choices=(".", ","), help="the decimal mark, if it is unclear")


def read_recording(path: Path, decimal: str | None = None) -> pd.DataFrame:
    """One column per channel, oldest row first. A column of times becomes the index."""
    try:
        cells, delimiter = _read_cells(_decode(path.read_bytes()))
        cells = _times_first(cells)
        times = _read_times(cells, decimal)
        channels = cells if times is None else cells.loc[times.index].iloc[:, 1:]
        frame = _numbers(channels, decimal or _decimal_mark(channels, delimiter))
    except (OSError, ValueError, csv.Error) as error:
        raise SystemExit(f"Cannot read {path}: {error}") from error
    when = "no column holds times" if times is None else f"{cells.columns[0]!r} holds the times"
    _note(f"{path.name}: {len(frame):,} rows, {frame.shape[1]} channels; {when}.")
    if times is None:
        return frame.reset_index(drop=True)
    return frame.set_axis(pd.Index(times)).sort_index(kind="stable")


def _note(message: str) -> None:
    print(message, file=sys.stderr)


def _decode(raw: bytes) -> str:
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark))
    # A legacy code page can garble a column's name, but not a number.
    text = raw.decode(next(marked, "utf-8-sig"), errors="replace")
    if "\0" in text:
        raise ValueError("it is not plain text. Save it as CSV in UTF-8.")
    return text.replace("\N{MINUS SIGN}", "-").rstrip("\x1a")


def _plain(cell: str) -> str:
    """A number without spaces between its thousands, and with its minus sign in front."""
    cell = unicodedata.normalize("NFKC", cell).strip()
    if re.fullmatch(r"[-+(]?[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d*)?[-)]?", cell):
        cell = re.sub(r"[ '\u2019]", "", cell)
    negative = re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", cell)
    return f"-{negative[1] or negative[2]}" if negative else cell


def _read_cells(text: str) -> tuple[pd.DataFrame, str | None]:
    """The cells as text, indexed by line number, and the delimiter, unless that is blank space."""
    lines = {n: line for n, line in enumerate(text.splitlines(), 1) if line.strip()}
    lines = {n: line for n, line in lines.items() if not line.startswith("```")}
    mark = next(
        (m for m in "\t;|," if 2 * sum(m in line for line in lines.values()) > len(lines)), None
    )
    rows = {}
    for number, line in lines.items():
        row = (
            next(csv.reader([line], delimiter=mark, skipinitialspace=True))
            if mark
            else re.split(r"[ \t]+", line.strip())
        )
        if any(cell.strip() for cell in row):
            rows[number] = [_plain(cell) for cell in row]
    with_numbers = [n for n, row in rows.items() if any(map(_NUMERIC.fullmatch, row))]
    if not with_numbers:
        raise ValueError("it has no rows of numbers. Pass a table with one column per channel.")
    width = Counter(len(rows[number]) for number in with_numbers).most_common(1)[0][0]
    # Titles and headers have fewer figures than most rows do.
    usual = np.median([_n_figures(rows[number]) for number in with_numbers])
    first = next(n for n in with_numbers if _is_data(rows[n], usual, rows[with_numbers[-1]]))
    for number, row in rows.items():
        if number >= first and (len(row) < width or any(row[width:])):
            raise ValueError(f"line {number} has {len(row)} cells, not {width}. Mend or delete it.")
    headers = [row for number, row in rows.items() if number < first and len(row) >= width]
    names = headers[-1][:width] if headers else [f"column {i + 1}" for i in range(width)]
    body = {number: row[:width] for number, row in rows.items() if number >= first}
    cells = pd.DataFrame(list(body.values()), list(body), names, dtype=object)
    return cells.loc[:, (cells != "").any().to_numpy()], mark


def _n_figures(row: list[str]) -> int:
    """The cells that start like a number or a date, or stand for a missing one."""
    return sum(bool(re.match(r"\W*\d", cell)) or cell.lower() in _MISSING for cell in row)


def _is_data(row: list[str], usual: float, last: list[str]) -> bool:
    """Neither a title nor a header, not even one that numbers the columns as pandas does."""
    counts_columns = row in ([*map(str, range(len(row)))], ["", *map(str, range(len(row) - 1))])
    filled = [cell for cell in row if cell]
    is_figures = 2 * _n_figures(filled) > min(usual, len(filled)) and 2 * len(row) > len(last)
    return is_figures and not counts_columns and any(map(_NUMERIC.fullmatch, row))


def _times_first(cells: pd.DataFrame) -> pd.DataFrame:
    """Without the columns of words, and with that of the times in front, wherever it was."""
    times, channels = [], []
    for name, column in cells.items():
        filled = column[~column.str.lower().isin(_MISSING)]
        if filled.empty or filled.str.fullmatch(_NUMERIC.pattern).mean() > 0.5:
            channels.append(column)
        elif any(dates.notna().all() for dates in _date_readings(filled.tail(5))):
            times.append(column)
        elif filled.str.match(r"\W*\d").mean() > 0.5:  # Such as "12 kg": `_numbers` refuses it.
            channels.append(column)
        else:
            _note(f"Skipping the column {name!r}, which holds text.")
    times.sort(key=lambda column: bool(column.str.fullmatch(_CLOCK).all()))
    if len(times) > 1 and times[-1].str.fullmatch(_CLOCK).all():  # The date and the hour, apart.
        times = [(times[0] + " " + times[-1]).rename(times[0].name), *times[1:-1]]
    for column in times[1:]:
        _note(f"Skipping the column {column.name!r}, which holds further times.")
    if not channels:
        raise ValueError("it has no column of numbers. Pass a table with one column per channel.")
    channels.sort(key=lambda column: not times and not _TIME_NAME.fullmatch(str(column.name)))
    return pd.concat([*times[:1], *channels], axis=1)


def _read_times(cells: pd.DataFrame, decimal: str | None) -> pd.Series | None:
    """The first column as times, without the rows that have a label in place of one."""
    column = cells.iloc[:, 0]
    if cells.shape[1] == 1:
        return None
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
            f"the column {column.name!r} holds neither a channel nor distinct times in order. "
            "Sort the rows, write dates as 2024-01-31, or delete the column."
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


def _numbers(cells: pd.DataFrame, decimal: str) -> pd.DataFrame:
    flat = pd.Series(cells.to_numpy().ravel(), dtype=object)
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


def _decimal_mark(cells: pd.DataFrame, delimiter: str | None) -> str:
    """A mark that is always followed by groups of three digits may stand between thousands."""
    flat, unclear = pd.Series(cells.to_numpy().ravel(), dtype=object), []
    flat = flat[flat.str.fullmatch(_NUMERIC.pattern)]
    for mark, other in (".,", ",."):
        marked = flat[flat.str.contains(mark, regex=False)]
        if not marked.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{other}]\d*)?").all():
            return mark
        if (marked.str.count(f"[{mark}]") > 1).any():
            return other
        unclear.extend(marked[:1])
    # Where commas part the cells, a point is a decimal point.
    if not unclear or (delimiter in (",", None) and "," not in unclear[-1]):
        return "."
    raise ValueError(f"{unclear[-1]!r} could be a fraction or thousands. Pass --decimal.")

"""The warnings about the data, which follow from a description of its columns and of its rows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._findings import Finding, Remedy, Severity
from .._messages import Names, abridged, columns_named, listing
from .._moments.diagnostic_sample import DiagnosticSample
from .._moments.moments import Moments
from .._separation.whitening import Whitening
from .._types import Bools, Ints
from .columns import ColumnKinds, ImputedCells, describe_columns
from .rows import RowFaults, describe_rows


class Labels(NamedTuple):
    """What the findings call the parts of a table."""

    names: Names
    times: Any = None  # The index of the rows, if there is one.
    imputed: ImputedCells | None = None


def check_data(
    moments: Moments,
    diagnostics: DiagnosticSample,
    whitening: Whitening,
    labels: Labels,
    expects_steady_variance: bool,
) -> Iterator[Finding]:
    names, times, imputed = labels
    unused = imputed.unused if imputed else False
    columns = describe_columns(diagnostics, whitening, moments.n_rows, imputed)
    rows = describe_rows(
        moments, diagnostics, whitening, columns.indicator, imputed.cells if imputed else None
    )
    costly_gaps = list(_costly_gaps(moments, diagnostics.missing, names))
    yield from costly_gaps or _few_pairs(moments, whitening.rank)
    yield from _needless_columns(columns, unused, names)
    # Glitches can cause the symptoms of all later faults, and only the cause should be named.
    if len(rows.glitches):
        remedy = _omitting(imputed, "If these are fill values or glitches, set them")
        yield Finding("glitches", _glitches(rows, names, times), remedy, Severity.FORECASTS)
        return
    if columns.clipped.any():
        yield Finding(
            "clipped columns",
            f"X seems to be clipped in {columns_named(names, np.flatnonzero(columns.clipped))}: "
            "many values equal the largest or the least, as at the end of a sensor's range. That "
            "lets noise into the signals.",
            _omitting(imputed, "If so, set the values at the limit"),
            Severity.SOURCES,
        )
    runs = columns.stuck_runs
    if len(runs):
        yield Finding(
            "stuck columns",
            f"X repeats one value in {columns_named(names, np.unique(runs[:, 0]))} over "
            f"{_spans(runs[:, 1:], times)}, as a stuck sensor or logger does. That can pass for a "
            "signal.",
            _omitting(imputed, "If so, set those rows"),
        )
    elif (
        len(rows.loud_stretches)
        and expects_steady_variance
        and not (imputed and imputed.has_long_gaps)
    ):
        yield Finding(
            "loud stretches",
            f"X is far louder in {_spans(rows.loud_stretches, times)} than elsewhere, as when a "
            "sensor is moved or disturbed. That can add signals, and distort the others. But leave "
            "in an artefact that recurs, such as a blink: remove_sources needs a fit that saw it.",
            _omitting(imputed, "If it was a passing disturbance, set those rows"),
            Severity.SOURCES,
        )


def _omitting(imputed: ImputedCells | None, start: str) -> tuple[Remedy]:
    if imputed:
        return (Remedy(f"{start} to NaN."),)
    return (Remedy(f"{start} to NaN and use nan_policy='omit'.", "nan_policy", "'omit'"),)


def _needless_columns(kinds: ColumnKinds, unused: Bools | bool, names: Names) -> Iterator[Finding]:
    constant = kinds.constant & np.logical_not(unused)
    if constant.any():
        yield Finding(
            "constant columns",
            f"X is constant in {columns_named(names, np.flatnonzero(constant))} (up to "
            "rounding), which will take no part in any source.",
            (Remedy("Drop such columns, or subtract any offset that dwarfs their variation."),),
        )
    if kinds.clock.any():
        yield Finding(
            "clocks",
            "X seems to hold a time or a counter in "
            f"{columns_named(names, np.flatnonzero(kinds.clock))}, which can pass for the "
            "strongest source, or add a false one.",
            (
                Remedy("Drop it, or make it the index of a pandas frame."),
                Remedy("If it numbers separate runs, pass it as segments=.", "segments"),
            ),
        )
    # A table of nothing but indicators is no mistake.
    if kinds.indicator.any() and not (kinds.indicator | kinds.constant).all():
        remedy = Remedy(
            "Keep indicators out of the decomposition: drop them, or pass them around it with "
            "ColumnTransformer(..., remainder='passthrough')."
        )
        yield Finding(
            "indicators",
            f"X has only two values in {columns_named(names, np.flatnonzero(kinds.indicator))}. "
            "Such an indicator, as of a weekday or a holiday, is no mixture of sources, and can "
            "count as a signal of its own.",
            (remedy,),
            Severity.SOURCES,
        )


def _glitches(rows: RowFaults, names: Names, times: Any) -> str:
    first = "" if times is None else f"; the first is at {times[rows.glitches[0]]}"
    run = f" There is a run of them in {_spans(rows.loud_stretches, times)}."
    return (
        f"The covariance of X is dominated by {listing('row', rows.glitches)} (counted from "
        f"0{first}) and any like them, whose values like {rows.glitch_value:g} in "
        f"{columns_named(names, rows.glitch_columns)} lie far from all others."
        f"{run if len(rows.loud_stretches) else ''}"
    )


def _spans(spans: Ints, times: Any) -> str:
    """Ranges of rows (n, 2) as slices, joined where they overlap, and with their dates if known."""
    joined: list[list[int]] = []
    for start, stop in sorted(spans.tolist()):
        if joined and start <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], stop)
        else:
            joined.append([start, stop])
    if times is None:
        return f"rows {abridged([f'{start}:{stop}' for start, stop in joined])} (counted from 0)"
    return f"rows {abridged([f'{a}:{b} ({times[a]} to {times[b - 1]})' for a, b in joined])}"


def _costly_gaps(moments: Moments, missing: Ints, names: Names) -> Iterator[Finding]:
    lost = moments.n_rows - moments.n_complete
    # Rows that are missing in every column, as after a gap in the record, are no loss.
    if 2 * lost <= moments.n_rows or missing.min() > 0.9 * lost:
        return
    costly = np.flatnonzero(missing > 2 * missing.min() + moments.n_rows / 100)
    costly = costly[np.argsort(-missing[costly], kind="stable")]
    costly = costly[5 * missing[costly] >= missing.max()]
    text = f"NaN costs {lost:,} of the {moments.n_rows:,} rows of X"
    advice = "nan_policy='impute', which estimates each cell from the rest of its row."
    if 2 * missing[costly].sum() >= lost:
        text += f", mostly through {columns_named(names, costly)}."
        advice = f"Drop those, or use {advice}"
    else:
        text += ", so signals may be missed."
        advice = f"Use {advice}"
    yield Finding("costly gaps", text, (Remedy(advice, "nan_policy", "'impute'"),))


def _few_pairs(moments: Moments, rank: int) -> Iterator[Finding]:
    """All lags count alike in the rotation, so one with far fewer pairs fills it with chance."""
    n_pairs = moments.n_pairs
    # With under 50 pairs for each source, chance gives some direction an autocorrelation of 0.2.
    too_few = np.clip(50 * rank, moments.n_complete / 16, moments.n_complete / 5)
    if moments.effective_lengths.min() < too_few:
        yield Finding(
            "few pairs",
            f"X has {moments.n_complete:,} complete rows, but only {n_pairs.min():,.0f} pairs of "
            f"rows at lag {moments.lags[n_pairs.argmin()]}, since both rows of a pair must be "
            "complete and in one segment. So the autocorrelations there are largely chance, which "
            "distorts the sources and can add signals.",
            (Remedy("Use lags that are well within most unbroken runs of rows."),),
            Severity.SOURCES,
        )

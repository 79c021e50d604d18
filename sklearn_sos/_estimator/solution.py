"""From moments to a solution: whitening, rotation, criterion, cut."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._criteria import CRITERIA
from .._criteria.base import Evidence, Result
from .._diagnostics.checks import warn_about_wide_data
from .._input.columns import FiniteCheck
from .._messages import DimensionWarning, Names, warn
from .._moments.kernels import autocovariances
from .._moments.moments import Moments, measure_moments
from .._moments.precision import survey
from .._moments.series import Recording, Timeline
from .._parameters import lags_within_limits
from .._separation.joint_diagonalize import warn_unconverged
from .._separation.sources import Separation
from .._separation.whitening import Whitening, principal_axes, whiten
from .._types import Floats, Ints, Rows
from .settings import Settings
from .sufficiency import check_moments, check_pairs, check_rank, too_few_complete


@dataclass(frozen=True)
class Solution:
    """All that a fit found. It is replaced whole, so its parts always belong together."""

    attributes: Mapping[str, Any]  # By their names on the estimator, the criterion's included.
    log_determinant: float  # Of the unmixing.
    strengths: Floats
    shared_noise: bool
    # The score must cover what max_rank has cut off: its directions, and each column's 1 / scale.
    left_out: tuple[int, Floats] | None
    # set_params can change these after the fit; summaries and plots need the ones that ran.
    criterion: str
    description: str
    alpha: float

    def __getitem__(self, attribute: str) -> Any:
        return self.attributes[attribute]

    @property
    def results(self) -> dict[Result, np.ndarray]:
        return {result: self[result.attribute] for result in CRITERIA[self.criterion]._results}


def checked_whitening(moments: Moments, settings: Settings, names: Names) -> Whitening:
    """Raise ValueError if the data cannot give the answer that was asked for."""
    check_moments(moments, names, settings.max_rank is not None)
    whitening = whiten(moments, settings.rank_tol, settings.most_axes(moments.n_complete))
    check_rank(whitening, settings.required_count, moments.n_complete)
    return whitening


def solve(
    moments: Moments,
    whitening: Whitening,
    settings: Settings,
    recording: Recording | None,
    columns: Whitening | None = None,
) -> Solution:
    """``columns`` is the whitening of the user's table, if the others are of its principal axes."""
    options, criterion = settings.options, settings.criterion
    evidence = Evidence(moments, whitening, options, recording)
    verdict = criterion._decide(evidence)
    separation = verdict.separation or evidence.separation
    if columns is not None:
        whitening, oblique = columns, separation.strengths if options.shared_noise else None
        separation = Separation.along(columns, separation.rotation, separation, oblique)
    if not separation.converged:
        warn_unconverged(options.solver.max_iter)
    strengths = separation.strengths
    ratio = strengths / (strengths.sum() or 1)
    kept = _count_kept(settings, verdict.dimension, ratio)
    doubts = list(verdict.doubts)
    if settings.n_components is None:
        doubts += doubts_about_extremes(
            verdict.dimension, kept, whitening.rank, criterion._name, options.shared_noise
        )
    if doubts:
        warn(" ".join(doubts), DimensionWarning)
    attributes = {
        "n_components_": kept,
        "signal_dimension_": verdict.dimension,
        "rank_": whitening.rank,
        "mean_": whitening.mean,
        "n_iter_": separation.n_iter,
        "components_": separation.unmixing[:kept].copy(),
        "mixing_": separation.mixing[:, :kept].copy(),
        "unmixing_": separation.unmixing,
        "autocorrelations_": separation.autocorrelations,
        "autocorrelation_ratio_": ratio,
        **{result.attribute: values for result, values in verdict.results.items()},
    }
    obliquity = np.linalg.slogdet(separation.rotation)[1] if options.shared_noise else 0
    return Solution(
        attributes,
        whitening.log_determinant + float(obliquity),
        strengths,
        options.shared_noise,
        (whitening.n_left_out, ~whitening.constant / whitening.deviation)
        if whitening.n_left_out
        else None,
        criterion._name,
        criterion._describe(options) + ", shared noise" * options.shared_noise,
        options.alpha,
    )


def _count_kept(settings: Settings, dimension: int, ratio: Floats) -> int:
    wanted = settings.n_components
    if isinstance(wanted, float):
        return min(int(np.searchsorted(ratio.cumsum(), wanted - 1e-12)) + 1, len(ratio))
    if wanted is not None:
        return wanted
    return max(dimension, settings.min_components)


_A_FEW = 4


def doubts_about_extremes(
    dimension: int, n_kept: int, rank: int, criterion: str, shared_noise: bool
) -> Iterator[str]:
    if not n_kept:
        verdict = "all sources of X look alike" if shared_noise else "X looks like white noise"
        yield (
            f"No signal found: {verdict} at these lags, so transform will return zero columns. "
            "Set min_components=1 if a later step needs one, try other lags, and check that the "
            "rows were not shuffled."
        )
    if rank > _A_FEW and dimension == rank - shared_noise:
        finding = f"Nothing was dropped: all {rank} sources count as signals."
        remedies = ["If X was filtered, averaged, differenced or resampled, use noise='shared'."]
        if shared_noise:
            finding, remedies = f"No two of the {rank} sources are alike, so only one is noise.", []
        if criterion not in ("robust", "sign_flip"):
            remedies.append("If its variance changes, use criterion='sign_flip'.")
        yield " ".join(
            [finding, *remedies, "To keep only the strongest, set a share, as n_components=0.9."]
        )


def summarise(solution: Solution) -> str:
    rank, n_kept = solution["rank_"], solution["n_components_"]
    columns = {
        "source": [str(source) for source in range(rank)],
        "strength": [f"{value:.4g}" for value in solution.strengths],
        "share": [f"{value:.1%}" for value in solution["autocorrelation_ratio_"]],
    }
    for result, values in solution.results.items():
        cells = ["-" if np.isnan(value) else format(value, result.format) for value in values]
        columns[result.title] = cells + ["-"] * (rank - len(cells))
    columns["kept"] = ["yes" if source < n_kept else "no" for source in range(rank)]
    padded = [
        [cell.rjust(max(len(title), *map(len, cells))) for cell in (title, *cells)]
        for title, cells in columns.items()
    ]
    heading = (
        f"Signal dimension {solution['signal_dimension_']} of rank {rank} "
        f"({solution.description}); {n_kept} kept"
    )
    return "\n".join([heading, *("  ".join(row) for row in zip(*padded, strict=True))])


def solve_wide(
    rows: Rows, borders: Ints, check: FiniteCheck, settings: Settings
) -> tuple[Solution, Ints, int]:
    """The solution, the lags, and the number of complete rows."""
    values = np.array(rows[:], dtype=np.float64)
    check(values, 0)
    complete, missing = ~np.isnan(values).any(axis=1), np.isnan(values).sum(axis=0)
    if (n_complete := int(complete.sum())) < 3:
        raise too_few_complete(n_complete, len(values), missing, check.names)
    values = values if complete.all() else values[complete]
    most = settings.most_axes(n_complete) or 0
    columns, scores = principal_axes(values, *survey(values), settings.rank_tol, most)
    del values
    check_rank(columns, settings.required_count, n_complete)
    reduced = np.full((rows.shape[0], columns.rank), np.nan)
    reduced[complete] = scores
    timeline = Timeline(reduced, borders, lags_within_limits(settings.lags, columns.rank))
    moments = measure_moments(timeline)
    check_pairs(replace(moments, missing=missing), check.names)
    scale = np.sqrt(np.outer(columns.variances, columns.variances))
    columns = replace(columns, matrices=autocovariances(moments.sums)[1:] / scale)
    # The criterion sees the scores as the columns of a table, which are principal axes already.
    zeros, identity = np.zeros(columns.rank), np.eye(columns.rank)
    axes = Whitening(zeros, zeros + 1, zeros > 0, identity, columns.variances, columns.matrices)
    warn_about_wide_data(rows, columns, replace(moments, missing=missing), axes, check.names)
    return solve(moments, axes, settings, timeline, columns), timeline.lags, n_complete

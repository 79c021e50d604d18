"""From moments to a solution: whitening, rotation, criterion, cut."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._criteria.criterion import Criterion, Estimate, Problem, Result, Settings
from ._criteria.table import CRITERIA
from ._diagnostics.checks import Labels, check_data
from ._findings import DECOMPOSITION, Finding, Remedy, doubt
from ._messages import Names, columns_named
from ._moments.diagnostic_sample import DiagnosticSample
from ._moments.first_pass import FirstPass
from ._moments.series import Series
from ._preparation.sufficiency import check_moments, check_rank
from ._separation.following import Cut, follow
from ._separation.joint_diagonalize import unconverged
from ._separation.noise import NoiseModel
from ._separation.refinement import Refinement, refine_among
from ._separation.rounding import without_rounding_axes
from ._separation.sources import Separation, joint_loadings, variance_kept, variance_ratios
from ._separation.whitening import Whitened, Whitening, whiten
from ._types import Bools, Floats, Ints
from ._volatility.sources import Volatility

_NOTABLE_RESCALING = 8  # Between two fits. Most changes of units are larger.


@dataclass(frozen=True)
class Solution:
    """All that a fit found. It is replaced whole, so its parts always belong together."""

    attributes: Mapping[str, Any]  # By their names on the estimator, the criterion's included.
    log_determinant: float  # Of the unmixing.
    strengths: Floats
    shared_noise: bool
    # The score must cover the axes that were cut off: their number, and each column's 1 / scale.
    left_out: tuple[int, Floats] | None
    # set_params can change these after the fit; summaries and plots need the ones that ran.
    criterion: str
    description: str
    alpha: float
    pvalue_marks: dict[int, str]  # See `Estimate`.
    # The mixing of all sources is deviations (p,) times loadings (p, r). `variance_kept` (p,) is
    # each column's R². Each is None in a wide fit of an old format that could not give it.
    deviations: Floats | None
    loadings: Floats | None
    variance_kept: Floats | None
    doubts: tuple[str, ...] = ()  # The text of each of the fit's findings.
    correlations: Floats | None = None  # Of the sources, if they have any and that was stored.
    fresh_places: Ints | None = None  # Of the sources, if they follow the last fit's order.

    def __getitem__(self, attribute: str) -> Any:
        return self.attributes[attribute]

    def mixing_of(self, sources: Ints) -> Floats:
        """The `joint_loadings` (p, m) of some sources, kept or not, in the columns' units."""
        if self.loadings is not None and self.deviations is not None:
            return (
                joint_loadings(self.loadings, self.correlations, sources) * self.deviations[:, None]
            )
        if (sources >= self["n_components_"]).any():
            raise ValueError(
                "This fit was stored by an earlier release, without the loadings of its discarded "
                "sources. Fit it again to remove those."
            )
        return self["mixing_"][:, sources]

    @property
    def is_signal(self) -> Bools:
        places = np.arange(self["rank_"]) if self.fresh_places is None else self.fresh_places
        return places < self["signal_dimension_"]

    @property
    def scales(self) -> Floats:
        """The columns' standard deviations (p,), or 1 where they are 0 or were not stored."""
        return np.ones(len(self["mean_"])) if self.deviations is None else self.deviations

    @property
    def results(self) -> dict[Result, np.ndarray]:
        known: dict[str, type[Criterion]] = {**CRITERIA, Volatility._name: Volatility}
        return {result: self[result.attribute] for result in known[self.criterion]._results}


def checked_whitening(
    first_pass: FirstPass, series: Series | None, settings: Settings, names: Names
) -> Whitened:
    """Whiten, or refuse data that cannot give the answer that was asked for."""
    moments = first_pass.moments
    check_moments(moments, first_pass.evidence.missing, names, settings.max_rank is not None)
    whitening = whiten(moments, settings.rank_tol, settings.most_axes(moments.n_complete))
    check_rank(whitening, settings.required_count, moments.n_complete)
    return Whitened(series, moments, whitening)


def solve(
    data: Whitened,
    evidence: DiagnosticSample,
    settings: Settings,
    labels: Labels,
    previous: Solution | None,
    earlier: Sequence[Finding] = (),
) -> tuple[Solution, list[Finding]]:
    """Check the data, and separate, count, refine and cut.

    ``previous`` is the last fit, if that is to be followed. ``earlier`` are the findings of the
    steps before.
    """
    whitening, findings = _less_rounding(data.whitening, evidence.sample.rows, settings)
    findings = [*earlier, *findings, *check_data(data.moments, evidence, whitening, labels)]

    problem = Problem(replace(data, whitening=whitening), settings)
    estimate = settings.criterion._decide(problem)
    separation = estimate.separation or problem.separation
    if not separation.converged:
        findings.append(unconverged(settings.solver.max_iter))
    n_kept = _count_kept(settings, estimate.dimension, _shares(separation.strengths))
    if settings.n_components is None:  # Otherwise the criterion's count decides nothing.
        findings += estimate.doubts
        findings += _none_or_all(estimate.dimension, n_kept, whitening.rank, settings)
    ignored = settings.criterion._ignored_findings
    findings = [one for one in [*findings, *estimate.findings] if one.kind not in ignored]

    notes = [f"{settings.noise.name} noise"] if settings.noise.is_coloured else []
    if settings.refine:
        n_signals = max(estimate.dimension, n_kept)
        n_axes = estimate.n_axes if n_signals == estimate.dimension else None
        refinement = refine_among(n_axes, problem.noise, separation, n_signals, settings.solver)
        notes.append("refined" if refinement else "refinement skipped")
        if refinement:
            separation = _refined(problem.noise, separation, refinement, n_signals, n_kept)
            findings += refinement.findings

    more = {"previous_index_": np.full(n_kept, -1)} if settings.warm_start else {}
    fresh_places = None
    if previous is not None:
        cut = _allowed_cut(settings, estimate.dimension, n_kept, whitening.rank)
        succession = follow(separation, problem.noise, previous["components_"], cut)
        separation, more["previous_index_"], fresh_places = succession
        findings += _changed_scales(previous, whitening, labels.names)
        notes.append("following the last fit")

    solution = _cut(separation, estimate, n_kept, settings, notes)
    doubts = tuple(map(DECOMPOSITION.message, findings))
    attributes = {**solution.attributes, **more}
    solution = replace(solution, attributes=attributes, doubts=doubts, fresh_places=fresh_places)
    return solution, findings


def _less_rounding(
    whitening: Whitening, sample: Floats, settings: Settings
) -> tuple[Whitening, list[Finding]]:
    # rank_tol=0 asks for every direction.
    required = settings.least_rank if settings.rank_tol else whitening.rank
    whitening, findings = without_rounding_axes(whitening, sample, required)
    return settings.noise.with_rounding(whitening, sample), findings


def _refined(
    noise: NoiseModel, start: Separation, refinement: Refinement, n_signals: int, n_kept: int
) -> Separation:
    """The refined sources, signals first, with each group in order of strength again."""
    directions = refinement.directions
    refined = replace(start, directions=directions, distances=noise.distances(directions))
    # Glitches can sink a signal's strength below a noise's, and must not decide what is kept.
    # Distances are measured on clipped rows, and are safe from them.
    is_distorted = refinement.has_glitches and refined.distances is None
    cuts = [n_kept, n_signals] if is_distorted else [n_signals]
    groups = np.searchsorted(cuts, np.arange(len(directions)), side="right")
    return refined.in_order(np.lexsort((-refined.strengths, groups)))


def _changed_scales(previous: Solution, whitening: Whitening, names: Names) -> Iterator[Finding]:
    if previous.deviations is None:
        return
    ratios = np.abs(np.log(whitening.deviation) - np.log(previous.deviations))
    was_constant = ~previous["unmixing_"].any(axis=0)
    changed = ((ratios > np.log(_NOTABLE_RESCALING)) | whitening.constant) & ~was_constant
    if changed.any():
        yield Finding(
            "changed scales",
            f"The spread of {columns_named(names, np.flatnonzero(changed))} has changed over "
            f"{_NOTABLE_RESCALING}-fold since the last fit. Its sources are recognised by their "
            "old weights, so they may have changed places, whatever previous_index_ says.",
            (Remedy("If the units have changed, change them back."),),
        )


def _allowed_cut(settings: Settings, dimension: int, n_kept: int, rank: int) -> Cut:
    """Any signal may stand in for a stronger one, but no noise for a signal."""
    if isinstance(settings.n_components, float):  # Only the strongest hold the share.
        return Cut(n_kept, n_kept, n_kept, has_fixed_places=False)
    has_fixed_places = settings.n_components is not None
    if n_kept > dimension:
        return Cut(n_kept, dimension, rank, has_fixed_places)
    return Cut(n_kept, n_kept if n_kept == dimension else 0, dimension, has_fixed_places)


def _cut(
    separation: Separation, estimate: Estimate, n_kept: int, settings: Settings, notes: list[str]
) -> Solution:
    """The solution that keeps the first sources. The ``notes`` go into the summary's heading."""
    whitening = separation.whitening
    unmixing = separation.unmixing
    strengths = separation.strengths
    loadings = separation.loadings
    correlations = separation.correlations
    kept_loadings = joint_loadings(loadings, correlations, np.arange(n_kept))
    attributes = {
        "n_components_": n_kept,
        "signal_dimension_": estimate.dimension,
        "rank_": whitening.rank,
        "mean_": whitening.mean,
        "n_iter_": separation.n_iter,
        "components_": unmixing[:n_kept].copy(),
        "mixing_": kept_loadings * whitening.deviation[:, None],
        "unmixing_": unmixing,
        "autocorrelations_": separation.autocorrelations,
        "autocorrelation_ratio_": _shares(strengths),
        "explained_variance_ratio_": variance_ratios(loadings, correlations),
        **{result.attribute: values for result, values in estimate.results.items()},
    }
    scale = np.where(whitening.constant, 0, 1 / whitening.deviation / whitening.left_out_mean**0.5)
    return Solution(
        attributes=attributes,
        log_determinant=whitening.log_determinant + np.linalg.slogdet(separation.directions)[1],
        strengths=strengths,
        shared_noise=settings.noise.is_coloured,
        left_out=(whitening.n_left_out, scale) if whitening.n_left_out else None,
        criterion=settings.criterion._name,
        description=", ".join([settings.criterion._describe(settings), *notes]),
        alpha=settings.alpha,
        pvalue_marks=estimate.pvalue_marks,
        deviations=whitening.deviation,
        loadings=loadings,
        variance_kept=variance_kept(loadings, correlations, kept_loadings),
        correlations=correlations,
    )


def _shares(strengths: Floats) -> Floats:
    return strengths / (strengths.sum() or 1)


def _count_kept(settings: Settings, dimension: int, ratio: Floats) -> int:
    wanted = settings.n_components
    if isinstance(wanted, float):
        return min(int(np.searchsorted(ratio.cumsum(), wanted - 1e-12)) + 1, len(ratio))
    if wanted is not None:
        return wanted
    return max(dimension, settings.min_components)


_MOST_SIGNALS_WITHOUT_NOISE = 4  # So few columns may well all be signals.


def _none_or_all(dimension: int, n_kept: int, rank: int, settings: Settings) -> Iterator[Finding]:
    """Doubts about answers that are of no use: no source kept, or all of them."""
    noise = settings.noise
    if not n_kept:
        yield doubt(
            "no signal",
            f"No signal found: {noise.without_signals} at these lags, so transform will return "
            "zero columns.",
            "Set min_components=1 if a later step needs one, try other lags, and check that the "
            "rows were not shuffled.",
        )
    if rank > _MOST_SIGNALS_WITHOUT_NOISE and dimension == rank - noise.fewest_noises:
        advice = (
            "A count or a share in n_components keeps only the most autocorrelated sources, which "
            "need not be the loudest: summary() shows the variance that is lost. To prepare X for "
            "a model, SignalDenoiser is safer."
        )
        if settings.criterion._assumes_steady_variance:
            advice = f"If its variance changes, use criterion='sign_flip'. {advice}"
        yield doubt("no noise", noise.without_noises.format(rank=rank), advice)


class Pending:
    """A solution, the reason why there is none yet, or a function that finds out on first use."""

    def __init__(
        self, value: Solution | str | Callable[[], Solution | str], previous: Solution | None = None
    ) -> None:
        self._previous = previous
        self._value = value
        self._lock = threading.RLock()

    def get(self) -> Solution | str:
        with self._lock:
            if callable(self._value):
                self._value = self._value()
            return self._value

    def last_seen(self) -> Solution | None:
        """Its own solution if that has been found, and else the last one that was."""
        value = self._value
        return value if isinstance(value, Solution) else self._previous

"""From the refits on halves to stabilities, standard errors and groups, and their summary.

Two sources with similar autocorrelations come out as blends of each other, in proportions that
chance sets. A half shares its rows with the full fit, and so tends to find the same proportions:
comparing those two would overstate the stability. The two halves of a pair share no row. So blends
are detected, and their stability is measured, by comparing the halves with each other.
"""

from dataclasses import dataclass, field

import numpy as np

from .._estimator.base import BaseDimension
from .._estimator.summary import main_columns, text_table
from .._utils.linalg import TINY
from .._utils.messages import Names, abridged
from .._utils.types import Bools, Floats, Ints

# Groups are merged while this share of a group's variance, in one half, is made of sources that
# the other half puts in other groups. Both halves err, so the true leak is about a quarter of it.
_BLENDED = 0.1
_RELIABLE = 0.9  # A correlation of 0.95 with the truth.
_ROUGH = 0.7


@dataclass(frozen=True, eq=False)
class SourceStability:
    """The result of `source_stability`, which describes the attributes."""

    stability: Floats
    mixing_se: Floats
    groups: Ints
    _mixing: Floats = field(repr=False)  # That of the fit, by which a plot recognises it.
    _together: Floats = field(repr=False)  # For each source, how stable its group's span is.
    _clear_loadings: Floats = field(repr=False)  # Standardised; zero within two standard errors.
    _is_signal: Bools = field(repr=False)
    _names: Names = field(repr=False)
    _n_halves: int = field(repr=False)

    def summary(self) -> str:
        """Say in a text table which sources to interpret."""
        sizes = np.bincount(self.groups)[self.groups]
        verdicts = [self._verdict(source) for source in range(len(sizes))]
        columns = {
            "source": [str(source) for source in range(len(sizes))],
            "stability": [f"{value:.2f}" for value in self.stability],
            "group": [str(group) for group in self.groups],
            "together": [
                f"{value:.2f}" if size > 1 else "-"
                for value, size in zip(self._together, sizes, strict=True)
            ],
            "loads_on": [
                main_columns(own, self._names) if own.any() else "-"
                for own in self._clear_loadings.T
            ],
            "interpret": verdicts,
        }
        reliable = [str(source) for source, verdict in enumerate(verdicts) if verdict == "yes"]
        which = f": {abridged(reliable)}" if reliable else ""
        return "\n".join(
            [
                f"From {self._n_halves} refits on halves of the rows, {len(reliable)} of the "
                f"{len(sizes)} kept sources can be interpreted alone{which}.",
                *text_table(columns),
                "Stability is the squared correlation to expect with a fit on far more rows: from "
                f"{_RELIABLE} a source that is in no group is reliable, and from {_ROUGH} rough.",
                "It leaves out what noise in the sensors, or an imputed cell, adds to each row.",
                "The sources of one group are blends of each other: between two halves that share "
                f"no row, over {_BLENDED:.0%} of the variance of some of them moves to the others. "
                "Each can have a high stability all the same, since chance can favour one blend.",
                "Where they are stable together, use or remove them only as a set.",
                "loads_on names the largest loadings that exceed two standard errors.",
            ]
        )

    def _verdict(self, source: int) -> str:
        if not self._is_signal[source]:
            return "no, it is noise"
        is_alone = np.count_nonzero(self.groups == self.groups[source]) == 1
        if is_alone and self.stability[source] >= _RELIABLE:
            return "yes"
        if not is_alone and self._together[source] >= _RELIABLE:
            return "only as a group"
        return "roughly" if self.stability[source] >= _ROUGH else "no"


def compare_halves(fit: BaseDimension, root: Floats, refits: Floats) -> SourceStability:
    """``refits`` (n_halves, 2, k, p) are from `Refitter.refit`, and each pair makes up the rows."""
    weights = refits[:, 0]
    loadings = refits[:, 1].swapaxes(1, 2)
    whole = _unit_rows(fit.components_ @ root.T)
    halves = _unit_rows(weights @ root.T)
    others = np.arange(len(refits)) ^ 1  # The other half of each pair.

    # What a half's source holds of each source of the other half, whatever their correlation.
    gains = weights @ loadings[others]
    shares = np.mean(_unit_rows(gains) ** 2, axis=0) * _held(halves, halves[others])[:, None]
    groups = _groups(np.minimum(shares, shares.T))  # A blend is mutual.

    stability = _agreement(halves, whole)
    variances = np.mean((loadings - fit.mixing_) ** 2, axis=0)
    # Two independent estimates differ from each other by twice the variance of either one.
    is_blended = np.bincount(groups)[groups] > 1
    stability_apart = (1 + _agreement(halves, halves[others])) / 2
    variances_apart = np.mean((loadings - loadings[others]) ** 2, axis=0) / 2
    stability = np.where(is_blended, np.minimum(stability, stability_apart), stability)
    variances = np.where(is_blended, np.maximum(variances, variances_apart), variances)

    together = np.empty(len(groups))
    for group in np.unique(groups):
        members = groups == group
        held = _held(whole[None, members], halves[:, members]).mean()
        # Any m of r directions hold m / r of each other, so only what exceeds that counts.
        by_chance = members.sum() / fit.rank_
        together[members] = max(held - by_chance, 0) / (1 - by_chance) if by_chance < 1 else 0
    mixing_se = np.sqrt(variances)
    clear = np.where(np.abs(fit.mixing_) > 2 * mixing_se, fit.mixing_, 0)
    clear /= fit._details.deviations[:, None]
    return SourceStability(
        stability=stability,
        mixing_se=mixing_se,
        groups=groups,
        _mixing=fit.mixing_,
        _together=together,
        _clear_loadings=clear,
        _is_signal=fit._details.is_signal,
        _names=fit._names,
        _n_halves=len(refits),
    )


def _unit_rows(series: Floats) -> Floats:
    return series / (np.linalg.norm(series, axis=-1, keepdims=True) + TINY)


def _agreement(first: Floats, second: Floats) -> Floats:
    """Each source's mean squared correlation (k,), between stacks (n, k, m) of unit rows."""
    return np.minimum(np.mean(np.sum(first * second, axis=-1) ** 2, axis=0), 1)


def _held(sources: Floats, by: Floats) -> Floats:
    """Each source's mean R² (k,) on all sources of the other stack together."""
    spans = np.linalg.pinv(by, rcond=1e-8)
    return np.mean(np.sum((sources @ spans @ by) * sources, axis=-1), axis=0)


def _groups(shares: Floats) -> Ints:
    """Labels (k,) from 0, by order of appearance, from the share (k, k) of each source in each.

    The group that holds most of the other groups joins the one that it holds most of, and so on.
    """
    labels = np.arange(len(shares))
    while True:
        members = (labels == np.unique(labels)[:, None]).astype(float)
        between = members @ shares @ members.T / members.sum(axis=1, keepdims=True)
        np.fill_diagonal(between, 0)
        worst = between.sum(axis=1).argmax()
        if between[worst].sum() < _BLENDED:
            return np.unique(labels, return_inverse=True)[1]
        joined = (members[worst] + members[between[worst].argmax()]) > 0
        labels[joined] = labels[joined].min()

"""Autocorrelation matrices as they are, and with random signs on rows or on blocks of rows.

All are scaled by the root of their number of pairs, so that every lag has the same variance.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._linalg import inverse_root, symmetrised
from .._moments.series import Window, segment_numbers
from .._separation.blocks import CovarianceOfTotal, measure_blocks
from .._separation.prefilter import fit_prefilter, greatest_skewness
from .._types import Bools, Floats, Ints
from .base import Problem

# Flipping blocks is liberal with fewer rows per column than this, and gains no time on few rows.
_ROWS_PER_COLUMN, _FEW_ROWS = 25, 2048
_MOST_CELLS = 2**24
_N_BLOCKS = 256
_NOTABLE_SKEWNESS = 0.5


@dataclass(frozen=True)
class RowFlips:
    rows: Floats
    lags: Ints
    scale: Floats
    paired: list[Bools]  # For each lag, the pairs inside a segment; empty if all are.
    spiky: bool

    def within(self, basis: Floats) -> "RowFlips":
        rows = self.rows @ basis
        spiky = self.spiky and _is_spiky(greatest_skewness(rows), len(rows))
        return replace(self, rows=rows.astype(np.float32, order="F"), spiky=spiky)

    def shuffled(self, generator: np.random.Generator) -> "RowFlips":
        rows, real = self.rows.copy(), self.rows.any(axis=1)
        rows[real] = generator.permutation(rows[real])
        return replace(self, rows=rows)

    def totals(self, signs: Floats) -> Floats:
        sums = np.empty((len(signs), len(self.lags), *[self.rows.shape[1]] * 2), self.rows.dtype)
        step = max(2**17 // self.rows.size, 1)
        for first in range(0, len(signs), step):
            some = slice(first, first + step)
            flipped = self.rows.T * signs[some, None].astype(sums.dtype)
            for index, lag in enumerate(self.lags.tolist()):
                later = (
                    flipped[..., lag:] * self.paired[index] if self.paired else flipped[..., lag:]
                )
                sums[some, index] = flipped[..., :-lag] @ later.swapaxes(1, 2)
        return symmetrised(sums) * self.scale.astype(sums.dtype)[:, None, None]

    def __len__(self) -> int:
        return len(self.rows)


@dataclass(frozen=True)
class BlockFlips:
    terms: Floats  # (n_blocks, 1 + n_lags, m, m), as in Blocks
    scale: Floats
    shared_noise: bool

    def within(self, basis: Floats) -> "BlockFlips":
        terms = np.empty((*self.terms.shape[:2], *[basis.shape[1]] * 2), np.float32)
        single = basis.astype(np.float32)
        for old, new in zip(self.terms, terms, strict=True):
            new[:] = single.T @ old.astype(np.float32) @ single
        if self.shared_noise:  # Only what exceeds the common part has a random sign.
            common = np.einsum("blii->l", terms[:, 1:]) / basis.shape[1]
            terms[:, 1:] -= common[:, None, None] * terms[:, :1]
            terms[:, 1:] *= _widening(terms)[:, None, None]
        return replace(self, terms=terms)

    def totals(self, signs: Floats) -> Floats:
        sums = np.tensordot(signs.astype(self.terms.dtype), self.terms, 1)[:, 1:]
        return sums * self.scale.astype(sums.dtype)[:, None, None]

    def __len__(self) -> int:
        return len(self.terms)


def _widening(terms: Floats) -> Floats:
    """For each lag, how much more the total varies than it would if the blocks were independent.

    The colour that the prefilter leaves correlates nearby blocks, and random signs undo that.
    """
    size, traces = terms.shape[-1], np.einsum("blii->bl", terms)
    covariance = CovarianceOfTotal(traces[:, 0].astype(np.float64) / size)
    ratios = np.ones(terms.shape[1] - 1)
    for lag in range(1, terms.shape[1]):
        entries = terms[:, lag] - traces[:, lag, None, None] / size * np.eye(size)
        entries = entries.reshape(len(terms), 1, -1)
        ratios[lag - 1] = covariance(entries).item() / (np.vdot(entries, entries) or 1)
    return np.sqrt(np.maximum(ratios, 1))


def _is_spiky(skewness: float, n_rows: int) -> bool:
    """An autocorrelation's skewness is the square of the series', over the root of its length."""
    return bool(skewness**2 > _NOTABLE_SKEWNESS * np.sqrt(n_rows))


def prepare_flips(problem: Problem) -> tuple[RowFlips | BlockFlips, Floats]:
    """The flips, and the whitened direction that each of their coordinates stands for."""
    if problem.options.shared_noise:
        blocks = problem.shared_noise.blocks
        return BlockFlips(blocks.terms, np.sqrt(blocks.n_pairs), True), blocks.directions
    series, moments, whitening = problem.series, problem.moments, problem.whitening
    assert series is not None
    prefilter = fit_prefilter(series, moments, whitening, coloured=False)
    is_short = moments.n_complete <= max(_ROWS_PER_COLUMN * whitening.rank, _FEW_ROWS)
    spiky = _is_spiky(prefilter.skewness, moments.n_complete)
    if not (is_short or spiky) or moments.n_rows * whitening.rank > _MOST_CELLS:
        blocks = measure_blocks(series, moments, whitening, prefilter, _N_BLOCKS)
        return BlockFlips(blocks.terms, np.sqrt(blocks.n_pairs), False), blocks.directions
    rows = (
        (series.read([slice(0, moments.n_rows)]) - whitening.mean)
        @ whitening.whitener
        @ prefilter.basis
    )
    window = Window(np.nan_to_num(rows), ~np.isnan(rows[:, 0]), series.borders, overlap=0, start=0)
    rows, real = np.hsplit(prefilter.apply(window).values, [-1])
    rows = rows - real * rows.sum(axis=0) / moments.n_complete
    whitener = inverse_root(rows.T @ rows / moments.n_complete)
    segments = segment_numbers(len(rows), series.borders)
    paired = [segments[lag:] == segments[:-lag] for lag in moments.lags if segments[-1]]
    flips = RowFlips(rows @ whitener, moments.lags, moments.n_pairs**-0.5, paired, spiky)
    return flips, prefilter.basis @ whitener

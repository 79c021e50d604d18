"""The resamples of the sign-flip test: autocorrelations with random signs on rows, or on blocks.

A *stack* has shape (L, m, m): the matrices H among the m directions that are not yet signals, each
times the root of its number of pairs, so that every lag has the same variance. Resamples are in
single precision, which is far finer than their spread.
"""

from typing import Any, TypeAlias

import numpy as np

from .._linalg import TINY, inverse_root, squared_lengths, symmetrised
from .._moments.moments import Moments
from .._moments.series import Window, segment_numbers
from .._separation.blocks import Blocks, CovarianceOfTotal, exceeds_memory, measure_blocks
from .._separation.noise import NoiseModel
from .._separation.shared_noise import SharedNoise, without_mean_diagonal
from .._types import Floats, Ints, Numbers
from .strongest import MANY_DIRECTIONS

# Rows are flipped if there are no more than this, per column or in all. With so few, flipping
# blocks rejects too often, and saves no time.
_ROWS_PER_COLUMN = 25
_FEW_ROWS = 2048
_CACHED_CELLS = 2**17  # Of flipped rows at a time, so that they stay in the cache.
_N_BLOCKS = 32, 128  # The fewest and the most. Twice as many gave the same level and power.
_ROWS_PER_LAG = 4  # The length of a block, over the number of lags.
# If a sample autocorrelation is more skewed than this, random signs understate its upper tail.
_NOTABLE_SKEWNESS = 0.5
# A block's term may be so many times the bound of `_block_weights` before it is weighted down.
_BEYOND_NOISE = 2.5


class RowFlips:
    """Resamples that multiply each row by a random sign.

    ``rows`` (n, m) are whitened, with zeros in the gaps. If they are ``spiky``, that is very
    skewed, the test also shuffles them.
    """

    def __init__(
        self, rows: Floats, segment_starts: Ints, moments: Moments, *, spiky: bool
    ) -> None:
        self.n_signs = len(rows)
        self.n_lags = len(moments.lags)
        self.spiky = spiky
        self._rows = rows
        self._lags = moments.lags.tolist()
        self._scale = moments.n_pairs[:, None, None] ** -0.5
        segments = segment_numbers(len(rows), segment_starts)
        self._paired = [segments[lag:] == segments[:-lag] for lag in self._lags]

    def observed(self) -> Floats:
        return self._stacks(self._rows.T[None])[0]

    def restrict(self, basis: Floats) -> None:
        """Keep only some orthonormal directions (m, fewer) among the present ones."""
        self._rows = (self._rows @ basis).astype(np.float32)
        self._unflipped = self.observed()
        self.spiky = self.spiky and _is_spiky(_greatest_skewness(self._rows), self.n_signs)

    @property
    def n_directions(self) -> int:
        return self._rows.shape[1]

    def flipped(self, generator: np.random.Generator, count: int) -> Floats:
        """The stacks (count, L, m, m) of some resamples."""
        signs = np.float32(2) * generator.integers(2, size=(count, self.n_signs), dtype=bool) - 1
        if self.n_directions >= MANY_DIRECTIONS:
            return self._unflipped - 2 * np.array([self._reversed_pairs(own) for own in signs])
        columns = np.ascontiguousarray(self._rows.T)
        step = max(_CACHED_CELLS // columns.size, 1)
        batches = np.split(signs, range(step, len(signs), step))
        return np.concatenate([self._stacks(columns * some[:, None]) for some in batches])

    def _reversed_pairs(self, signs: Floats) -> Floats:
        """The stack of only those pairs of rows whose signs (n,) differ.

        Only they change in a resample, and they are half of all. On wide rows, picking them out
        saves a fifth of the test's time. On narrow ones it costs more than the products.
        """
        rows = self._rows
        sums = np.empty_like(self._unflipped)
        for lag, paired, total in zip(self._lags, self._paired, sums, strict=True):
            pairs = np.flatnonzero((signs[lag:] != signs[:-lag]) & paired)
            np.dot(rows.take(pairs, axis=0).T, rows[lag:].take(pairs, axis=0), out=total)
        return symmetrised(sums) * self._scale.astype(sums.dtype)

    def shuffled(self, generator: np.random.Generator) -> Floats:
        """The stack (L, m, m) of the rows in random order, with the gaps left in place."""
        rows = self._rows.copy()
        present = self._rows.any(axis=1)
        rows[present] = generator.permutation(rows[present])
        return self._stacks(rows.T[None])[0]

    def _stacks(self, series: Floats) -> Floats:
        """From (count, m, n) to (count, L, m, m)."""
        count, size, _ = series.shape
        sums = np.empty((count, self.n_lags, size, size), series.dtype)
        for index, (lag, paired) in enumerate(zip(self._lags, self._paired, strict=True)):
            later = series[..., lag:] if paired.all() else series[..., lag:] * paired
            np.matmul(series[..., :-lag], later.swapaxes(1, 2), out=sums[:, index])
        return symmetrised(sums) * self._scale.astype(sums.dtype)


class BlockFlips:
    """Resamples that multiply the lagged sums of each block of rows by a random sign.

    This is a wild bootstrap, and costs nothing per row. The blocks' terms are overwritten.
    """

    def __init__(self, blocks: Blocks) -> None:
        self._terms = blocks.terms
        self._bound = blocks.bound
        self._n_pairs = blocks.n_pairs
        self.n_signs = len(blocks.terms)
        self.n_lags = len(blocks.n_pairs)

    def observed(self) -> Floats:
        totals = self._terms[:, 1:].sum(axis=0, dtype=np.float64)
        return totals * np.sqrt(self._n_pairs)[:, None, None]

    def restrict(self, basis: Floats) -> None:
        """Keep only some orthonormal directions (m, fewer) among the present ones."""
        terms: Any = self._terms.astype(np.float32, copy=False)
        single = basis.astype(np.float32)
        shape = (*terms.shape[:2], basis.shape[1], basis.shape[1])
        if shape != terms.shape:  # In place, to save memory: each result is smaller than its term.
            old = terms
            terms = terms.reshape(-1)[: np.prod(shape)].reshape(shape)
            for number, term in enumerate(old):
                half = term.reshape(-1, len(basis)) @ single
                terms[number] = single.T @ half.reshape(-1, *basis.shape)
        self._terms = terms
        self._bound = self._bound @ basis
        self._weigh()

    def _weigh(self) -> None:
        """Set the weights, scale and skew of the signs, for the present directions."""
        products = self._block_products()
        weights = self._block_weights(products)
        weighted = products * np.outer(weights, weights)
        widening = self._widening(weighted)
        self._skew = self._third_moment(products, np.einsum("lbb->l", weighted) @ widening**2)
        self._weights = weights.astype(np.float32)
        self._scale = (np.sqrt(self._n_pairs) * widening).astype(np.float32)

    @property
    def n_directions(self) -> int:
        return self._terms.shape[-1]

    def _signs(self, generator: np.random.Generator, count: int) -> Numbers:
        """Random multipliers (count, n_blocks) of two values, with mean 0 and mean square 1."""
        chance = (1 - self._skew / np.hypot(2, self._skew)) / 2
        signs = (generator.random((count, self.n_signs)) < chance) - chance
        return (signs / np.sqrt(np.mean(signs**2, axis=1, keepdims=True))).astype(np.float32)

    def flipped(self, generator: np.random.Generator, count: int) -> Floats:
        """The stacks (count, L, m, m) of some resamples."""
        multipliers = self._signs(generator, count) * self._weights
        # One product for each row of the terms is a third quicker than one for all of them, which
        # would spend its time on copying them.
        by_row = self._terms.reshape(self.n_signs, -1, self.n_directions).swapaxes(0, 1)
        summed_rows: Any = multipliers @ by_row
        sums = summed_rows.swapaxes(0, 1).reshape(count, *self._terms.shape[1:])
        return self._lagged(sums) * self._scale[:, None, None]

    def _lagged(self, sums: Floats) -> Floats:
        """From sums of terms (..., 1 + L, m, m), the part (..., L, m, m) that noise leaves at 0."""
        return sums[..., 1:, :, :]

    def _block_products(self) -> Floats:
        """For each lag, the inner products of the blocks' terms: (L, n_blocks, n_blocks).

        The terms of white noise are uncorrelated between blocks, so it needs only the diagonal.
        """
        products = np.zeros((self.n_lags, self.n_signs, self.n_signs))
        for lag, own in enumerate(products, 1):
            terms = self._terms[:, lag]
            np.fill_diagonal(own, np.einsum("bij,bij->b", terms, terms))
        return products

    def _third_moment(self, products: Floats, by_chance: float) -> float:
        """The third moment that the signs should have, from 0 to 1.

        ``by_chance`` is the sum of squares that the total of the terms would have if it were noise.

        Among m directions, the largest autocorrelation of noise depends on the third cumulant of
        the lagged sums, by a share of the order sqrt(m / n). Signs on rows keep that cumulant.
        Plain signs on blocks would make it zero, and find signals in wide noise. Mammen's wild
        bootstrap keeps it, by multipliers whose third moment is 1. Three things call for less:

        - Such multipliers have a larger fourth moment, which raises the resamples by a share of
          the order m / n.
        - Where each column's variance changes, a few blocks rule each direction, and skewed signs
          would cost much power. That shows in the blocks' covariances: for steady noise, they
          scatter twice as much as the terms of a lag, and here they scatter more.
        - A multiplier above 1 lets the resample of a smooth series exceed any real autocorrelation,
          so that no signal would be found. But the total is then far beyond chance, and there is
          no level to protect. So the skew fades out as its sum of squares reaches twice chance.
        """
        scatter = np.sum(without_mean_diagonal(self._terms[:, 0]) ** 2)
        unsteadiness = max(scatter / (2 * np.einsum("lbb->l", products).max() + TINY), 1)
        crowding = 1 + 2 * np.sqrt(self.n_directions / self._n_pairs.max())
        squares = np.sum(self._lagged(self._terms.sum(axis=0)) ** 2)
        like_noise = np.clip(2 - squares / (by_chance + TINY), 0, 1)
        return like_noise / crowding / unsteadiness

    def _block_weights(self, products: Floats) -> Floats:
        """A weight of at most 1 for each block, so that none counts for more than noise could.

        A signal that lives in a few blocks, such as a flag, would otherwise be as large in the
        resamples as in the data, and hide all others. For noise, the expected sum of squares of a
        block's term is at most the squared length of the longest row, times the trace of the
        block's covariance, over the number of pairs.
        """
        longest = np.linalg.eigvalsh(self._bound.T @ self._bound)[-1]
        most = longest * np.einsum("bii->b", self._terms[:, 0]) * np.sum(1 / self._n_pairs)
        squares = np.einsum("lbb->b", products) + TINY
        weights = np.minimum(_BEYOND_NOISE * np.sqrt(np.maximum(most, 0) / squares), 1)
        return weights * self._common_weight(most.sum(), weights**2 @ squares)

    def _common_weight(self, most: float, squares: float) -> float:
        """One weight for all blocks, which brings the sum of their squares within its bound.

        White noise stays within it anyway. Many smooth signals exceed it together, though no single
        block stands out, and would make the resamples as large as the data.
        """
        return np.sqrt(min(most / (squares + TINY), 1))

    def _widening(self, products: Floats) -> Floats:
        """For each lag, the standard deviation of its total over that of its resamples: (L,)."""
        return np.ones(self.n_lags)


class SharedBlockFlips(BlockFlips):
    """The same for shared noise, whose autocorrelation is subtracted before a term gets a sign."""

    def __init__(self, noise: SharedNoise) -> None:
        super().__init__(noise.blocks)
        self._distant = noise.distant

    def _weigh(self) -> None:
        self._common = np.einsum("blii->l", self._terms[:, 1:]) / self.n_directions
        super()._weigh()

    def _lagged(self, sums: Floats) -> Floats:
        return sums[..., 1:, :, :] - self._common[:, None, None] * sums[..., :1, :, :]

    def _block_products(self) -> Floats:
        products = np.empty((self.n_lags, self.n_signs, self.n_signs))
        for lag, common in enumerate(self._common.tolist(), 1):
            entries = without_mean_diagonal(self._terms[:, lag] - common * self._terms[:, 0])
            flat = entries.reshape(self.n_signs, -1)
            products[lag - 1] = flat @ flat.T
        return products

    def _common_weight(self, most: float, squares: float) -> float:
        return 1.0  # Coloured noise can exceed the bound.

    def _widening(self, products: Floats) -> Floats:
        """Independent signs ignore the correlation between blocks that the noise leaves."""
        form = CovarianceOfTotal(self._terms, self._distant).form
        ratios = np.tensordot(products, form) / (np.einsum("lbb->l", products) + TINY)
        return np.sqrt(np.maximum(ratios, 1))


Flips: TypeAlias = RowFlips | BlockFlips


def _greatest_skewness(rows: Floats) -> float:
    """About the largest absolute skewness of any direction of centred rows (n, r).

    Spikes cause skewness and make rows long, so the directions of the 16 longest rows are tried.
    """
    images = rows @ rows[np.argsort(squared_lengths(rows))[-16:]].T
    squares = images * images
    third = (squares * images).mean(axis=0)
    second = squares.mean(axis=0)
    return float(np.max(np.abs(third) / (second**1.5 + TINY)))


def _is_spiky(skewness: float, n_rows: int) -> bool:
    """A series of skewness s has sample autocorrelations of skewness s² / sqrt(n)."""
    return bool(skewness**2 > _NOTABLE_SKEWNESS * np.sqrt(n_rows))


def prepare_flips(noise: NoiseModel) -> tuple[Flips, Floats]:
    """The flips that suit the data, and the whitened direction (r, r) of each of their axes.

    They work on rows that the prefilter has clipped and whitened again.
    """
    data = noise.data
    if isinstance(noise, SharedNoise):
        return SharedBlockFlips(noise), noise.blocks.directions
    n_rows = data.moments.n_complete
    rank = data.whitening.rank
    prefilter = noise.prefilter
    spiky = _is_spiky(_greatest_skewness(prefilter.excerpt), n_rows)
    shortest = data.moments.effective_lengths.min()
    # If a lag has few pairs, they may all lie in a few blocks, whose signs could show nothing.
    is_short = shortest <= max(_ROWS_PER_COLUMN * rank, _FEW_ROWS, n_rows / 4)
    if not (is_short or spiky) or exceeds_memory(n_rows, rank):
        # The third cumulant comes from triples of nearby rows, which must mostly share a block.
        count = np.clip(n_rows // (_ROWS_PER_LAG * len(data.moments.lags)), *_N_BLOCKS)
        blocks = measure_blocks(data, prefilter, int(count))
        return BlockFlips(blocks), blocks.directions
    rows, segment_starts = data.rows_in_memory()
    window = prefilter.apply(Window.of(rows @ prefilter.basis, segment_starts))
    rows = window.values[:, :-1]
    rows = rows - np.outer(window.present, rows.sum(axis=0) / n_rows)
    whitener = inverse_root(rows.T @ rows / n_rows)
    flips = RowFlips(rows @ whitener, segment_starts, data.moments, spiky=spiky)
    return flips, prefilter.basis @ whitener

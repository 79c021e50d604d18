"""The largest-root test of one hypothesis: that some directions of a series are all noise.

`tracy_widom` says what a pattern and its root are.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyevr

from .._core.separation.colour import Colour, without_mean_diagonal
from .._core.separation.prepared import Prepared
from .._utils.linalg import TINY, symmetrised
from .._utils.types import Floats, Ints
from .inflation import inflation_from_parts, inflation_from_rows
from .tracy_widom import Patterns, patterns_of, upper_tail

# The weakest roots are left as they are, as long as their combined p-value is above this. The check
# against clipping and the inflation could only raise it.
_UNREMARKABLE = 0.3


class Roots(NamedTuple):
    """Some roots, each in its own direction and at its own pattern."""

    scores: Floats  # (J,): by how many scales each lies above the centre of its law
    vectors: Floats  # (J, m), in the coordinates of the test
    patterns: Ints  # (J,): their numbers
    # (J,): each p-value over its share of the level. Their harmonic sum is the test's p-value.
    weighted_pvalues: Floats

    @property
    def best(self) -> int:
        """The most significant. Of those whose p-values underflow, it has the highest score."""
        return int(np.lexsort((-self.scores, self.weighted_pvalues))[0])


def combined_pvalue(tests: list[Roots]) -> float:
    """The weighted harmonic mean of all p-values, which allows for their dependence."""
    return float(len(tests) / sum(np.sum(1 / roots.weighted_pvalues) for roots in tests))


@dataclass(frozen=True)
class RootTest:
    """Some directions of a prepared series, with what is needed to judge its roots."""

    series: Prepared
    lags: Ints
    colour: Colour | None  # Of shared noise.
    space: Floats  # (r, m): its coordinates among those of the whole series

    @property
    def patterns(self) -> Patterns:
        return patterns_of(tuple(self.lags.tolist()))

    @property
    def signal_matrices(self) -> Floats:
        """The matrices H, less the autocorrelations that the noises of this table have."""
        matrices = self.series.matrices
        return self.colour.subtracted_from(matrices) if self.colour else matrices

    def within(self, basis: Floats) -> "RootTest":
        """The same among some of its directions (m, fewer), which are the new coordinates."""
        return self._mapped(lambda vectors: vectors @ basis)

    def without(self, direction: Floats) -> "RootTest":
        """The same among all its directions that are orthogonal to one (r,) of the whole series.

        Householder's reflection maps that direction to the first axis, so the other axes are such
        a basis. Applying it takes only one product with a vector.
        """
        normal = direction @ self.space
        normal[0] += np.copysign(np.linalg.norm(normal) + TINY, normal[0])
        step = 2 * normal[1:] / (normal @ normal)
        return self._mapped(lambda vectors: vectors[..., 1:] - (vectors @ normal)[..., None] * step)

    def _mapped(self, project: Callable[[Floats], Floats]) -> "RootTest":
        def both_sides(matrices: Floats) -> Floats:
            return project(project(matrices).swapaxes(1, 2)).swapaxes(1, 2)

        series = self.series
        series = replace(
            series,
            matrices=both_sides(series.matrices),
            remainders=both_sides(series.remainders),
            rows=series.rows and replace(series.rows, values=project(series.rows.values)),
            parts=None if series.parts is None else both_sides(series.parts),
            squares=None if series.squares is None else both_sides(series.squares),
        )
        return replace(self, series=series, space=project(self.space))

    def largest_roots(self, only: int | None = None) -> Roots:
        """That of each pattern, or of ``only`` one."""
        numbers = np.arange(len(self.patterns.shares)) if only is None else np.array([only])
        matrices = self._centred(self.series.matrices)
        sums = np.tensordot(self.patterns.weights[numbers], self._scaled(matrices), 1)
        return self._judge(matrices, np.array(list(map(_top_eigenvector, sums))), numbers)

    def roots_along(self, vectors: Floats) -> Roots:
        """For each given direction (J, m), its best pattern, judged as if it were the largest."""
        matrices = self.signal_matrices
        roots = self._products(matrices, vectors, vectors) @ self.patterns.weights.T
        centres, scales = self._law
        return self._judge(matrices, vectors, np.argmax((roots - centres) / scales, axis=1))

    def _judge(self, matrices: Floats, vectors: Floats, numbers: Ints) -> Roots:
        """The roots of some directions (J, m), at the patterns with these ``numbers``."""
        weights = self.patterns.weights[numbers]
        roots = np.sum(self._products(matrices, vectors, vectors) * weights, axis=1)
        centres, scales = self._law[:, numbers]
        evidence = self.patterns.shares[numbers] / upper_tail((roots - centres) / scales)
        order = np.argsort(evidence)
        notable = order[evidence[order].cumsum() > 1 / _UNREMARKABLE]
        if len(notable):
            chosen = vectors[notable], weights[notable]
            least = np.minimum(roots[notable], self._before_clipping(matrices, *chosen))
            roots[notable] = least / np.sqrt(self._inflations(*chosen))
        scores = (roots - centres) / scales
        return Roots(scores, vectors, numbers, upper_tail(scores) / self.patterns.shares[numbers])

    def _before_clipping(self, matrices: Floats, vectors: Floats, weights: Floats) -> Floats:
        """The roots (J,) with the later row of each pair nearly unclipped.

        Clipping takes more off the long tail of a skewed noise. Its mean then sinks in each wild
        spell, which would pass for a signal in any long series. But no row of the noise as it came
        can be predicted from earlier ones, whether those are clipped or not.
        """
        added, lagged = np.split(self.series.remainders, [1])
        covariance = np.eye(vectors.shape[1]) + symmetrised(added[0])
        # These directions follow the same series, but leave out the spikes of other ones.
        later: Any = np.linalg.solve(covariance, vectors.T).T
        products = self._products(matrices + self._centred(lagged), vectors, later)
        return np.sum(products * weights, axis=1) / np.sqrt(np.sum(vectors * later, axis=1))

    @cached_property
    def _law(self) -> Floats:
        """The centre and the scale (2, J) of each pattern's root."""
        n_rows = self.series.n_rows
        size = self.series.matrices.shape[-1]
        law = np.array(self.patterns.law(n_rows, size))
        if not self.colour:
            return law
        by_variance, by_skew = self.colour.widening(self.patterns.weights)
        return law * (by_variance + by_skew * np.sqrt(size / n_rows))

    def _products(self, matrices: Floats, earlier: Floats, later: Floats) -> Floats:
        """The `_scaled` correlations (J, L) of some directions (J, m) with as many others."""
        return np.einsum("lji,ji->jl", earlier @ self._scaled(matrices), later)

    def _scaled(self, matrices: Floats) -> Floats:
        """Each lag, scaled to vary by chance as much as one that has a pair for every row.

        With nearly as many directions as rows, a root is bounded by the sum of the products
        itself, however few they are. So the allowance for missing pairs fades out.
        """
        series = self.series
        crowding = np.sqrt(matrices.shape[-1] / series.n_rows)
        factors = (series.n_pairs / series.n_rows) ** ((1 + crowding) / 2)
        return matrices * factors[:, None, None]

    def _centred(self, matrices: Floats) -> Floats:
        """Less what they would hold if all directions were noise."""
        return without_mean_diagonal(matrices) if self.colour else matrices

    def _inflations(self, vectors: Floats, weights: Floats) -> Floats:
        series = self.series
        if series.rows is None:
            return inflation_from_parts(series, vectors, weights)
        by_colour = self.colour.widening(weights)[0] ** 2 if self.colour else None
        return inflation_from_rows(series.rows, vectors, weights, self.lags, by_colour)


def _top_eigenvector(matrix: Floats) -> Floats:
    """It takes a third of the time of all of them."""
    return dsyevr(matrix, range="I", il=len(matrix), iu=len(matrix))[1][:, 0]

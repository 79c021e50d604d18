"""Where the sign-flip test looks: among the leading principal axes, and in all directions.

Among nearly as many directions as rows, chance makes some as smooth as any signal. But a loud
signal lies in the first few principal axes, where chance can do little. Random signs leave the
covariance as it is, so the same axes serve for the data and for every resample.
"""

from dataclasses import dataclass

import numpy as np

from .._separation.noise import NoiseModel
from .._separation.whitening import Whitened
from .._types import Floats
from .strongest import direction_of, lag_set_statistics

# An axis is loud if its variance, over the mean of the later ones, exceeds the ratio that chance
# gives independent columns by this factor. Noises of unequal sizes stay below it.
_LOUDNESS = 2.5
_LEAST_LOUDNESS = 4  # That of the first axis of a random mixture.
_LARGEST_SHARE = 1 / 3  # Of the rank. More axes would be too like all directions.
# With fewer directions than this, and so many rows for each, all directions serve as well.
_FEW_DIRECTIONS = 16
_AMPLE_ROWS = 10
# In standard deviations of the resamples. For a signal so far beyond chance, all lags together give
# the most precise direction. For a weaker one, the lag set that found it does.
_STRONG_EXCESS = 8
_LEAST_EXCESS = 1.5  # Below it, a subspace shows no signal, and is not asked for its direction.


@dataclass(frozen=True)
class Subspaces:
    """Nested subspaces of the m directions that are left: some leading axes, and last of all."""

    axes: Floats  # (m, a): the leading principal axes, loudest first
    sizes: tuple[int, ...]
    noise: type[NoiseModel]

    def statistics(self, stacks: Floats) -> Floats:
        """From centred stacks (count, L, m, m) to (count, n_subspaces * n_lag_sets)."""
        parts = [lag_set_statistics(part, self.noise) for part in self._restricted(stacks)]
        return np.hstack(parts)

    def best_direction(
        self, stack: Floats, excesses: Floats, n_pairs: Floats
    ) -> tuple[Floats, bool]:
        """The unit vector (m,) of a signal, and whether it lies among the leading axes.

        Too few axes hold only a part of the signal, and too many add chance to it. Either leaves a
        rest that would pass for a further signal. So the subspaces that show it are compared by
        Akaike's criterion for short samples (AICc), as regressions on so many inputs would be.
        """
        by_subspace = excesses.reshape(len(self.sizes) + 1, -1)
        least = min(_LEAST_EXCESS, excesses.max())
        n_rows = n_pairs.max()
        candidates = []
        for part, own in zip(self._restricted(stack), by_subspace, strict=True):
            if own.max() < least:
                continue
            lag_set = -1 if own[-1] > _STRONG_EXCESS else int(own.argmax())
            direction = direction_of(part, lag_set, self.noise)
            size = len(direction)
            explained = np.max((part @ direction @ direction) ** 2 / n_pairs)
            penalty = 2 * size / max(n_rows - size - 1, 1)
            aicc = np.log(max(1 - explained, 1 / n_rows)) + penalty
            candidates.append((aicc, direction))
        best = min(candidates, key=lambda candidate: candidate[0])[1]
        if len(best) == stack.shape[-1]:
            return best, False
        return self.axes[:, : len(best)] @ best, True

    def _restricted(self, stacks: Floats) -> list[Floats]:
        """Stacks (..., m, m) within each subspace."""
        if not self.sizes:
            return [stacks]
        axes = self.axes.astype(stacks.dtype)
        leading = axes.T @ stacks @ axes
        size = stacks.shape[-1]
        return [*(leading[..., :k, :k] if k < size else stacks for k in self.sizes), stacks]


class Loudness:
    """The variance that each direction of the test adds to the standardised columns."""

    def __init__(self, data: Whitened, coordinates: Floats, noise: type[NoiseModel]) -> None:
        """``coordinates`` (r, r) are the whitened directions of the test's own axes."""
        rank = data.whitening.rank
        is_easy = rank < _FEW_DIRECTIONS and data.moments.n_complete >= _AMPLE_ROWS * rank
        # The leading axes of coloured noise are its smoothest by chance, which signs do not mimic.
        is_useful = not (is_easy or noise.is_coloured)
        self._sizes = (
            _sizes(data.whitening.variances[::-1], data.moments.n_complete) if is_useful else ()
        )
        self._noise = noise
        self.n_loud = max(self._sizes, default=0)
        if self._sizes:
            self._loadings = np.linalg.inv(coordinates) * np.sqrt(data.whitening.variances)

    def subspaces(self, rest: Floats) -> Subspaces:
        """Those among the directions (r, m) that are left."""
        if not self._sizes:
            return Subspaces(rest[:0].T, (), self._noise)
        loadings = rest.T @ self._loadings
        axes = np.linalg.eigh(loadings @ loadings.T)[1][:, ::-1]
        return Subspaces(axes[:, : self._sizes[-1]].copy(), self._sizes, self._noise)


def _sizes(variances: Floats, n_rows: int) -> tuple[int, ...]:
    """1, 2, 4 and so on, up to the last loud one of some variances, which are in falling order."""
    rank = len(variances)
    count = int(_LARGEST_SHARE * rank)
    later_means = (variances.sum() - variances.cumsum()[:count]) / (rank - 1 - np.arange(count))
    by_chance = (1 + np.sqrt(rank / n_rows)) ** 2  # The edge of Marchenko and Pastur's law.
    least_ratio = max(_LOUDNESS * by_chance, _LEAST_LOUDNESS)
    loud = np.flatnonzero(variances[:count] > least_ratio * later_means)
    if not len(loud):
        return ()
    n_loud = int(loud[-1]) + 1
    return (*(2**power for power in range((n_loud - 1).bit_length())), n_loud)

"""Where the sign-flip test looks: among the leading principal axes, and in all directions.

With nearly as many directions as rows, some direction of pure noise is as autocorrelated as a
signal, by chance. But a *loud* signal, which has a large variance in the columns, lies in the first
few principal axes, and among so few the chance autocorrelations are small. Random signs leave the
covariance as it is, so the same axes serve for the data and for every resample.
"""

from dataclasses import dataclass

import numpy as np

from .._separation.noise import NoiseModel
from .._separation.whitening import Whitened
from .._types import Floats, Ints
from .strongest import directions_of, lag_set_statistics

# An axis is loud if its variance, over the mean of the later ones, exceeds the ratio that chance
# gives independent columns by this factor. Noises of unequal sizes stay below it.
_LOUDNESS = 2.5
_LEAST_LOUDNESS = 4  # The ratio that the first axis of a random square mixture has.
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
        in_all = lag_set_statistics(stacks, self.noise)
        if not self.sizes:
            return in_all
        leading = self._leading(stacks)
        in_leading = lag_set_statistics(leading.reshape(-1, *leading.shape[2:]), self.noise)
        return np.hstack([in_leading.reshape(len(stacks), -1), in_all])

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
        candidates = []
        sizes = []  # Of their subspaces.
        if by_subspace[:-1].max(initial=-np.inf) >= least:
            lag_set = _best_lag_set(by_subspace[:-1].max(axis=0))
            found = directions_of(self._leading(stack[None])[0], lag_set, self.noise) @ self.axes.T
            shows_it = by_subspace[:-1, lag_set] >= least
            candidates += list(found[shows_it])
            sizes += list(np.array(self.sizes)[shows_it])
        if by_subspace[-1].max() >= least:
            lag_set = _best_lag_set(by_subspace[-1])
            candidates.append(directions_of(stack[None], lag_set, self.noise)[0])
            sizes.append(stack.shape[-1])
        best = _aicc(stack, np.array(candidates, stack.dtype), np.array(sizes), n_pairs).argmin()
        direction = candidates[best].astype(np.float64)
        return direction / np.linalg.norm(direction), bool(sizes[best] < len(direction))

    def _leading(self, stacks: Floats) -> Floats:
        """Stacks (count, L, m, m) among each number of leading axes: (count, n_sizes, L, a, a).

        They are padded with zeros to one size, so that one call serves them all.
        """
        axes = self.axes.astype(stacks.dtype)
        places = np.arange(axes.shape[1])
        is_inside = np.maximum(places, places[:, None]) < np.array(self.sizes)[:, None, None]
        return (axes.T @ stacks @ axes)[:, None] * is_inside[:, None]


def _best_lag_set(excesses: Floats) -> int:
    return -1 if excesses[-1] > _STRONG_EXCESS else int(excesses.argmax())


def _aicc(stack: Floats, directions: Floats, sizes: Ints, n_pairs: Floats) -> Floats:
    """Per row, by the largest autocorrelation of directions (c, m) chosen among ``sizes`` (c,)."""
    n_rows = n_pairs.max()
    diagonals = np.sum(directions @ stack * directions, axis=2)
    explained = np.max(diagonals**2 / n_pairs[:, None], axis=0)
    penalties = 2 * sizes / np.maximum(n_rows - sizes - 1, 1)
    return np.log(np.maximum(1 - explained, 1 / n_rows)) + penalties


class Loudness:
    """The variance that each direction of the test adds to the standardised columns."""

    def __init__(self, data: Whitened, coordinates: Floats, noise: type[NoiseModel]) -> None:
        """``coordinates`` (r, r) are the whitened directions of the test's own axes."""
        rank = data.whitening.rank
        is_easy = rank < _FEW_DIRECTIONS and data.moments.n_complete >= _AMPLE_ROWS * rank
        # Autocorrelated noise has its largest sample variance where it happens to be smoothest.
        # Random signs do not reproduce that selection, so the test would reject too often.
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

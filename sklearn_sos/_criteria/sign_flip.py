"""The sign-flip test: is the strongest remaining source stronger than chance can make one?"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.linalg import block_diag
from scipy.special import bdtr, bdtrc

from .._linalg import squared_lengths
from .._messages import progress
from .._parallel import BATCH, map_batches, one_blas_thread
from .._separation.prefilter import anchored
from .._separation.rotation import diagonals_in, find_rotation
from .._separation.sources import Separation
from .._types import Floats, Ints
from .criterion import (
    PVALUES,
    STATISTICS,
    Criterion,
    Estimate,
    Options,
    Problem,
    check_resamples,
    draw_seed,
)
from .flips import Flips, RowFlips, prepare_flips
from .strongest import LARGE, direction_of, lag_set_statistics

_STRONG = 8  # From this excess on, all lags together tell a source's direction best.
# Drawing stops once a p-value of alpha would have shown itself, but for these chances. The second
# raises the level by 0.001 at most.
_HOPELESS, _CERTAIN = 0.005, 0.05
_ROUNDS = (20, 60, 120)  # The numbers of resamples at which that is checked.
_FEW = 10  # Resamples that are renewed at a time: one batch for each of two threads.
_LEAST_SHARE = 0.8  # Of the directions. Among fewer, the lag sets' old weights no longer hold.
_NOT_NOISE = 3  # Standard deviations, which noise exceeds in under 1% of fits.


class SignFlip(Criterion):
    """The sign-flip test, to pass as an estimator's ``criterion``.

    It finds the most autocorrelated direction, and compares it with what it finds after giving
    each row a random sign. That keeps every change of variance, and destroys autocorrelation.
    A significant direction is kept as a signal, and the test goes on among the others. So the
    search is always forward, and ``strategy`` plays no part.

    Parameters
    ----------
    n_resamples : int, default=199
        The most resamples for one test; fewer are drawn if the outcome is plain. The least
        possible p-value, ``1 / (1 + n_resamples)``, must be below the estimator's ``alpha``.

    Examples
    --------
    >>> from sklearn_sos import SignFlip, SOBIDimension
    >>> from sklearn_sos.datasets import make_mixture
    >>> X, _, _ = make_mixture(300, n_signals=3, n_noises=27, random_state=0)
    >>> SOBIDimension(criterion=SignFlip(999), alpha=0.01, random_state=0).fit(X).n_components_
    3
    """

    _name = "sign_flip"
    _results = (STATISTICS, PVALUES)
    _allows_shared_noise = True
    _finds_the_sources = True

    def __init__(self, n_resamples: int = 199) -> None:
        self.n_resamples = n_resamples

    def _check(self, options: Options) -> None:
        check_resamples(self.n_resamples, options.alpha)

    def _describe(self, options: Options) -> str:
        return f"sign-flip test, alpha={options.alpha:g}"

    def _decide(self, problem: Problem) -> Estimate:
        flips, coordinates = prepare_flips(problem)
        with one_blas_thread():  # Between resamples, BLAS's idle threads would spin on their cores.
            return self._search(problem, flips, coordinates)

    def _search(self, problem: Problem, flips: Flips, coordinates: Floats) -> Estimate:
        options, shared = problem.options, problem.options.shared_noise
        whole = stack = flips.observed()
        rank = len(coordinates)
        resamples = _Resamples(flips, int(self.n_resamples), options, rank)
        found, rest = [], np.eye(rank)
        statistics, pvalues = np.full((2, rank), np.nan)
        marks: dict[int, str] = {}
        cautions: list[str] = []
        for q in range(rank - 1 if shared else rank):
            observed = lag_set_statistics(stack[None].astype("f4"), shared_noise=shared)[0]
            pvalues[q], marks[q] = resamples.test(observed, rest)
            excess = resamples.excess(observed)
            statistics[q] = excess.max()
            if pvalues[q] >= options.alpha:
                cautions += _not_noise(resamples.total_excess(stack), rank - q, shared)
                break
            lag_set = -1 if excess[-1] > _STRONG else int(excess.argmax())
            direction = direction_of(_less_noise(stack, problem), lag_set, shared_noise=shared)
            found.append(rest @ direction)
            rest = _project_out(rest, direction)
            stack = _project_out(_project_out(stack, direction).swapaxes(1, 2), direction)
        basis = np.column_stack([*found, rest])
        return Estimate(
            dimension=len(found),
            results={STATISTICS: statistics, PVALUES: pvalues},
            cautions=tuple(cautions),
            separation=_separate(problem, coordinates @ basis, basis.T @ whole @ basis, len(found)),
            pvalue_marks=marks,
        )


class _Resamples:
    """The resamples of one fit, which serve one test after another.

    Among fewer directions a resample's statistics can only fall. So old values are upper bounds,
    and need to be renewed only for resamples that seem to reach the data.
    """

    def __init__(self, flips: Flips, n_resamples: int, options: Options, rank: int) -> None:
        self._flips, self._most, self._options = flips, n_resamples, options
        self._seed, self._alpha = draw_seed(options), options.alpha
        self._basis = self._rest = np.eye(rank)  # Those of the flips, and those under test.
        # One row for each resample: each lag set's statistic, and then the sum of squares.
        self._drawn = self._latest = np.empty((0, 0))
        self._fresh = np.empty(0, dtype=bool)  # Which of the latest are among those under test.

    def test(self, observed: Floats, rest: Floats) -> tuple[float, str]:
        """The p-value among the directions ``rest``, and a mark if it is not exact."""
        self._rest, self._fresh[:] = rest, False
        if len(self._fresh) and self._is_significant(observed):
            return self._pvalue(observed), "<="
        if not len(self._fresh) or rest.shape[1] < _LEAST_SHARE * self._basis.shape[1]:
            self._flips.restrict(self._basis.T @ rest)
            self._basis, self._fresh = rest, self._fresh[:0]
            self._drawn = self._latest = np.empty((0, len(observed) + 1))
        title = f"Sign flips, q={len(rest) - rest.shape[1]}"
        with progress(title, self._most, "resample", self._options.verbose) as advance:
            while len(numbers := self._next(observed)):
                self._measure(numbers, advance)
        reaching = self._reaching(observed)
        if not self._is_significant(observed):
            is_exact = len(self._fresh) == self._most and self._fresh[reaching].all()
            return max(self._pvalue(observed), self._alpha), "" if is_exact else "~"
        is_bound = not len(reaching) or not self._fresh[reaching].all()
        return self._pvalue(observed), "<=" if is_bound else "~" if len(
            self._fresh
        ) < self._most else ""

    def excess(self, observed: Floats) -> Floats:
        """For each lag set, in standard deviations of the resamples."""
        drawn = self._drawn[:, :-1]
        return (observed - drawn.mean(axis=0)) / (drawn.std(axis=0) + 1e-6)

    def total_excess(self, stack: Floats) -> float:
        """The same for the whole sum of squares of the stack that was last tested."""
        total = _sum_of_squares(stack[None], self._options.shared_noise)[0]
        for count in (_FEW, 4 * _FEW):  # A few show that nothing is amiss; a warning needs more.
            wanted = np.setdiff1d(range(min(count, self._most)), np.flatnonzero(self._fresh))
            if self._fresh.sum() < count and len(wanted):
                self._measure(wanted, lambda _: None)
            sums = self._latest[self._fresh, -1]
            if (excess := (total - sums.mean()) / (sums.std() + 1e-6)) < _NOT_NOISE / 2:
                break
        return float(excess)

    def _next(self, observed: Floats) -> Ints:
        """The numbers of the resamples to measure next; none if the outcome is plain."""
        count = len(self._fresh)
        if count:
            reaching = self._reaching(observed)
            n_certain, stale = int(self._fresh[reaching].sum()), reaching[~self._fresh[reaching]]
            is_lost = (1 + n_certain) / (1 + self._most) >= self._alpha
            is_hopeless = bdtrc(n_certain - 1, count, self._alpha) < _HOPELESS
            if is_lost or is_hopeless or self._is_significant(observed):
                return stale[:0]
            if len(stale):
                return stale[:_FEW]
            if count == _ROUNDS[0] and not self._fresh.all():  # That may make it obvious.
                return np.flatnonzero(~self._fresh)
        return np.arange(
            count,
            min(size for size in (*_ROUNDS, self._most) if size > count or size == self._most),
        )

    def _measure(self, numbers: Ints, advance: Callable[[int], object]) -> None:
        options, size = self._options, self._basis.shape[1]
        within = None if self._rest is self._basis else (self._basis.T @ self._rest).astype("f4")
        measure = partial(_resample, self._flips, (self._seed, size), within, options.shared_noise)
        # A batch's stacks stay within 16 MB, and large ones are split between two threads.
        is_large = size >= LARGE
        most = min(BATCH, math.ceil(len(numbers) / 2)) if is_large else BATCH
        length = int(np.clip(2**22 // (self._flips.n_lags * size**2), 1, most))
        batches = np.split(numbers, range(length, len(numbers), length))
        threads = is_large and options.n_jobs is None
        values = np.concatenate(
            map_batches(measure, batches, options.n_jobs, advance, threads=threads)
        )
        new = values[numbers >= len(self._fresh)]
        self._drawn, self._latest = np.vstack([self._drawn, new]), np.vstack([self._latest, new])
        self._fresh = np.append(self._fresh, np.ones(len(new), dtype=bool))
        self._latest[numbers], self._fresh[numbers] = values, True
        if self._fresh.all():
            self._drawn = self._latest.copy()

    def _reaching(self, observed: Floats) -> Ints:
        """The resamples whose largest standardised statistic is at least the data's."""
        # The data is standardised as one of the resamples, which keeps them exchangeable.
        pooled = np.vstack([observed, self._drawn[:, :-1]])
        values = np.vstack([observed, self._latest[:, :-1]])
        extremes = ((values - pooled.mean(axis=0)) / (pooled.std(axis=0) + 1e-6)).max(axis=1)
        return np.flatnonzero(extremes[1:] >= extremes[0] - 1e-4)

    def _pvalue(self, observed: Floats) -> float:
        count, n_reaching = len(self._fresh), len(self._reaching(observed))
        pvalue = (1 + n_reaching) / (1 + count)
        if count == self._most or n_reaching:
            return pvalue
        return max(min(pvalue, self._tail_bound(observed)), 1 / (1 + self._most))

    def _tail_bound(self, observed: Floats) -> float:
        """A cautious p-value from few resamples, whose mean and spread may be 3 errors out.

        Each lag set's statistic is a maximum, with a tail no longer than Gumbel's.
        """
        error = 3 / np.sqrt(len(self._drawn))
        excess = max(self.excess(observed).max() - error, 0) / (1 + error / np.sqrt(2))
        return float(len(observed) * np.exp(-excess * np.pi / np.sqrt(6) - np.euler_gamma))

    def _is_significant(self, observed: Floats) -> bool:
        """Whether the p-value is below alpha, and further resamples would hardly change that."""
        count, n_reaching = len(self._fresh), len(self._reaching(observed))
        is_obvious = not n_reaching and self._tail_bound(observed) < self._alpha
        is_final = count == self._most or bdtr(n_reaching, count, self._alpha) < _CERTAIN
        return (is_obvious or is_final) and self._pvalue(observed) < self._alpha


def _resample(
    flips: Flips, seed: tuple[int, int], within: Floats | None, shared_noise: bool, numbers: Ints
) -> Floats:
    """The statistics of some resamples among some of the flips' directions, or all of them."""
    generators = [np.random.default_rng([*seed, number]) for number in numbers.tolist()]

    def narrowed(stacks: Floats) -> Floats:
        return stacks if within is None else within.T @ stacks @ within

    stacks = narrowed(flips.flipped(np.array([flips.draw(generator) for generator in generators])))
    statistics = lag_set_statistics(stacks, shared_noise=shared_noise)
    if isinstance(flips, RowFlips) and flips.spiky:
        # Spikes of one sign that meet by chance all add up, which signs mimic less than shuffles.
        shuffled = [flips.shuffled(generator) for generator in generators]
        others = lag_set_statistics(narrowed(np.array(shuffled)), shared_noise=shared_noise)
        statistics = np.maximum(statistics, others)
    return np.column_stack([statistics, _sum_of_squares(stacks, shared_noise)])


def _sum_of_squares(stacks: Floats, shared_noise: bool) -> Floats:
    """Of each stack (count, L, m, m), beyond what a shared noise explains."""
    common = squared_lengths(np.einsum("blii->bl", stacks)) / stacks.shape[-1]
    return squared_lengths(stacks.reshape(len(stacks), -1)) - (common if shared_noise else 0)


def _not_noise(excess: float, n_left: int, shared_noise: bool) -> Iterator[str]:
    if excess > _NOT_NOISE:
        fault = "differ in their autocorrelations" if shared_noise else "are autocorrelated"
        yield (
            f"No one of the {n_left} discarded sources stands out, but together they {fault} "
            f"({excess:.1f} standard deviations beyond chance). So they are not just noise: many "
            "weak signals are lost, and summary() shows how much variance. To keep them, raise "
            "n_components, or use SignalDenoiser to prepare X for a model."
        )


def _project_out(matrices: Floats, direction: Floats) -> Floats:
    """Multiply (..., m) by a basis (m, m - 1) of all that is orthogonal to a unit vector.

    The basis is from a Householder reflection, which takes one product with a vector.
    """
    normal = direction.copy()
    normal[0] += np.copysign(1, normal[0])
    return matrices[..., 1:] - (matrices @ normal)[..., None] * (2 * normal[1:] / (normal @ normal))


def _less_noise(stack: Floats, problem: Problem) -> Floats:
    if not problem.options.shared_noise:
        return stack
    noise = problem.shared_noise
    diagonal = noise.autocorrelations * np.sqrt(noise.blocks.n_pairs)
    return stack - diagonal[:, None, None] * np.eye(stack.shape[-1])


def _separate(problem: Problem, directions: Floats, stack: Floats, count: int) -> Separation:
    """Sources that span the first ``count`` whitened directions, and then the rest.

    Signals turn only among themselves, so that none can lose its place to a noise.
    """
    options, whitening = problem.options, problem.whitening
    if options.shared_noise:
        scale = np.sqrt(problem.shared_noise.blocks.n_pairs)[:, None, None]
        matrices = _less_noise(stack, problem) / scale
    else:
        # Where loud rows were clipped, the polar factor moves the loud directions least.
        left, _, right = np.linalg.svd(directions)
        directions = left @ right
        matrices = directions.T @ whitening.autocovariances @ directions
    signals, noises = matrices[:, :count, :count].copy(), matrices[:, count:, count:].copy()
    parts = [find_rotation(signals, options.solver)] if count else []
    if noises.size and options.sets_the_cut and count >= options.min_components:
        parts.append(find_rotation(noises, options.solver.roughly())._replace(converged=True))
    elif noises.size:
        parts.append(find_rotation(noises, options.solver))
    rotation = block_diag(*(part.vectors for part in parts))
    n_iter, converged = max(part.n_iter for part in parts), all(part.converged for part in parts)
    if not options.shared_noise:
        return Separation(whitening, directions @ rotation, n_iter, converged)
    distances = np.sum(diagonals_in(matrices, rotation) ** 2, axis=0)
    directions = anchored(directions @ rotation, problem.moments.n_complete)
    return Separation(whitening, directions, n_iter, converged, distances)

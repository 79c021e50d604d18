"""The sign-flip test: is the strongest remaining source stronger than chance can make one?"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag
from scipy.special import bdtrc

from .._messages import progress
from .._parallel import BATCH, map_batches
from .._separation.rotation import Rotation, diagonals_in, find_rotation
from .._separation.sources import Separation, unit_columns
from .._separation.strongest import complement, strongest_direction
from .._types import Floats
from .base import (
    PVALUES,
    STATISTICS,
    Criterion,
    Estimate,
    Options,
    Problem,
    check_resamples,
    draw_seed,
)
from .flips import BlockFlips, RowFlips, prepare_flips

_DECAY = 0.6
_STRONG = 8  # From this excess on, all lags together tell a source's direction best.
_HOPELESS = 0.005  # Drawing stops if a significant source would have done better, but for this.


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

    def __init__(self, n_resamples: int = 199) -> None:
        self.n_resamples = n_resamples

    def _check(self, options: Options) -> None:
        check_resamples(self.n_resamples, options.alpha)

    def _describe(self, options: Options) -> str:
        return f"sign-flip test, alpha={options.alpha:g}"

    def _decide(self, problem: Problem) -> Estimate:
        options, seed = problem.options, draw_seed(problem.options)
        flips, coordinates = prepare_flips(problem)
        matrices = remaining = flips.totals(np.ones((1, len(flips))))[0]
        rank, null = len(coordinates), None
        rest, found = np.eye(rank), []
        statistics, pvalues = np.full((2, rank), np.nan)
        for q in range(rank - options.shared_noise):
            observed = _statistics(remaining[None], options.shared_noise)[0]
            # Resamples among more directions are stronger, so beating the old ones is enough.
            if null is None or null.pvalue(observed) >= options.alpha:
                null = self._draw(flips.within(rest), observed, (seed, q), options)
            statistics[q], pvalues[q] = null.excess(observed).max(), null.pvalue(observed)
            if pvalues[q] >= options.alpha:
                break
            excess = null.excess(observed)
            lag_set = -1 if excess[-1] > _STRONG else int(excess.argmax())
            direction = _direction(_less_noise(remaining, problem), lag_set, options.shared_noise)
            others = complement(direction)
            found.append(rest @ direction)
            rest, remaining = rest @ others, others.T @ remaining @ others
        basis = np.column_stack([*found, rest])
        separate = _separate_shared if options.shared_noise else _separate_white
        separation = separate(problem, coordinates @ basis, basis.T @ matrices @ basis, len(found))
        return Estimate(len(found), {STATISTICS: statistics, PVALUES: pvalues}, (), separation)

    def _draw(
        self,
        flips: RowFlips | BlockFlips,
        observed: Floats,
        seed: tuple[int, int],
        options: Options,
    ) -> "_Null":
        """Resample in rounds of fixed sizes, so that n_jobs has no say in when it stops."""
        total, measure = (
            int(self.n_resamples),
            partial(_resample, flips, seed, options.shared_noise),
        )
        null = _Null(np.empty((0, len(observed))), total, options.alpha)
        with progress(f"Sign flips, q={seed[1]}", total, "resample", options.verbose) as advance:
            while not null.settles(observed):
                done = len(null.statistics)
                numbers = range(done, min(max(3 * done, BATCH), total))
                more = map_batches(measure, numbers, options.n_jobs, advance)
                null = _Null(np.concatenate([null.statistics, *more]), total, options.alpha)
        return null


@dataclass(frozen=True)
class _Null:
    """The statistics of the resamples so far: one row each, and one column for each lag_set."""

    statistics: Floats
    n_resamples: int
    alpha: float

    def excess(self, observed: Floats) -> Floats:
        """In standard deviations of the resamples."""
        return (observed - self.statistics.mean(axis=0)) / (self.statistics.std(axis=0) + 1e-6)

    def tail_bound(self, observed: Floats) -> float:
        """A cautious p-value from few resamples, whose mean and spread may be 3 errors out.

        Each lag_set is a maximum, with a tail no longer than Gumbel's.
        """
        error = 3 / np.sqrt(len(self.statistics))
        excess = max(self.excess(observed).max() - error, 0) / (1 + error / np.sqrt(2))
        return float(len(observed) * np.exp(-excess * np.pi / np.sqrt(6) - np.euler_gamma))

    def is_obvious(self, observed: Floats) -> bool:
        return self.tail_bound(observed) < self.alpha and not self.n_reaching(observed)

    def n_reaching(self, observed: Floats) -> int:
        # The data is standardised as one of the resamples, which keeps them exchangeable.
        pooled = np.vstack([observed, self.statistics])
        extremes = ((pooled - pooled.mean(axis=0)) / (pooled.std(axis=0) + 1e-6)).max(axis=1)
        return int(np.sum(extremes[1:] >= extremes[0] - 1e-4))

    def pvalue(self, observed: Floats) -> float:
        if len(self.statistics) < self.n_resamples and self.is_obvious(observed):
            return max(self.tail_bound(observed), 1 / (1 + self.n_resamples))
        pvalue = (1 + self.n_reaching(observed)) / (1 + len(self.statistics))
        return pvalue if len(self.statistics) == self.n_resamples else max(pvalue, self.alpha)

    def settles(self, observed: Floats) -> bool:
        if (count := len(self.statistics)) in (0, self.n_resamples):
            return bool(count)
        reaching = self.n_reaching(observed)
        lost = (1 + reaching) / (1 + self.n_resamples) >= self.alpha
        return (
            lost or bdtrc(reaching - 1, count, self.alpha) < _HOPELESS or self.is_obvious(observed)
        )


def _resample(
    flips: RowFlips | BlockFlips, seed: tuple[int, int], shared_noise: bool, numbers: range
) -> Floats:
    generator = np.random.default_rng([*seed, numbers.start])
    signs = generator.choice([-1.0, 1.0], (len(numbers), len(flips)))
    statistics = _statistics(flips.totals(signs), shared_noise)
    if isinstance(flips, RowFlips) and flips.spiky:
        # Spikes of one sign that meet by chance all add up, which signs mimic less than shuffles.
        shuffled = [flips.shuffled(generator).totals(np.abs(signs[:1]))[0] for _ in numbers]
        return np.maximum(statistics, _statistics(np.array(shuffled), shared_noise))
    return statistics


def _lag_sets(stacks: Floats, shared_noise: bool) -> list[Floats]:
    """A sum of the lags with falling weights; the first 1, 2, 4, ... up to half; and all.

    Most signals live at the first lags, where the others would only add noise, and the most
    common kind has positive autocorrelations that die away. Beside coloured noise it need not,
    and that sum is left out.
    """
    n_lags = stacks.shape[1]
    counts = [*(2**power for power in range(n_lags.bit_length() - 1)), n_lags]
    lag_sets = [stacks[:, :count] for count in counts]
    if not _has_sum(n_lags, shared_noise):
        return lag_sets
    weights = (_DECAY ** np.arange(n_lags)).astype(stacks.dtype)
    return [np.einsum("l,blij->bij", weights, stacks)[:, None], *lag_sets]


def _has_sum(n_lags: int, shared_noise: bool) -> bool:
    return n_lags > 1 and not shared_noise


def _statistics(stacks: Floats, shared_noise: bool) -> Floats:
    if shared_noise:
        size = stacks.shape[-1]
        common = np.einsum("blii->bl", stacks)[..., None, None] / size
        stacks = stacks - common * np.eye(size, dtype=stacks.dtype)
    columns: list[np.ndarray] = []
    for number, lag_set in enumerate(_lag_sets(stacks, shared_noise)):
        if lag_set.shape[1] > 1:
            columns.append(strongest_direction(lag_set)[0])
        else:
            values = np.linalg.eigvalsh(lag_set[:, 0])
            one_sided = number == 0 and _has_sum(stacks.shape[1], shared_noise)
            columns.append(values[:, -1] if one_sided else np.abs(values).max(axis=1))
    return np.column_stack(columns)


def _direction(matrices: Floats, lag_set: int, shared_noise: bool) -> Floats:
    """The direction that a lag_set has found."""
    chosen = _lag_sets(matrices[None], shared_noise)[lag_set]
    if chosen.shape[1] > 1:
        return strongest_direction(chosen, 40)[1][0]
    values, vectors = np.linalg.eigh(chosen[0, 0])
    one_sided = lag_set == 0 and _has_sum(len(matrices), shared_noise)
    return vectors[:, (values if one_sided else np.abs(values)).argmax()]


def _less_noise(matrices: Floats, problem: Problem) -> Floats:
    if not problem.options.shared_noise:
        return matrices
    centre = problem.shared_noise.autocorrelations * np.sqrt(problem.shared_noise.blocks.n_pairs)
    return matrices - centre[:, None, None] * np.eye(matrices.shape[-1])


def _separate_white(problem: Problem, found: Floats, _: Floats, count: int) -> Separation:
    """Uncorrelated sources that span the directions that were found, and then the rest."""
    # Where loud rows were shortened, the polar factor moves the loud directions least.
    left, _, right = np.linalg.svd(found)
    basis, whitening = left @ right, problem.whitening
    rotation = _rotate_apart(basis.T @ whitening.autocovariances @ basis, count, problem.options)
    return Separation(whitening, basis @ rotation.vectors, rotation.n_iter, rotation.converged)


def _separate_shared(problem: Problem, found: Floats, matrices: Floats, count: int) -> Separation:
    excess = (
        _less_noise(matrices, problem) / np.sqrt(problem.shared_noise.blocks.n_pairs)[:, None, None]
    )
    rotation = _rotate_apart(excess, count, problem.options)
    strengths = np.sum(diagonals_in(excess, rotation.vectors) ** 2, axis=0)
    return Separation(
        problem.whitening,
        unit_columns(found @ rotation.vectors),
        rotation.n_iter,
        rotation.converged,
        strengths,
    )


def _rotate_apart(matrices: Floats, count: int, options: Options) -> Rotation:
    """Signals turn only among themselves, so that none can lose its place to a noise."""
    blocks = (matrices[:, :count, :count], matrices[:, count:, count:])
    parts = [find_rotation(block.copy(), options.solver) for block in blocks if block.size]
    vectors, n_iter, converged = zip(*parts, strict=True)
    return Rotation(block_diag(*vectors), max(n_iter), all(converged))

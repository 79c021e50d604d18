"""The default criterion: a sequence of largest-root tests, which finds one signal at a time.

Each test asks whether the directions that are left are all noise (`roots`). Its best direction is
then projected out, and the next test is among the others. docs/method.md gives the formulas.
"""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from itertools import islice, takewhile
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core.criterion import STRATEGIES, Criterion, Estimate
from .._core.separation.noise import NoiseModel
from .._core.separation.rotation import MANY_COLUMNS, energy_basis
from .._core.separation.sources import Separation
from .._core.settings import ROWS_PER_AXIS, Settings
from .._utils.linalg import inverse_root
from .._utils.parallel import one_blas_thread
from .._utils.types import Floats
from .roots import Roots, RootTest, combined_pvalue

# With a p-value below this a signal is plain. All lags together then give its most precise
# direction, while for a weaker one the pattern that found it does.
_PLAIN = 1e-6
_CLIMBING_STEPS = 20  # What an inexact direction leaves behind could pass for a further signal.
_CLEAR = 1e-3  # A p-value that shows a signal, whatever else might be tried.
# An axis is loud if its variance, over the mean of the later ones, exceeds the ratio that chance
# gives independent columns by this factor. Noises of unequal sizes stay below it.
_LOUDNESS = 2.5
_LEAST_LOUDNESS = 4  # The ratio that the first axis of a random square mixture has.

# From the tests of one q, their combined p-value and q, the p-value to go by and its mark.
Check: TypeAlias = Callable[[list[RootTest], float, int], tuple[float, str]]


class Step(NamedTuple):
    """The test of one hypothesis, and the direction that is projected out after it."""

    statistic: float
    pvalue: float
    mark: str  # See `Estimate`.
    direction: Floats  # (r,), in the coordinates of the prepared series
    is_loud: bool = False


class Robust(Criterion):
    _name = "robust"

    def _decide(self, noise: NoiseModel, sobi: Separation, settings: Settings) -> Estimate:
        rank = sobi.whitening.rank
        loud = _loud_axes(noise)
        remaining = _steps(noise, loud, settings.alpha, self._check_of(noise, settings))
        steps: list[Step] = []

        def rejects(q: int) -> bool:
            while len(steps) <= q:
                steps.append(next(remaining))
            return steps[q].pvalue < settings.alpha

        # In large matrices, SciPy's threads would fight with NumPy's.
        with one_blas_thread() if rank >= MANY_COLUMNS else nullcontext():
            count = STRATEGIES[settings.strategy](rank - noise.fewest_noises, rejects)
        statistics, pvalues = np.full((2, rank), np.nan)
        statistics[: len(steps)] = [step.statistic for step in steps]
        pvalues[: len(steps)] = [step.pvalue for step in steps]
        signals = steps[:count]
        are_loud = loud.size and all(step.is_loud for step in signals)
        return Estimate(
            dimension=count,
            results={"statistics_": statistics, "pvalues_": pvalues},
            pvalue_marks={q: step.mark for q, step in enumerate(steps) if step.mark},
            n_axes=loud.shape[1] if are_loud else None,
            span=np.reshape([step.direction for step in signals], (count, rank)).T,
        )

    def _check_of(self, noise: NoiseModel, settings: Settings) -> Check:
        return _by_formula


def signal_directions(noise: NoiseModel, most: int, alpha: float = 0.05) -> Floats:
    """The first signals (r, k) of the forward search, among the whitened columns."""
    steps = islice(_steps(noise, _loud_axes(noise), alpha, _by_formula), most)
    signals = [step.direction for step in takewhile(lambda step: step.pvalue < alpha, steps)]
    directions = noise.prepared.directions
    return directions @ np.reshape(signals, (len(signals), len(directions))).T


def _by_formula(tests: list[RootTest], pvalue: float, q: int) -> tuple[float, str]:
    return pvalue, ""


def _steps(noise: NoiseModel, loud_axes: Floats, alpha: float, check: Check) -> Iterator[Step]:
    """The tests of 0 signals, 1 signal and so on. Each is run only when it is asked for."""
    rank = len(loud_axes)
    rest = RootTest(
        noise.prepared, (noise.data.source or noise.data.moments).lags, noise.colour, np.eye(rank)
    )
    tests = [rest.within(loud_axes), rest] if loud_axes.size else [rest]
    seeks_plain = not loud_axes.size
    pattern: int | None = None
    while n_left := tests[-1].space.shape[1]:
        if seeks_plain:
            plain, rest = _plain_signals(tests[-1], n_left - noise.fewest_noises, alpha)
            yield from plain
            tests = [rest] if plain else tests
            seeks_plain = False
            continue
        q = rank - n_left
        tests = [test for test in tests if test.space.size]
        # Real tables have dozens of like signals. One pattern that rejects by itself spares the
        # eigendecompositions of all others, which could only lower the p-value.
        found = [] if pattern is None else [test.largest_roots(pattern) for test in tests]
        if found and combined_pvalue(found) < min(_CLEAR, alpha):
            pvalue, mark = combined_pvalue(found), "<="
        else:
            found = [test.largest_roots() for test in tests]
            pvalue, mark = check(tests, combined_pvalue(found), q)

        # The loud axes give the more precise direction, if they show the signal at all.
        least = [roots.weighted_pvalues.min() for roots in found]
        which = 0 if least[0] <= max(least[-1], _CLEAR) else len(tests) - 1
        roots = found[which]
        direction = tests[which].space @ _direction(tests[which], roots)
        yield Step(roots.scores[roots.best], pvalue, mark, direction, which < len(tests) - 1)
        pattern = roots.patterns[roots.best]
        # Once the loud axes show no more, any other signals may be plain among all directions.
        seeks_plain = len(tests) > 1 and (which > 0 or tests[0].space.shape[1] == 1)
        tests = [test.without(direction) for test in tests]


def _plain_signals(test: RootTest, most: int, alpha: float) -> tuple[list[Step], RootTest]:
    """The signals that need no search, and the test of the other directions.

    The most autocorrelated directions come from one eigendecomposition. No root is smaller than
    theirs, so their p-values are upper bounds.
    """
    vectors = _likeliest_signals(test)
    roots = test.roots_along(vectors.T)
    is_plain = roots.weighted_pvalues < min(_PLAIN, alpha)
    is_plain[most:] = False
    steps = [
        Step(roots.scores[k], roots.weighted_pvalues[k], "<=", test.space @ vectors[:, k])
        for k in np.flatnonzero(is_plain)
    ]
    return steps, test.within(vectors[:, ~is_plain])


def _likeliest_signals(test: RootTest) -> Floats:
    """An orthonormal basis (r, r) that starts with the most autocorrelated directions.

    In a stream nothing is clipped, and a wild noise can be as autocorrelated by chance as a signal
    is. So where the parts show what chance gives each direction, its strength is relative to that.
    """
    parts = test.series.parts
    if parts is None:
        return energy_basis(test.signal_matrices)[1]
    rank = parts.shape[-1]
    scatter = parts.reshape(-1, rank)
    if_steady = np.eye(rank) * test.series.n_pairs[0] * (rank + 1) / 2
    discount = inverse_root(scatter.T @ scatter + if_steady / 4)
    stacked = (test.signal_matrices @ discount).reshape(-1, rank)
    weakest_first = discount @ np.linalg.eigh(stacked.T @ stacked)[1]
    return np.linalg.qr(weakest_first)[0][:, ::-1]


def _direction(test: RootTest, roots: Roots) -> Floats:
    """That of the best root. For a plain signal, the nearest maximum of the sum of (u'Hu)².

    The climb is the shifted higher-order power iteration. Its first term is the gradient, and the
    second keeps the steps from swinging back and forth.
    """
    direction = roots.vectors[roots.best]
    matrices = test.signal_matrices
    for _ in range(_CLIMBING_STEPS if roots.weighted_pvalues[roots.best] < _PLAIN else 0):
        images = matrices @ direction
        correlations = images @ direction
        direction = correlations @ images + correlations @ correlations / 2 * direction
        direction /= np.linalg.norm(direction)
    return direction


def _loud_axes(noise: NoiseModel) -> Floats:
    """A basis (r, a) of the principal axes that stand well above the later ones, if rows are few.

    With nearly as many directions as rows, some direction of pure noise is as autocorrelated as a
    signal, by chance. But a *loud* signal, which has a large variance in the columns, lies in the
    first few principal axes, and among so few the chance autocorrelations are small.
    """
    variances = noise.data.whitening.variances[::-1]
    n_rows = noise.data.moments.n_complete
    rank = len(variances)
    # Autocorrelated noise has its largest sample variance where it happens to be smoothest.
    if n_rows >= ROWS_PER_AXIS * rank or noise.is_coloured:
        return np.empty((rank, 0))

    most = rank // 3  # More would be too like all directions.
    later_means = (variances.sum() - variances.cumsum()[:most]) / (rank - 1 - np.arange(most))
    by_chance = (1 + np.sqrt(rank / n_rows)) ** 2  # The edge of Marchenko and Pastur's law.
    is_loud = variances[:most] > max(_LOUDNESS * by_chance, _LEAST_LOUDNESS) * later_means
    count = np.flatnonzero(is_loud).max(initial=-1) + 1
    return np.linalg.qr(np.linalg.inv(noise.prepared.directions)[:, rank - count :])[0]

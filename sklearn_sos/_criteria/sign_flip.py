"""The sign-flip test: is the strongest remaining source stronger than chance can make one?

It finds the signals one at a time. `strongest` measures the most autocorrelated direction in each
of the `subspaces`, `flips` gives the same for resamples without autocorrelation, and `sequential`
compares the two. A direction that passes is projected out, and the test goes on among the others.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .._estimate import PVALUES, STATISTICS, Estimate
from .._findings import Finding, doubt
from .._linalg import squared_lengths
from .._messages import progress
from .._parallel import BATCH, map_batches, one_blas_thread
from .._parameters import draw_seed
from .._separation.noise import NoiseModel, Span
from .._sequential import PValue, excess, sequential_pvalue
from .._settings import Settings
from .._types import Floats, Ints
from .criterion import Criterion, check_resamples
from .flips import Flips, RowFlips, prepare_flips
from .strongest import MANY_DIRECTIONS
from .subspaces import Loudness, Subspaces

_NOT_NOISE_EXCESS = 3  # For the sum of squares of the discarded sources: under 1% of noise has it.
_MANY_SIGNALS = 20
_BATCH_NUMBERS = 2**22  # The most numbers in the stacks of one batch of resamples: 16 MB.


class SignFlip(Criterion):
    """The sign-flip test, to pass as an estimator's ``criterion``.

    It finds the most autocorrelated direction, and compares it with what it finds after giving
    each row a random sign. That keeps every change of variance, and destroys autocorrelation.
    With many columns it also looks among the leading principal axes, at one overall level.
    A significant direction is kept as a signal, and the test goes on among the others. So the
    search is always forward, and ``strategy`` plays no part.

    Parameters
    ----------
    n_resamples : int, default=199
        The most resamples for one test; fewer are drawn if the outcome is plain, and at
        most ``3 / alpha`` once 20 signals are found. The least possible p-value,
        ``1 / (1 + n_resamples)``, must be below the estimator's ``alpha``.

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

    def __init__(self, n_resamples: int = 199) -> None:
        self.n_resamples = n_resamples

    def _check(self, settings: Settings) -> None:
        check_resamples(self.n_resamples, settings.alpha)

    def _describe(self, settings: Settings) -> str:
        return f"sign-flip test, alpha={settings.alpha:g}"

    def _find_signals(self, noise: NoiseModel, settings: Settings) -> tuple[Estimate, Span]:
        """Unlike the other criteria it needs no sources, but finds where the signals lie."""
        flips, coordinates = prepare_flips(noise)
        stack = flips.observed()
        with one_blas_thread():  # Between resamples, BLAS's idle threads would spin on their cores.
            loudness = Loudness(noise.data, coordinates, type(noise))
            basis, estimate = self._search(noise, settings, flips, stack, loudness)
            return estimate, Span(coordinates @ basis, basis.T @ stack @ basis, estimate.dimension)

    def _search(
        self, noise: NoiseModel, settings: Settings, flips: Flips, stack: Floats, loudness: Loudness
    ) -> tuple[Floats, Estimate]:
        """The answer, and an orthonormal basis (r, r) that starts with the signals."""
        rank = stack.shape[-1]
        statistics, pvalues = np.full((2, rank), np.nan)
        signals: list[Floats] = []
        doubts: tuple[Finding, ...] = ()
        marks = {}
        n_pairs = noise.data.moments.n_pairs
        all_are_loud = True
        seed = draw_seed(settings.random_state)
        # Bases (r, m) of the directions that are left, and of those that the resamples were among.
        rest = resampled_among = np.eye(rank)
        resampled = np.empty(0)
        for q in range(self._most_signals(rank - noise.fewest_noises)):
            centred = noise.centred(stack[None].astype(np.float32))
            subspaces = loudness.subspaces(rest)
            observed = subspaces.statistics(centred)[0]
            # Among fewer directions a resample's statistics are no larger. So what is significant
            # beside the earlier resamples needs no new ones, and its p-value is an upper bound.
            outcome = self._pvalue(observed, resampled, q, settings) if q else None
            if outcome and outcome.pvalue < settings.alpha:
                outcome = outcome._replace(mark="<=")
            else:
                flips.restrict(resampled_among.T @ rest)
                resampled_among = rest
                outcome, resampled = self._test(observed, flips, subspaces, (seed, q), settings)
            pvalues[q], marks[q] = outcome
            excesses = excess(observed, resampled[:, :-1])
            statistics[q] = excesses.max()
            if outcome.pvalue >= settings.alpha:
                doubts = tuple(_not_noise(centred, resampled[:, -1], noise))
                break
            less_noise: Any = noise.less_noise(stack).astype(np.float32)
            direction, is_loud = subspaces.best_direction(less_noise, excesses, n_pairs)
            all_are_loud &= is_loud
            signals.append(rest @ direction)
            rest = _project_out(rest, direction)
            stack = _project_out(_project_out(stack, direction).swapaxes(1, 2), direction)
        results = {STATISTICS: statistics, PVALUES: pvalues}
        n_axes = loudness.n_loud + len(signals) if all_are_loud else None
        estimate = Estimate(len(signals), results, doubts, pvalue_marks=marks, n_axes=n_axes)
        return np.column_stack([*signals, rest]), estimate

    def _pvalue(
        self, observed: Floats, resampled: Floats, q: int, settings: Settings
    ) -> PValue | None:
        most = max(self._most_resamples(q, settings.alpha), len(resampled))
        return sequential_pvalue(observed, resampled[:, :-1], settings.alpha, most)

    def _most_signals(self, n_possible: int) -> int:
        return n_possible

    def _most_resamples(self, q: int, alpha: float) -> int:
        """After many signals one more hardly matters, and a smaller test has the same level."""
        most = int(self.n_resamples)
        return most if q < _MANY_SIGNALS else min(most, int(np.ceil(3 / alpha)))

    def _test(
        self,
        observed: Floats,
        flips: Flips,
        subspaces: Subspaces,
        seed: tuple[int, int],
        settings: Settings,
    ) -> tuple[PValue, Floats]:
        """Draw resamples until the outcome is plain. Return it, and their rows from `_resample`."""
        measure = partial(_resample, flips, seed, subspaces)
        # Where the arithmetic outweighs the overhead, a round is split between threads.
        is_wide = flips.n_directions >= MANY_DIRECTIONS
        in_threads = is_wide and settings.n_jobs is None
        length = max(_BATCH_NUMBERS // (flips.n_lags * flips.n_directions**2), 1)
        # Among many directions each resample is costly, so the outcome is looked at sooner.
        round_length = BATCH // 2 if is_wide else BATCH
        length = min(length, round_length // 2 if is_wide else round_length)
        numbers = np.arange(self._most_resamples(seed[1], settings.alpha))
        parts = []
        title = f"Sign flips, q={seed[1]}"
        with progress(title, len(numbers), "resample", settings.verbose) as advance:
            for one_round in np.split(numbers, range(round_length, len(numbers), round_length)):
                batches = np.split(one_round, range(length, len(one_round), length))
                parts += map_batches(measure, batches, settings.n_jobs, advance, threads=in_threads)
                outcome = self._pvalue(observed, np.concatenate(parts), seed[1], settings)
                if outcome:
                    break
        assert outcome  # All resamples together always give one.
        return outcome, np.concatenate(parts)


def _resample(flips: Flips, seed: tuple[int, int], subspaces: Subspaces, numbers: Ints) -> Floats:
    """A row for each numbered resample: each statistic, and then the sum of squares."""
    generator = np.random.default_rng([*seed, numbers[0]])
    stacks = subspaces.noise.centred(flips.flipped(generator, len(numbers)))
    statistics = subspaces.statistics(stacks)
    if isinstance(flips, RowFlips) and flips.spiky:
        # Where spikes of one sign meet by chance, their products are all positive. Random signs
        # would let them cancel and a shuffle does not, so the larger statistic counts.
        shuffled = np.array([flips.shuffled(generator) for _ in numbers])
        statistics = np.maximum(statistics, subspaces.statistics(shuffled))
    return np.column_stack([statistics, _sum_of_squares(stacks)])


def _sum_of_squares(stacks: Floats) -> Floats:
    return squared_lengths(stacks.reshape(len(stacks), -1))


def _not_noise(stack: Floats, resampled: Floats, noise: NoiseModel) -> Iterator[Finding]:
    """A doubt, if a centred stack (1, L, m, m) has far larger squares than the resamples (B,)."""
    total = _sum_of_squares(stack)
    n_left = stack.shape[-1]
    beyond = excess(total, resampled[:, None])[0]
    if beyond > _NOT_NOISE_EXCESS:
        yield doubt(
            "weak signals",
            f"None of the {n_left} discarded sources stands out, but together they "
            f"{noise.violation} ({beyond:.1f} standard deviations beyond chance). So they are not "
            "just noise: many weak signals are lost, and summary() shows how much variance.",
            "To keep them, raise n_components, or use SignalReducer to prepare X for a model.",
        )


def _project_out(matrices: Floats, direction: Floats) -> Floats:
    """Multiply matrices (..., m) by a basis (m, m - 1) of all that is orthogonal to a unit vector.

    Householder's reflection I - 2nn' / n'n maps that vector to the first axis, so its other columns
    are such a basis. Applying it takes only one product with a vector.
    """
    normal = direction.copy()
    normal[0] += np.copysign(1, normal[0])
    return matrices[..., 1:] - (matrices @ normal)[..., None] * (2 * normal[1:] / (normal @ normal))

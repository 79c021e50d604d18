"""The sign-flip test: the robust test, with resamples in place of its formula near the level."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._core.criterion import check_resamples
from .._core.separation.noise import NoiseModel
from .._core.separation.prepared import remeasured
from .._core.settings import Settings
from .._utils.messages import progress
from .._utils.parallel import map_resamples
from .._utils.parameters import draw_seed
from .._utils.sequential import PValue, sequential_pvalue
from .._utils.types import Floats
from .robust import Check, Robust
from .roots import RootTest, combined_pvalue

_BATCH = 20  # Resamples between two looks at whether the outcome is plain.
_BORDERLINE = 1 / 50, 5  # The formula's p-value is checked between these multiples of alpha.


class SignFlip(Robust):
    """The sign-flip test, to pass as an estimator's ``criterion``.

    It checks the default test without its formula. Where a p-value is between ``alpha / 50`` and
    ``5 * alpha``, the statistic is compared with those of resamples in which each row has a random
    sign. That keeps every change of variance, and destroys autocorrelation. On a series of over
    32,768 rows or two million values, and under shared noise, the formula always stands.

    Parameters
    ----------
    n_resamples : int, default=199
        The most resamples for one test; fewer are drawn if the outcome is plain. The least possible
        p-value, ``1 / (1 + n_resamples)``, must be below the estimator's ``alpha``.

    Examples
    --------
    >>> from sklearn_sos import SignFlip, SOBIDimension
    >>> from sklearn_sos.datasets import make_mixture
    >>> X, _, _ = make_mixture(300, n_signals=3, n_noises=27, random_state=0)
    >>> SOBIDimension(criterion=SignFlip(999), alpha=0.01).fit(X).n_components_
    3
    """

    _name = "sign_flip"

    def __init__(self, n_resamples: int = 199) -> None:
        self.n_resamples = n_resamples

    def _check(self, settings: Settings) -> None:
        check_resamples(self.n_resamples, settings.alpha)

    def _describe(self, settings: Settings) -> str:
        return f"sign-flip test, {settings.strategy}, alpha={settings.alpha:g}"

    def _check_of(self, noise: NoiseModel, settings: Settings) -> Check:
        if noise.prepared.rows is None:
            return super()._check_of(noise, settings)
        return partial(self._resampled_pvalue, settings, draw_seed(settings.random_state))

    def _resampled_pvalue(
        self, settings: Settings, seed: int, tests: list[RootTest], pvalue: float, q: int
    ) -> PValue:
        low, high = _BORDERLINE
        if not low < pvalue / settings.alpha < high:
            return PValue(pvalue, "")

        most = int(self.n_resamples)
        measure = partial(_resample, tests, (seed, q))
        observed = -np.log([pvalue])
        resampled: list[Floats] = []
        with progress(f"Sign flips, q={q}", most, "resample", settings.verbose) as advance:
            for first in range(0, most, _BATCH):
                numbers = range(first, min(first + _BATCH, most))
                resampled.append(map_resamples(measure, numbers, settings.n_jobs, advance))
                outcome = sequential_pvalue(observed, np.vstack(resampled), settings.alpha, most)
                if outcome:
                    break
        assert outcome  # All resamples together always give one.
        return outcome


def _resample(tests: list[RootTest], seed: tuple[int, int], number: int) -> Floats:
    """Minus the logarithm (1,) of one resample's p-value by the formula."""
    found = [_flipped(test, [*seed, number]).largest_roots() for test in tests]
    return -np.log([combined_pvalue(found)])


def _flipped(test: RootTest, seed: list[int]) -> RootTest:
    rows = test.series.rows
    assert rows is not None
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (len(rows.values), 1))
    flipped = replace(rows, values=rows.values * signs)
    return replace(test, series=remeasured(test.series, flipped, test.lags))

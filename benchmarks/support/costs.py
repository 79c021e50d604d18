"""What the options cost beside the default, and awkward shapes of input beside easy ones."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sklearn_sos import SignalAugmenter, SignalDenoiser, SOBIDimension
from sklearn_sos.datasets import make_mixture
from support.common import median_seconds, seconds

OPTIONS = {
    "Default": {},
    '`criterion="asymptotic"`': {"criterion": "asymptotic"},
    '`noise="shared"`': {"noise": "shared"},
    '`criterion="sign_flip"`': {"criterion": "sign_flip"},
    "`refine=True`": {"refine": True},
}

LAG_SETS = [1, 2, 3, 6, 12, 24, [1, 7], [1, 12], [1, 24], [1, 2, 24], [1, 24, 168], [24, 168]]


def cost_rows() -> Iterator[list[str]]:
    X = make_mixture(15_000, 10, 140, random_state=0)[0]
    spread, close = (peak_bytes(SOBIDimension(lags).fit, X) for lags in (range(4, 401, 4), 100))
    yield [
        "Memory at 15,000 x 150: lags 4, 8, ..., 400 over lags 1 to 100",
        f"{spread / close:.2f}",
    ]

    X, fit = make_mixture(200_000, 5, 15, random_state=0)[0], SOBIDimension([1, 2, 1440]).fit
    labels = np.minimum(np.arange(len(X)) // 10, 10_000)
    broken, whole = median_seconds(partial(fit, X, segments=labels), partial(fit, X))
    name = "Time with lag 1,440: 10,000 segments of 10 rows and one long one, over no segments"
    yield [name, f"{broken / whole:.2f}"]

    X, stream = make_mixture(4000, 30, 276, random_state=0)[0], SOBIDimension()
    times = [seconds(partial(stream.partial_fit, row[None])) for row in X]
    name = "Time of a one-row `partial_fit` at 306 columns: full buffer over empty"
    yield [name, f"{np.median(times[-200:]) / np.median(times[1:201]):.2f}"]


def augment_and_reconcile(X: np.ndarray) -> np.ndarray:
    augmenter = SignalAugmenter()
    wide = augmenter.fit_transform(X)
    slopes = np.linspace(0, 1, wide.shape[1])  # The time does not depend on the forecaster.
    return augmenter.reconcile(wide[-1:] * slopes, wide[1:] - wide[:-1] * slopes)


def option_rows() -> Iterator[list[str]]:
    """Times over the default fit's at two sizes; then time, memory and growth on the long table."""
    short = make_mixture(2000, 3, 7, random_state=0)[0]
    long = make_mixture(1_000_000, 5, 15, random_state=0)[0]
    fits = {name: SOBIDimension(**params).fit for name, params in OPTIONS.items()}
    fits["`SignalDenoiser`"] = SignalDenoiser().fit
    fits["`SignalAugmenter`, with `transform` and `reconcile`"] = augment_and_reconcile
    default = SOBIDimension().fit
    for name, fit in fits.items():
        small = np.divide(*median_seconds(partial(fit, short), partial(default, short), budget=2))
        tasks = partial(fit, long), partial(default, long), partial(fit, long[:100_000])
        own, base, tenth = median_seconds(*tasks)
        ratios = (f"{ratio:.1f}" for ratio in (small, own / base, own / tenth))
        yield [name, *ratios, f"{own:.2f}", f"{peak_bytes(fit, long) / 1e6:.0f}"]

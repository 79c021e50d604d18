"""Simulated mixtures whose sources and mixing are known.

Every function returns ``X, sources, mixing``, with ``X = sources @ mixing.T``. The signals are
the first columns of ``sources``.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from ._utils.parameters import check_choice, check_integer, make_generator
from ._utils.types import Floats, Seed

__all__ = ["make_mixture", "make_paper_setting", "mix_with_noise"]

_Process: TypeAlias = tuple[Sequence[float], Sequence[float]]  # AR and MA coefficients
_BURN_IN = 500  # The slowest process forgets its start by a factor of 1e-23 in so many rows.
_RADIUS = 0.9  # Of the signals' roots: a clear oscillation, which dies away in some 20 rows.


def _long_ma(order: int, frequency: float) -> _Process:
    return (), (0.3 * np.cos(frequency * np.arange(1, order + 1))).tolist()


_MA3: _Process = ((), (0.6, 0.4, 0.2))
_AR2: _Process = ((0.5, -0.3), ())
_ARMA11: _Process = ((0.8,), (-0.2,))
_FOUR_OF_D1: list[_Process] = [
    _AR2,
    ((0.4, -0.2, 0.3), ()),
    _ARMA11,
    ((0.3, -0.2, 0.1), (0.5, 0.3)),
]
_SETTINGS: dict[str, tuple[list[_Process], int]] = {
    "H1": ([_MA3, _AR2, _ARMA11], 2),
    "H2": ([_long_ma(10, 0), _long_ma(15, np.pi / 3), _long_ma(20, 2 * np.pi / 3)], 2),
    "H3": ([_MA3] * 3, 2),
    "D1": ([*_FOUR_OF_D1, _MA3], 5),
    "D2": ([*_FOUR_OF_D1, ((), (0.1,))], 5),
    "D3": ([((), (0.1, 0.1))] * 5, 5),
}


def make_mixture(
    n_samples: int = 1000, n_signals: int = 3, n_noises: int = 5, *, random_state: Seed = None
) -> tuple[Floats, Floats, Floats]:
    """Mix noisy oscillations with Gaussian white noise.

    Each signal is an AR(2) resonance with roots of modulus 0.9. Their frequencies are evenly
    spaced, with periods above 4.4 rows, so that lag 1 alone sees all of them.

    Parameters
    ----------
    n_samples : int, default=1000
        The number of rows.
    n_signals : int, default=3
        The number of autocorrelated sources.
    n_noises : int, default=5
        The number of white sources.
    random_state : int, RandomState, Generator or None, default=None
        Pass an int for the same data every time.

    Returns
    -------
    X : ndarray of shape (n_samples, n_signals + n_noises)
        The observed series.
    sources : ndarray of the same shape
        Standardised sources, signals first.
    mixing : ndarray of shape (n_signals + n_noises, n_signals + n_noises)
        Independent standard normal weights.

    Examples
    --------
    >>> from sklearn_sos.datasets import make_mixture
    >>> X, sources, mixing = make_mixture(500, n_signals=2, n_noises=4, random_state=0)
    >>> X.shape, mixing.shape
    ((500, 6), (6, 6))
    """
    n_signals = check_integer("n_signals", n_signals, 0)
    n_noises = check_integer("n_noises", n_noises, 0 if n_signals else 1)
    generator = make_generator(random_state)
    frequencies = 0.45 * np.pi * (np.arange(n_signals) + 0.5) / max(n_signals, 1)
    processes: list[_Process] = [
        ((2 * _RADIUS * np.cos(f), -(_RADIUS**2)), ()) for f in frequencies
    ]
    sources = _simulate(processes, n_noises, n_samples, generator)
    mixing = generator.standard_normal((sources.shape[1],) * 2)
    return sources @ mixing.T, sources, mixing


def make_paper_setting(
    setting: str, n_samples: int = 1000, *, random_state: Seed = None
) -> tuple[Floats, Floats, Floats]:
    """Draw from a simulation setting of Virta and Nordhausen's section 4.

    The paper names the processes, but gives coefficients only for D3 and for the weak signal of
    D2. The others are our own choice:

    ======= ====== ==========================================================================
    Setting Noises Signals
    ======= ====== ==========================================================================
    H1      2      MA(0.6, 0.4, 0.2), AR(0.5, -0.3), ARMA(0.8; -0.2)
    H2      2      MA(10), MA(15), MA(20): coefficient j is 0.3 cos(jw), w = 0, pi/3, 2pi/3
    H3      2      Three times MA(0.6, 0.4, 0.2)
    D1      5      AR(0.5, -0.3), AR(0.4, -0.2, 0.3), ARMA(0.8; -0.2),
                   ARMA(0.3, -0.2, 0.1; 0.5, 0.3), MA(0.6, 0.4, 0.2)
    D2      5      As D1, with MA(0.1) as the last
    D3      5      Five times MA(0.1, 0.1)
    ======= ====== ==========================================================================

    Parameters
    ----------
    setting : {"H1", "H2", "H3", "D1", "D2", "D3"}
        The H settings have 3 signals, and the D settings 5.
    n_samples : int, default=1000
        The number of rows.
    random_state : int, RandomState, Generator or None, default=None
        Pass an int for the same data every time.

    Returns
    -------
    X : ndarray of shape (n_samples, 5) or (n_samples, 10)
        The observed series, equal to ``sources``.
    sources : ndarray of the same shape
        Standardised Gaussian sources, signals first.
    mixing : ndarray of shape (5, 5) or (10, 10)
        The identity, as in the paper: no estimate of the dimension depends on the mixing.

    Examples
    --------
    >>> from sklearn_sos.datasets import make_paper_setting
    >>> make_paper_setting("D1", 200, random_state=0)[0].shape
    (200, 10)
    """
    processes, n_noises = _SETTINGS[check_choice("setting", setting, _SETTINGS)]
    sources = _simulate(processes, n_noises, n_samples, make_generator(random_state))
    return sources.copy(), sources, np.eye(sources.shape[1])


def mix_with_noise(
    signals: ArrayLike, n_noises: int = 17, *, random_state: Seed = None
) -> tuple[Floats, Floats, Floats]:
    """Hide given signals among heavy-tailed noises, as the paper's section 5 does with sounds.

    Parameters
    ----------
    signals : array-like of shape (n_samples, n_signals)
        The series to hide.
    n_noises : int, default=17
        The number of white sources, each Student's t with 5 degrees of freedom.
    random_state : int, RandomState, Generator or None, default=None
        Pass an int for the same data every time.

    Returns
    -------
    X : ndarray of shape (n_samples, n_signals + n_noises)
        The observed series.
    sources : ndarray of the same shape
        Standardised sources, signals first.
    mixing : ndarray of shape (n_signals + n_noises, n_signals + n_noises)
        Independent weights, uniform between 0 and 1.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_sos.datasets import mix_with_noise
    >>> tone = np.sin(np.arange(1000) / 5).reshape(-1, 1)
    >>> mix_with_noise(tone, n_noises=4, random_state=0)[0].shape
    (1000, 5)
    """
    given = check_array(signals, dtype=np.float64, ensure_min_samples=2, input_name="signals")
    if not np.ptp(given, axis=0).all():
        raise ValueError("A column of signals is constant, so it cannot be standardised. Drop it.")
    generator = make_generator(random_state)
    noises = generator.standard_t(5, (len(given), check_integer("n_noises", n_noises, 0)))
    sources = _standardised(np.hstack([given, noises]))
    mixing = generator.random((sources.shape[1],) * 2)
    return sources @ mixing.T, sources, mixing


def _simulate(
    processes: Sequence[_Process], n_noises: int, n_samples: int, generator: np.random.Generator
) -> Floats:
    from scipy.signal import lfilter  # Slow to import, and needed nowhere else.

    n_samples = check_integer("n_samples", n_samples, 2)
    series = generator.standard_normal((_BURN_IN + n_samples, len(processes) + n_noises))
    for column, (ar, ma) in enumerate(processes):
        series[:, column] = lfilter([1, *ma], [1, *(-value for value in ar)], series[:, column])
    return _standardised(series[_BURN_IN:])


def _standardised(series: Floats) -> Floats:
    centred = series - series.mean(axis=0)
    centred /= centred.std(axis=0)
    return centred

"""What recordings go through before anyone analyses them. Each acts on all columns alike."""

from collections.abc import Callable

import numpy as np
from scipy import signal

N_ROWS = 3000


def band_pass(X: np.ndarray, low: float = 0.05, high: float = 0.5) -> np.ndarray:
    return signal.sosfiltfilt(signal.butter(4, (low, high), "bandpass", output="sos"), X, axis=0)


def filled_weekends(X: np.ndarray) -> np.ndarray:
    days = np.arange(len(X))
    return X[days // 7 * 5 + np.minimum(days % 7, 4)]


def upsampled(X: np.ndarray) -> np.ndarray:
    times = np.arange(len(X))
    return np.column_stack([np.interp(times / 3, times, column) for column in X.T])


def centred_epochs(X: np.ndarray) -> np.ndarray:
    epochs = X.reshape(-1, 30, X.shape[1])
    return (epochs - epochs.mean(axis=1, keepdims=True)).reshape(X.shape)


def moving_mean(X: np.ndarray, length: int) -> np.ndarray:
    return signal.lfilter(np.ones(length) / length, 1, X, axis=0)


FILTERS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "None": lambda X: X,
    "AR(0.9)": lambda X: signal.lfilter([1], [1, -0.9], X, axis=0),
    "Running total": lambda X: X.cumsum(axis=0),
    "Difference": lambda X: np.diff(X, axis=0),
    "Mean of 5 rows": lambda X: moving_mean(X, 5),
    "Zero-phase band-pass": band_pass,
    "Weekends filled forward": filled_weekends,
    "Threefold linear upsampling": upsampled,
    "Centred epochs of 30 rows": centred_epochs,
    "Band-pass, stored as float32": lambda X: band_pass(X, 0.02, 0.3).astype(np.float32),
    "Band-pass, stored with 4 decimals": lambda X: band_pass(X).round(4),
    "Narrow band-pass": lambda X: band_pass(X, 0.1, 0.2),
    "FIR low-pass": lambda X: signal.lfilter(signal.firwin(101, 0.4), 1, X, axis=0),
    "Notch": lambda X: signal.filtfilt(*signal.iirnotch(0.4, 10), X, axis=0),
    "Mean of 24 rows": lambda X: moving_mean(X, 24),
    "Difference over 12 rows": lambda X: X[12:] - X[:-12],
    "Running total, twice": lambda X: X.cumsum(axis=0).cumsum(axis=0),
}

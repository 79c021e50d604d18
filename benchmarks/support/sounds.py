"""Three sounds for the paper's data example: read from WAV files, or synthesised."""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.io import wavfile
from scipy.signal import chirp, lfilter

N_SAMPLES = 10_000


def load_sounds(paths: Sequence[Path]) -> np.ndarray:
    """The first 10,000 samples of three WAV files, or of the three in one folder."""
    if not paths:
        return synthesise_sounds()
    if len(paths) == 1 and paths[0].is_dir():
        paths = sorted(path for path in paths[0].iterdir() if path.suffix.lower() == ".wav")
    if len(paths) != 3:
        raise SystemExit(f"Pass three WAV files, or a folder with three; found {len(paths)}.")
    return np.column_stack([_read_wav(path) for path in paths])


def synthesise_sounds() -> np.ndarray:
    """A siren, a low chord and a vowel, at 8 kHz."""
    rng, seconds = np.random.default_rng(0), np.arange(N_SAMPLES) / 8000
    siren = chirp(seconds, 1200, seconds[-1], 1500)
    chord = sum(np.sin(2 * np.pi * pitch * seconds) for pitch in (131, 165, 196))
    pulses = (np.arange(N_SAMPLES) % 67 == 0) + 0.05 * rng.normal(size=N_SAMPLES)
    vowel = lfilter([1], [1, -1.9 * np.cos(2 * np.pi * 700 / 8000), 0.95**2], pulses)
    return np.column_stack([siren, chord, vowel])


def _read_wav(path: Path) -> np.ndarray:
    try:
        samples = wavfile.read(path)[1]
    except (OSError, ValueError, struct.error) as error:
        raise SystemExit(f"Cannot read {path}: {error}. Pass an uncompressed WAV file.") from error
    if len(samples) < N_SAMPLES:
        raise SystemExit(
            f"{path} has {len(samples):,} samples. Pass one with {N_SAMPLES:,} or more."
        )
    mono = samples[:N_SAMPLES].astype(float).reshape(N_SAMPLES, -1).mean(axis=1)
    if not np.ptp(mono):
        raise SystemExit(f"{path} is silent for its first {N_SAMPLES:,} samples. Trim its start.")
    return mono

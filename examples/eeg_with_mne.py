"""
Clean a band-passed recording with MNE
======================================

A band-pass filter colours the noise, so ``noise="shared"`` is needed to find the signals. The
recording is simulated: three rhythms among 13 noises. It needs the ``mne`` extra.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np
from sklearn.base import clone

from sklearn_sos import SOBIDimension, SourcesDisplay
from sklearn_sos.datasets import make_mixture

mne.set_log_level("ERROR")
X, sources, mixing = make_mixture(12_000, n_signals=3, n_noises=13, random_state=0)
info = mne.create_info(16, sfreq=160, ch_types="eeg")
X[5000:5200] *= 30  # Someone moved.
raw = mne.io.RawArray(1e-6 * X.T, info).filter(2, 45)
raw = raw.set_annotations(mne.Annotations(onset=30, duration=4, description="BAD_movement"))

# %%
# MNE puts channels first, so transpose. The bad stretch becomes a gap, which the fit skips.

rows = raw.get_data(reject_by_annotation="NaN").T
sobi = SOBIDimension(noise="shared", refine=True, nan_policy="omit").fit(rows)
print(f"{sobi.n_components_} signals in {sobi.n_features_in_} channels")
display = SourcesDisplay.from_estimator(sobi, rows[:800], sources=range(5), times=raw.times[:800])


# %%
# ``transform`` maps single rows, so it applies to the bad stretch too. Remove either all the
# noise, or one source, as you would an artefact.


def without_noise(data: np.ndarray) -> np.ndarray:
    return sobi.inverse_transform(sobi.transform(data.T)).T


denoised = raw.copy().apply_function(without_noise, channel_wise=False)
cleaned = raw.copy().apply_function(lambda x: sobi.remove_sources(x.T, [0]).T, channel_wise=False)

truth = mne.io.RawArray(1e-6 * mixing[:, :3] @ sources[:, :3].T, info).filter(2, 45)
for name, version in (("before", raw), ("after", denoised)):
    error = (version.get_data(tmax=29) - truth.get_data(tmax=29)).std()
    print(f"Noise {name}: {1e6 * error:.2f} microvolts")

# %%
# Epochs are stacked along time, with one label for each.

epochs = mne.make_fixed_length_epochs(raw, duration=1, preload=True).apply_baseline((None, None))
n_epochs, n_channels, n_times = epochs.get_data().shape
stacked = epochs.get_data().transpose(0, 2, 1).reshape(-1, n_channels)
labels = np.repeat(np.arange(n_epochs), n_times)

by_epoch = clone(sobi).fit(stacked, segments=labels)
kept = by_epoch.inverse_transform(by_epoch.transform(stacked))
shaped = kept.reshape(n_epochs, n_times, n_channels).transpose(0, 2, 1)
denoised_epochs = epochs.copy().apply_function(lambda _: shaped, channel_wise=False)
print(f"{by_epoch.n_components_} signals in {n_epochs} epochs")
plt.show()

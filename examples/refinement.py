"""
Cleaner sources with refine=True
================================

Three signals are mixed with seven noises. Smooth signals are correlated by chance, and SOBI, which
forces its sources to be uncorrelated, mixes them. ``refine=True`` brings them back.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from sklearn_sos import SOBIDimension

rng, rows = np.random.default_rng(0), np.arange(1000)
drift = lfilter([1], [1, -1.9, 0.903], rng.normal(size=1000))
beats = lfilter([1], [1, -1.5, 0.6], (rows % 47 == 0) + 0.01 * rng.normal(size=1000))
plateaus = np.tanh(8 * np.sin(rows / 25)) + 0.03 * rng.normal(size=1000)
signals = np.column_stack([drift, beats, plateaus])
signals = (signals - signals.mean(axis=0)) / signals.std(axis=0)

X = np.hstack([signals, rng.normal(size=(1000, 7))]) @ rng.normal(size=(10, 10))

# %%
# Sources come in any order and sign, so each is matched to the signal that it is most like.
versions = {"True": signals}
for name, refine in (("SOBI", False), ("Refined", True)):
    sobi = SOBIDimension(refine=refine)
    found = sobi.fit_transform(X)
    found = (found - found.mean(axis=0)) / found.std(axis=0)
    correlations = signals.T @ found / len(X)
    best = np.abs(correlations).argmax(axis=1)
    versions[name] = found[:, best] * np.sign(correlations[range(3), best])
    unexplained = np.mean(1 - correlations[range(3), best] ** 2)
    print(f"{name} sources leave {unexplained:.2%} of the true signals' variance unexplained")

figure, panels = plt.subplots(
    3, 3, figsize=(10, 5), sharex=True, sharey="col", layout="constrained"
)
for (name, version), row, colour in zip(versions.items(), panels, ("0.3", "C1", "C0"), strict=True):
    for panel, series in zip(row, version.T, strict=True):
        panel.plot(series[:400], color=colour, linewidth=0.9)
        panel.set_yticks([])
    row[0].set_ylabel(name, fontsize="large")
for panel, title in zip(panels[0], ("Drift", "Beats", "Plateaus"), strict=True):
    panel.set_title(title)
figure.supxlabel("row")
plt.show()

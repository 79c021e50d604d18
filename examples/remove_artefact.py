"""
Remove an artefact
==================

Mains hum and eye blinks reach all eight sensors of a simulated recording. Each is one source, so
subtracting those two sources cleans every sensor, and leaves all else as it was.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import kurtosis

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import make_mixture

rng, rows = np.random.default_rng(0), np.arange(4000)  # 160 rows a second.
clean = make_mixture(4000, n_signals=3, n_noises=3, random_state=0)[0] @ rng.normal(size=(6, 8))
hum = 5 * np.sin(2 * np.pi * 50 * rows / 160)
blinks = 25 * np.convolve(rng.random(4000) < 0.005, np.hanning(40), "same")
X = clean + np.column_stack([hum, blinks - blinks.mean()]) @ rng.normal(size=(2, 8))

sobi = SOBIDimension(refine=True).fit(X)

# %%
# You would usually pick the sources from a ``SourcesDisplay``. Here the hum is the one whose
# autocorrelations are those of 50 Hz, and the blinks are the one with the heaviest tail.
of_hum = np.cos(2 * np.pi * 50 * sobi.lags_ / 160)
artefacts = [np.argmax(of_hum @ sobi.autocorrelations_), kurtosis(sobi.transform(X)).argmax()]
cleaned = sobi.remove_sources(X, artefacts)

before, after = (np.var(version - clean) for version in (X, cleaned))
print(f"Variance of the artefacts: {before:.3f} before, {after:.3f} after")

figure, panels = plt.subplots(3, 2, figsize=(9, 5), sharex=True, sharey="row", layout="constrained")
for sensor, row in enumerate(panels):
    for panel, version in zip(row, (X, cleaned), strict=True):
        panel.plot(rows[:640] / 160, version[:640, sensor], linewidth=0.7)
    row[0].set_ylabel(f"sensor {sensor}")
panels[0, 0].set_title("Before")
panels[0, 1].set_title("After")
figure.supxlabel("seconds")
plt.show()

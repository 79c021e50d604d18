"""
Denoise a recording
===================

Six columns mix three signals with three noises. Mapping only the signals back removes the noise
from every column.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import r2_score

from sklearn_sos import SignalDenoiser
from sklearn_sos.datasets import make_mixture

X, sources, mixing = make_mixture(600, n_signals=3, n_noises=3, random_state=0)
clean = sources[:, :3] @ mixing[:, :3].T

denoised = SignalDenoiser().fit_transform(X)

before, after = (np.mean((version - clean) ** 2) for version in (X, denoised))
print(f"Mean squared noise: {before:.3f} before, {after:.3f} after")
kept = r2_score(X, denoised, multioutput="raw_values")
print("Share of each column's variance that is kept:", kept.round(2))

# %%
# These are the three columns that lose the most.
figure, panels = plt.subplots(3, 2, figsize=(9, 5), sharex=True, sharey="row", layout="constrained")
for column, row in zip(np.argsort(kept), panels, strict=False):
    for panel, version in zip(row, (X, denoised), strict=True):
        panel.plot(clean[:120, column], color="0.7", linewidth=4, label="without noise")
        panel.plot(version[:120, column], color="C0", linewidth=1)
    row[0].set_ylabel(f"column {column}")
panels[0, 0].set_title("Before")
panels[0, 1].set_title("After")
panels[0, 1].legend(loc="upper right")
figure.supxlabel("row")
plt.show()

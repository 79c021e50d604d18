"""
A few common factors in a wide table
====================================

Each of 40 columns is a mixture of three common factors, plus an autocorrelated part of its own. So
nearly every source is a signal. ``max_rank="factors"`` looks only at what the columns share.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from sklearn_sos import SOBIDimension

rng = np.random.default_rng(0)
shocks = rng.normal(size=(3, 600))
factors = np.column_stack(
    [
        lfilter([1], [1, -0.97], shocks[0]),  # A slow drift.
        lfilter([1], [1, -1.7, 0.9], shocks[1]),  # A cycle of about 14 rows.
        lfilter([1], [1, -0.5], shocks[2]),  # A short memory.
    ]
)
factors /= factors.std(axis=0)
own_parts = lfilter([0.8], [1, -0.6], rng.normal(size=(600, 40)), axis=0)
X = factors @ rng.normal(size=(3, 40)) + own_parts

sobi = SOBIDimension(refine=True, max_rank="factors").fit(X)
print(sobi.summary())

# %%
# Each source is one of the factors, up to its sign.

_, panels = plt.subplots(3, sharex=True, figsize=(9, 5), layout="constrained")
for factor, panel in zip(factors.T, panels, strict=True):
    correlations = [np.corrcoef(factor, source)[0, 1] for source in sobi.transform(X).T]
    best = np.abs(correlations).argmax()
    print(f"Source {best} has the correlation {abs(correlations[best]):.2f} with its factor.")
    panel.plot(factor - factor.mean(), color="0.7", linewidth=3, label="true factor")
    panel.plot(
        np.sign(correlations[best]) * sobi.transform(X)[:, best], linewidth=0.8, label="source"
    )
    panel.set(ylabel=f"source {best}", xlim=(0, 300))
panels[0].legend(ncols=2)
panels[-1].set_xlabel("row")
plt.show()

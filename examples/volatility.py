"""
Sources whose variance clusters
===============================

Ten series of returns mix two sources that have calm and wild spells with eight steady noises, half
of which have heavy tails. Nothing is autocorrelated, so SOBI sees only noise.
``VolatilityDimension`` finds the two.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

from sklearn_sos import DimensionWarning, SOBIDimension, SourcesDisplay, VolatilityDimension

rng = np.random.default_rng(0)
volatile = rng.normal(size=(3000, 2))
variance = np.ones(2)
for row in volatile:  # A GARCH(1, 1) model: a large value raises the variance of those after it.
    row *= np.sqrt(variance)
    variance = 0.02 + 0.13 * row**2 + 0.85 * variance
noises = np.hstack([rng.normal(size=(3000, 4)), rng.standard_t(5, size=(3000, 4))])
X = np.hstack([volatile, noises]) @ rng.normal(size=(10, 10))

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DimensionWarning)  # It would warn that it keeps nothing.
    sobi = SOBIDimension().fit(X)
print(f"SOBI finds {sobi.n_components_} signals.")

model = VolatilityDimension().fit(X)
print(model.summary())
correlations = np.corrcoef(volatile.T, model.transform(X).T)[:2, 2:]
print("The true sources correlate with ours at", np.abs(correlations).max(axis=1).round(3))

# %%
# The sizes of the kept sources' values are autocorrelated. Those of the others are not, whether
# their tails are heavy or not.
SourcesDisplay.from_estimator(model, X, sources=range(5))
plt.show()

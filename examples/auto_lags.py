"""
Let the data choose the lags
============================

Two of three signals in these hourly rows remember only yesterday or last week. At lags 1 to 6 they
look like noise, and are discarded. ``lags="auto"`` finds the lags at which they show.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from sklearn_sos import SOBIDimension

rng = np.random.default_rng(0)
sources = rng.normal(size=(3000, 8))
for number, lag in enumerate([1, 24, 168]):
    sources[:, number] = lfilter([1], [1, *[0] * (lag - 1), -0.5], sources[:, number])
X = sources @ rng.normal(size=(8, 8))

# These signals are strong, so a strict level loses none, and keeps chance from adding one.
for lags in (6, "auto"):
    sobi = SOBIDimension(lags, alpha=0.001, refine=True).fit(X)
    print(f"lags={lags!r}: lags_ is {sobi.lags_.tolist()}, signals found: {sobi.n_components_}")

_, panel = plt.subplots(figsize=(9, 3.5), layout="constrained")
shown = range(1, 200)
for number, signal in enumerate(sobi.transform(X).T):
    correlations = [signal[lag:] @ signal[:-lag] / len(X) for lag in shown]
    panel.plot(shown, correlations, label=f"signal {number}")
panel.set(xlabel="lag", ylabel="autocorrelation")
panel.legend()
plt.show()

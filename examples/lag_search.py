"""
Find a seasonal lag
===================

Choose lags with no target: one of the two signals shows only at lag 24.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from sklearn_sos import SOBIDimension

rng = np.random.default_rng(0)
sources = rng.normal(size=(3000, 6))
sources[:, 0] = lfilter([1, 0.8], [1], sources[:, 0])  # Remembers the last hour.
sources[:, 1] = lfilter([1], [1, *[0] * 23, -0.6], sources[:, 1])  # Remembers yesterday.
X = sources @ rng.normal(size=(6, 6))

candidates = [1, 6, [24], [1, 24]]
sobi = SOBIDimension(refine=True)
search = GridSearchCV(sobi, {"lags": candidates}, cv=TimeSeriesSplit()).fit(X)

scores = search.cv_results_["mean_test_score"]
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for lags, score in zip(candidates, scores, strict=True):
    found = sobi.set_params(lags=lags).fit(X).n_components_
    print(f"lags={lags!s:8} log-likelihood per row {score:.3f}, signals found: {found}")
    left.plot(f"{lags}\n{found} found", score, "o", color="C0", markersize=9)
print("Best:", search.best_params_)
left.set(xlabel="lags", ylabel="held-out log-likelihood per row", title="The search", xmargin=0.15)

for number, signal in enumerate(search.transform(X).T):
    correlations = [signal[lag:] @ signal[:-lag] / len(X) for lag in range(1, 31)]
    right.plot(range(1, 31), correlations, ".-", label=f"signal {number}")
right.set(xlabel="lag", ylabel="autocorrelation", title="What the best lags find")
right.legend()
plt.show()

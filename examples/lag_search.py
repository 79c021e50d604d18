"""
Find a seasonal lag
===================

Choose lags with no target: one of the two signals shows only at lag 24.
"""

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
search = GridSearchCV(SOBIDimension(), {"lags": candidates}, cv=TimeSeriesSplit()).fit(X)

for lags, score in zip(candidates, search.cv_results_["mean_test_score"], strict=True):
    found = SOBIDimension(lags).fit(X).n_components_
    print(f"lags={lags!s:8} log-likelihood per row {score:.3f}, signals found: {found}")
print("Best:", search.best_params_)

"""
Forecast, then reconcile
========================

Forecast 15 columns with one autoregression each. Then do the same with signals and principal
components added, and reconcile those forecasts.
"""

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima_process import arma2ma

from sklearn_sos import SignalAugmenter
from sklearn_sos.datasets import make_mixture

HORIZON, N_COLUMNS = 6, 15
X, _, _ = make_mixture(1500, n_signals=5, n_noises=10, random_state=0)

# %%
# At each origin, everything is fitted on the rows before it. The first columns of the wide table
# are those of X, so their forecasts are the ones to beat.
errors = {"Each column alone": [], "Reconciled": []}
for today in range(1000, 1500, 10):
    history, truth = X[:today], X[today : today + HORIZON]
    augmenter = SignalAugmenter()
    models = [AutoReg(column, 4).fit() for column in augmenter.fit_transform(history).T]
    forecasts = np.column_stack([model.forecast(HORIZON) for model in models])
    # The error k steps ahead is a weighted sum of the last k one-step errors.
    weights = [arma2ma([1, *-model.params[1:]], [1], HORIZON) for model in models]
    residuals = [
        np.column_stack(
            [np.convolve(m.resid, w[:k], "valid") for m, w in zip(models, weights, strict=True)]
        )
        for k in range(1, HORIZON + 1)
    ]
    errors["Each column alone"].append(forecasts[:, :N_COLUMNS] - truth)
    errors["Reconciled"].append(augmenter.reconcile(forecasts, residuals) - truth)

# %%
_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
for name, values in errors.items():
    by_horizon = np.mean(np.square(values), axis=(0, 2))
    print(f"{name}: {by_horizon.round(2)}")
    ax.plot(range(1, HORIZON + 1), by_horizon, "o-", label=name)
ax.set(xlabel="Steps ahead", ylabel="Mean squared error")
ax.legend()
plt.show()

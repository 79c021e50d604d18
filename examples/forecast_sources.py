"""The paper's use: unmix, forecast each source on its own, and map the forecasts back."""

import numpy as np
from statsmodels.tsa.ar_model import AutoReg

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import make_mixture

HORIZON = 3


def forecast_each_column(history: np.ndarray) -> np.ndarray:
    return np.column_stack([AutoReg(column, 4).fit().forecast(HORIZON) for column in history.T])


X, _, _ = make_mixture(1500, n_signals=5, n_noises=10, random_state=0)

errors = {"each source": [], "each column": []}
for today in range(1000, 1500, 5):
    history, truth = X[:today], X[today : today + HORIZON]
    sobi = SOBIDimension(min_components=1).fit(history)
    forecast = sobi.inverse_transform(forecast_each_column(sobi.transform(history)))
    errors["each source"].append(forecast - truth)
    errors["each column"].append(forecast_each_column(history) - truth)

print(
    f"{sobi.n_components_} models in place of {X.shape[1]}. Mean squared error, 1 to 3 steps ahead:"
)
for name, values in errors.items():
    print(f"  autoregression on {name}:", np.mean(np.square(values), axis=(0, 2)).round(2))

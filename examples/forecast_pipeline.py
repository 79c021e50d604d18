"""
A regressor that sees the signals' past
=======================================

Forecast one column of a data frame from the recent rows of a denoised table, reduced by PCA. A
search picks the lags of the decomposition, with no look at the future. The baselines show how much
of the result is the denoiser's. The noises here are as loud as the signals, which misleads PCA.
Where they are quieter, PCA does as well by itself. A ridge on all columns needs neither.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_sos import SignalDenoiser
from sklearn_sos.datasets import make_mixture

values, _, _ = make_mixture(1500, n_signals=4, n_noises=8, random_state=0)
frame = pd.DataFrame(values, pd.date_range("2020", periods=1500)).add_prefix("sensor_")

# %%
# Today's sensors predict tomorrow's ``sensor_0``. The last 500 days are kept for the final check.
X, y = frame.iloc[:-1], frame["sensor_0"].shift(-1).iloc[:-1]
past, future = slice(None, -500), slice(-500, None)


def with_history(rows: object) -> pd.DataFrame:
    """Each row beside the two before it. The first row stands in for those that it lacks."""
    return pd.DataFrame(rows).shift([0, 1, 2]).bfill()


def regressor(*steps: object) -> object:
    return make_pipeline(*steps, FunctionTransformer(with_history), RidgeCV())


# %%
# Inside the pipeline, the signals are learnt from each training fold alone.
grid = {"signaldenoiser__decomposition__lags": [1, 3, 12, [1, 7]]}
search = GridSearchCV(regressor(SignalDenoiser(), PCA(4)), grid, cv=TimeSeriesSplit(3))
models = {
    "denoised, then PCA(4)": search,
    "PCA(4) alone": regressor(PCA(4)),
    "all columns": regressor(),
    "its own past": regressor(FunctionTransformer(lambda rows: rows[["sensor_0"]])),
}
for name, model in models.items():
    forecasts = model.fit(X[past], y[past]).predict(X)
    print(f"R² on the last 500 days, {name}: {r2_score(y[future], forecasts[future]):.3f}")

# %%
# The model needs three rows of history. So to forecast tomorrow, pass the last three days, and
# take the last prediction.
print(f"Tomorrow's sensor_0 should be {search.predict(frame[-3:])[-1]:.2f}")

# %%
_, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
days = y[future].index[-90:]
ax.plot(days, y[days], color="0.7", linewidth=4, label="sensor_0")
for name in ("denoised, then PCA(4)", "PCA(4) alone"):
    ax.plot(days, models[name].predict(X)[-90:], label=name)
ax.set_title("Forecasts one day ahead")
ax.legend(ncols=3)
plt.show()

"""
A regressor that sees the signals' past
=======================================

Forecast one column of a data frame from its own past and that of the signals. A search picks
the lags of the decomposition, with no look at the future.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_sos import SignalAugmenter
from sklearn_sos.datasets import make_mixture

_, sources, mixing = make_mixture(1500, n_signals=4, n_noises=26, random_state=0)
values = (sources * ([1] * 4 + [0.2] * 26)) @ mixing.T  # Quieter noises than signals.
frame = pd.DataFrame(values, pd.date_range("2020", periods=1500)).add_prefix("sensor_")

# %%
# Today's sensors predict tomorrow's ``sensor_0``. The last 500 days are kept for the final check.
X, y = frame.iloc[:-1], frame["sensor_0"].shift(-1).iloc[:-1]
past, future = slice(None, -500), slice(-500, None)


def with_history(rows: pd.DataFrame) -> pd.DataFrame:
    """Each row beside the two before it. The first row stands in for those that it lacks."""
    return rows.shift([0, 1, 2]).bfill()


def history_of(pattern: str) -> object:
    columns = make_column_selector(pattern)
    return make_column_transformer((FunctionTransformer(with_history), columns))


# %%
# Inside the pipeline, the signals are learnt from each training fold alone.
augmenter = SignalAugmenter(n_principal=0).set_output(transform="pandas")
pipeline = make_pipeline(augmenter, history_of("^sensor_0$|^signal"), RidgeCV())
grid = {"signalaugmenter__decomposition__lags": [1, 3, 12, [1, 7]]}
search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(3)).fit(X[past], y[past])
print("Best parameters:", search.best_params_)

alone = make_pipeline(history_of("^sensor_0$"), RidgeCV()).fit(X[past], y[past])
print(f"R² on the last 500 days, with the signals: {search.score(X[future], y[future]):.3f}")
print(f"R² on the last 500 days, its own past only: {alone.score(X[future], y[future]):.3f}")

# %%
_, ax = plt.subplots(figsize=(9, 3.5), layout="constrained")
days = y[future].index[-90:]
ax.plot(days, y[days], color="0.7", linewidth=4, label="sensor_0")
ax.plot(days, alone.predict(X)[-90:], color="C1", label="from its own past")
ax.plot(days, search.predict(X)[-90:], color="C0", label="with the signals")
ax.set_title("Forecasts one day ahead")
ax.legend(ncols=3)
plt.show()

"""Forecast one column of a DataFrame, tuning the lags and alpha without a look at the future."""

import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import make_mixture


def with_history(rows: np.ndarray) -> pd.DataFrame:
    """Each row beside the two before it. Rows before the first count as the mean, which is 0."""
    return pd.DataFrame(rows).shift([0, 1, 2]).fillna(0)


_, sources, mixing = make_mixture(1500, n_signals=4, n_noises=26, random_state=0)
values = (sources * np.repeat([1, 0.2], [4, 26])) @ mixing.T  # Quieter noises than signals.
frame = pd.DataFrame(values, pd.date_range("2020", periods=1500)).add_prefix("sensor_")

# Today's sensors predict tomorrow's sensor_0. The last 500 days are kept for the final check.
X, y = frame.iloc[:-1], frame["sensor_0"].shift(-1).iloc[:-1]
past, future = slice(None, -500), slice(-500, None)

# Inside the pipeline, the unmixing is learnt from each training fold alone.
pipeline = make_pipeline(
    SOBIDimension(min_components=1), FunctionTransformer(with_history), RidgeCV()
)
grid = {"sobidimension__lags": [1, 3, 12, [1, 7]], "sobidimension__alpha": [0.001, 0.05]}
search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(3)).fit(X[past], y[past])

print("Best parameters:", search.best_params_)
print("\n".join(search.best_estimator_[0].summary().splitlines()[:8]), "\n...")

unreduced = make_pipeline(StandardScaler(), FunctionTransformer(with_history), RidgeCV())
unreduced.fit(X[past], y[past])
print(f"R² on the last 500 days, from the signals:    {search.score(X[future], y[future]):.3f}")
print(f"R² on the last 500 days, from all 30 sensors: {unreduced.score(X[future], y[future]):.3f}")

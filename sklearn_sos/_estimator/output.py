"""``set_output`` for a transformer with more than one kind of output.

scikit-learn wraps ``transform`` alone, and asks for the column names in a second call, by when
another thread may have changed them. Here values and names are wrapped together.
"""

from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import TransformerMixin


class OutputMixin(TransformerMixin):
    _container: str | None = None

    def set_output(self, *, transform: str | None = None) -> Any:
        """Have both transforms return "default" arrays, or "pandas" or "polars" frames."""
        self._container = transform or self._container
        return super().set_output(transform=transform)

    def __sklearn_clone__(self) -> Any:
        copy = super().__sklearn_clone__()
        return copy.set_output(transform=self._container) if self._container else copy

    def _as_output(self, values: Any, X: Any, names: list[str]) -> Any:
        container = self._container or get_config()["transform_output"]
        if container == "default":
            return values
        return _Named(np.asarray(values), names).set_output(transform=container).transform(X)


class _Named(TransformerMixin):
    """Finished values, for scikit-learn to put in a frame with the index of X."""

    def __init__(self, values: Any, names: list[str]) -> None:
        self.values, self.names = values, names

    def transform(self, X: Any) -> Any:
        return self.values

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        return np.array(self.names, dtype=object)

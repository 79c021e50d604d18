"""The fitted state of an estimator: one value, which is swapped for another and never edited."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from sklearn import get_config
from sklearn.base import TransformerMixin

from .._input.times import Position
from .._messages import Names
from .._moments.stream import Stream
from .solution import Solution

Value = TypeVar("Value")
_WRITERS: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()  # Locks cannot be pickled or cloned.


class Answer:
    """A solution, the reason why there is none yet, or a function that finds out on first use."""

    def __init__(self, value: Solution | str | Callable[[], Solution | str]) -> None:
        self._value, self._lock = value, threading.RLock()

    def get(self) -> Solution | str:
        with self._lock:
            if callable(self._value):
                self._value = self._value()
            return self._value


@dataclass(frozen=True)
class State:
    names: Names
    position: Position
    stream: Stream | None  # None if the columns were too many to measure.
    answer: Answer  # For exactly the rows in this stream, so it cannot go stale.


def writing(estimator: Any) -> Any:
    """The lock that makes changes of state take turns. Readers need none."""
    return _WRITERS.setdefault(estimator, threading.RLock())


class Fitted(Generic[Value]):
    """Declares an attribute that is read from the estimator's solution."""

    def __init__(self, name: str = "") -> None:
        self._name, self.__doc__ = name, None

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, estimator: Any, owner: type | None = None) -> Value:
        attributes = {self._name: self} if estimator is None else estimator._solution().attributes
        if self._name not in attributes:
            raise AttributeError(f"The criterion of this fit gives no {self._name}.")
        return attributes[self._name]  # type: ignore[return-value]

    def __set__(self, estimator: Any, value: Value) -> None:
        """As with PCA, a user may flip or rescale ``components_`` and ``mixing_``."""
        with writing(estimator):
            solution = estimator._solution()
            solution = replace(solution, attributes={**solution.attributes, self._name: value})
            estimator._state = replace(estimator._state, answer=Answer(solution))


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

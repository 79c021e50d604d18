"""What all estimators share: state that changes in one step, new rows, pickles and ``set_output``.

A fit computes everything first, and then swaps in all its attributes at once. A method that reads
them first takes a snapshot. So another thread can never make it pair one fit with another.
"""

import threading
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._compat.estimators import upgrade_estimator
from .._input.columns import FiniteCheck, check_columns
from .._input.containers import with_nulls_like
from .._input.dask import read_rows
from .._utils.messages import Names
from .._utils.parameters import check_choice
from .._utils.stored import FORMAT, Plain, packed, unpacked

Self = TypeVar("Self", bound="AtomicMixin")
_LOCKS: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()  # Locks cannot be pickled or cloned.


class AtomicMixin:
    """Lets any number of threads use an estimator while another refits it.

    It goes before scikit-learn's classes among an estimator's bases.
    """

    n_features_in_: int
    nan_policy: str
    _names: Names
    _container: str | None = None  # What ``set_output`` has asked for.
    _stored_kinds: ClassVar[dict[str, type]] = {}  # The attributes that hold a dataclass.
    _instead_of_imputing: ClassVar[str | None] = ""  # The advice, or None if it can impute.

    def _writing(self) -> Any:
        """The lock that makes changes of state take turns. Readers need none."""
        return _LOCKS.setdefault(self, threading.RLock())

    def _commit(self, attributes: dict[str, Any], outdated: Iterable[str] = ()) -> None:
        """Set all of a fit's attributes at once, and drop the ``outdated`` ones."""
        with self._writing():
            kept = self.__dict__.copy()
            if "n_features_in_" in attributes:
                kept.pop("feature_names_in_", None)
            for name in outdated:
                kept.pop(name, None)
            self.__dict__ = kept | attributes

    def _snapshot(self: Self) -> Self:
        """A shallow copy, which later fits leave as it is."""
        snapshot = object.__new__(type(self))
        snapshot.__dict__ = self.__dict__.copy()
        return snapshot

    def _fitted(self: Self) -> Self:
        """A snapshot that has all fitted attributes, or else a ``NotFittedError``."""
        snapshot = self._snapshot()
        check_is_fitted(snapshot)
        return snapshot

    def _read(self, X: Any) -> Any:
        """New rows, which must have the columns of the fit."""
        rows = read_rows(X)
        check_columns(self, self._names, X, rows.shape[1])
        return rows

    def _nan_policy(self) -> str:
        advice = self._instead_of_imputing
        policies = ("raise", "omit", "impute") if advice is None else ("raise", "omit")
        return check_choice("nan_policy", self.nan_policy, policies, advice or "")

    def _finite_check(self, names: Names | None = None) -> FiniteCheck:
        """For columns of those names, or else for the fitted ones."""
        names = self._names if names is None else names
        can_impute = self._instead_of_imputing is None
        return FiniteCheck(names, self._nan_policy() != "raise", can_impute=can_impute)

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super(AtomicMixin, self._snapshot()).__getstate__()
        attributes = dict(state)
        self._pack(attributes)
        return {**attributes, "_format": FORMAT}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        attributes, version = upgrade_estimator(type(self), stored)
        self._unpack(attributes, version)
        super().__setstate__(attributes)  # type: ignore[misc]

    def _pack(self, attributes: Plain) -> None:
        """Replace those of the attributes that are not plain values; see `stored`."""
        for name in attributes.keys() & self._stored_kinds:
            attributes[name] = packed(attributes[name])

    def _unpack(self, attributes: Plain, version: int) -> None:
        """The reverse. A subclass first hands the attributes of an earlier format to `_compat`."""
        for name in attributes.keys() & self._stored_kinds:
            attributes[name] = unpacked(self._stored_kinds[name], attributes[name])

    @available_if(lambda self: isinstance(self, TransformerMixin))  # type: ignore[untyped-decorator]
    def set_output(self, *, transform: str | None = None) -> Any:
        """Have every transform return "default" arrays, or "pandas" or "polars" frames."""
        self._container = transform or self._container
        if hasattr(super(), "set_output"):  # Where scikit-learn wraps fit_transform, it must agree.
            super().set_output(transform=transform)  # type: ignore[misc]
        return self

    def _as_output(self, values: Any, X: Any, names: Callable[[], Any]) -> Any:
        """The values in the container that ``set_output`` asks for.

        scikit-learn would wrap ``transform`` alone, and ask for the column names in a second
        call, by when another thread may have changed them.
        """
        container = self._container or get_config()["transform_output"]
        if container == "default":
            return values
        named = _Named(np.asarray(values), names()).set_output(transform=container)
        return with_nulls_like(X, named.transform(X))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        # A wrapper has the policy of its decomposition. Tags must not fail on a bad parameter.
        policy = getattr(getattr(self, "decomposition", self), "nan_policy", None)
        tags.input_tags.allow_nan = isinstance(policy, str) and policy != "raise"
        if tags.transformer_tags:
            tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __sklearn_clone__(self) -> Any:
        copy = super().__sklearn_clone__()  # type: ignore[misc]
        return copy.set_output(transform=self._container) if self._container else copy


class _Named(TransformerMixin):
    """Finished values, for scikit-learn to put in a frame with the index of X."""

    def __init__(self, values: Any, names: Any) -> None:
        self.values = values
        self.names = names

    def transform(self, X: Any) -> Any:
        return self.values

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        return np.array(self.names, dtype=object)

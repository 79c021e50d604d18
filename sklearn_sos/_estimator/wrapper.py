"""What the wrappers share: an inner estimator, for which None stands for a default."""

from typing import Any, ClassVar

from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin, clone

from .._utils.findings import Severity, WarningContext
from .base import BaseDimension
from .state import AtomicMixin


def with_inner_default(
    wrapper: object, params: dict[str, Any], name: str, default: object
) -> dict[str, Any]:
    """The arguments of ``set_params``, with ``default`` for a None that nested ones refer to."""
    is_nested = any(given.startswith(f"{name}__") for given in params)
    if is_nested and params.get(name, getattr(wrapper, name)) is None:
        return params | {name: default}
    return params


class DecompositionWrapper(
    AtomicMixin, OneToOneFeatureMixin, TransformerMixin, BaseEstimator, auto_wrap_output_keys=None
):  # type: ignore[call-arg]
    """A transformer that fits a clone of a decomposition, and builds its output from that."""

    __metadata_request__fit = {"segments": True}  # noqa: RUF012

    decomposition: BaseDimension | None
    decomposition_: BaseDimension
    _least_severity: ClassVar[Severity]  # Of the faults that reach its output.

    @staticmethod
    def _default_decomposition() -> BaseDimension:
        raise NotImplementedError

    def set_params(self, **params: Any) -> Any:
        """Set parameters, nested ones of the default decomposition included."""
        params = with_inner_default(self, params, "decomposition", self._default_decomposition())
        return super().set_params(**params)

    def _warning_context(self) -> WarningContext:
        return WarningContext(type(self).__name__, self._least_severity, "decomposition__")

    def _fit_decomposition(self, X: Any, segments: Any) -> BaseDimension:
        given = self._default_decomposition() if self.decomposition is None else self.decomposition
        if not isinstance(given, BaseDimension):
            raise TypeError(
                "decomposition must be None, a SOBIDimension() or an AMUSEDimension(); got "
                f"{given!r}."
            )
        return clone(given).fit(X, segments=segments)

"""Second-order separation: SOBI and AMUSE with tests of the signal dimension, for scikit-learn."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import datasets, inspection, metrics
    from ._amuse import AMUSEDimension
    from ._core.separation.joint_diagonalize import joint_diagonalize
    from ._criteria.bootstrap import Bootstrap
    from ._criteria.ladle import Ladle
    from ._criteria.sign_flip import SignFlip
    from ._denoiser import SignalDenoiser
    from ._forecasting.augmenter import SignalAugmenter
    from ._forecasting.display import ForecastDisplay
    from ._forecasting.forecaster import SignalForecaster
    from ._reducer.estimator import SignalReducer
    from ._sobi import SOBIDimension
    from ._utils.messages import DimensionWarning
    from ._volatility.estimator import VolatilityDimension
    from .inspection._displays import DimensionDisplay, LoadingsDisplay, SourcesDisplay

__version__ = "0.6.0"

__all__ = [
    "AMUSEDimension",
    "Bootstrap",
    "DimensionDisplay",
    "DimensionWarning",
    "ForecastDisplay",
    "Ladle",
    "LoadingsDisplay",
    "SOBIDimension",
    "SignFlip",
    "SignalAugmenter",
    "SignalDenoiser",
    "SignalForecaster",
    "SignalReducer",
    "SourcesDisplay",
    "VolatilityDimension",
    "datasets",
    "inspection",
    "joint_diagonalize",
    "metrics",
]

_MODULES = {
    "AMUSEDimension": "._amuse",
    "Bootstrap": "._criteria.bootstrap",
    "DimensionDisplay": ".inspection._displays",
    "DimensionWarning": "._utils.messages",
    "ForecastDisplay": "._forecasting.display",
    "Ladle": "._criteria.ladle",
    "LoadingsDisplay": ".inspection._displays",
    "SOBIDimension": "._sobi",
    "SignFlip": "._criteria.sign_flip",
    "SignalAugmenter": "._forecasting.augmenter",
    "SignalDenoiser": "._denoiser",
    "SignalForecaster": "._forecasting.forecaster",
    "SignalReducer": "._reducer.estimator",
    "SourcesDisplay": ".inspection._displays",
    "VolatilityDimension": "._volatility.estimator",
    "joint_diagonalize": "._core.separation.joint_diagonalize",
}


def __getattr__(name: str) -> Any:
    """Import on first use. A joblib worker then starts without scikit-learn, a second sooner."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _MODULES:
        return getattr(import_module(_MODULES[name], __name__), name)
    return import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

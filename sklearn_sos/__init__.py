"""Second-order separation: SOBI and AMUSE with tests of the signal dimension, for scikit-learn."""

import sys

from . import datasets, inspection, metrics
from ._amuse import AMUSEDimension
from ._compat.paths import provide_old_modules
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

__version__ = "0.7.0"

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


# A pickle names each class by its module, which must stay where it is.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
provide_old_modules(sys.modules[__name__])

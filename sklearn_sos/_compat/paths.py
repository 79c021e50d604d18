"""The modules in which pickles before format 7 look for the public classes."""

import sys
from types import ModuleType

_OLD_MODULES = (
    "_amuse",
    "_augmenter",
    "_criteria.bootstrap",
    "_criteria.ladle",
    "_criteria.sign_flip",
    "_forecasting.augmenter",
    "_forecasting.forecaster",
    "_reducer.estimator",
    "_sobi",
    "_volatility.estimator",
    "_wrappers",
    "_wrappers.augmenter",
    "_wrappers.denoiser",
    "_wrappers.forecaster",
)


def provide_old_modules(package: ModuleType) -> None:
    """Let each that is gone stand for the package itself, which has all public classes."""
    for name in _OLD_MODULES:
        sys.modules.setdefault(f"{package.__name__}.{name}", package)

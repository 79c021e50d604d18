"""SOBI and AMUSE with tests of the signal dimension, as scikit-learn transformers."""

from . import datasets, metrics
from ._amuse import AMUSEDimension
from ._augmenter import SignalAugmenter
from ._criteria.bootstrap import Bootstrap
from ._criteria.ladle import Ladle
from ._criteria.sign_flip import SignFlip
from ._displays import DimensionDisplay, SourcesDisplay
from ._separation.joint_diagonalize import joint_diagonalize
from ._sobi import SOBIDimension
from ._warnings import DimensionWarning

__version__ = "0.1.0"

__all__ = [
    "AMUSEDimension",
    "Bootstrap",
    "DimensionDisplay",
    "DimensionWarning",
    "Ladle",
    "SOBIDimension",
    "SignFlip",
    "SignalAugmenter",
    "SourcesDisplay",
    "datasets",
    "joint_diagonalize",
    "metrics",
]

"""Plots of a fit, after scikit-learn's Display conventions."""

from .dimension import DimensionDisplay
from .loadings import LoadingsDisplay
from .sources import SourcesDisplay

__all__ = ["DimensionDisplay", "LoadingsDisplay", "SourcesDisplay"]

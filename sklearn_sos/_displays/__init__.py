"""Plots of a fit, after scikit-learn's Display conventions."""

from .dimension import DimensionDisplay
from .forecast import ForecastDisplay
from .sources import SourcesDisplay

__all__ = ["DimensionDisplay", "ForecastDisplay", "SourcesDisplay"]

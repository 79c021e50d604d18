"""The method behind ``inspection.source_stability``: refits on halves, and their comparison."""

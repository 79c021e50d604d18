"""The warnings about the data."""

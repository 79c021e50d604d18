"""The warnings about the data, each with its detector beside its message."""

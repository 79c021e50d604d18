"""``warm_start=True``: sources that follow those of the last fit."""

"""``refine=True``: the sources again, by maximum likelihood."""

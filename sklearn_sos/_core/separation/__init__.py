"""From whitened rows to sources: the rotation, the model of the noise, and the prefilter."""

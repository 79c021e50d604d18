"""The estimators that wrap a decomposition: the denoiser, the augmenter and the forecaster."""

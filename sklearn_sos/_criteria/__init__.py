"""The criteria that decide how many sources are signals. `table` lists them.

Nothing is imported here, so that joblib's workers can load `resamples` without scikit-learn.
"""

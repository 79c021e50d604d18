"""``nan_policy="impute"``: a step before the usual path, which fills each row from itself."""

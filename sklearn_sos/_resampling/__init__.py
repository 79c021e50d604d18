"""What joblib's workers run. It imports no scikit-learn, so that they start quickly."""

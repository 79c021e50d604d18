"""What the estimators share: base classes, fitted attributes, score, summary and stream."""

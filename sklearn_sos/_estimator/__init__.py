"""What both estimators share: base class, settings, solution, stored form, score and summary."""

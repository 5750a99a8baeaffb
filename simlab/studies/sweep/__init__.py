"""`simlab sweep`: how estimators fare as one thing after another is varied."""

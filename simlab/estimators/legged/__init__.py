"""The estimators for robots."""

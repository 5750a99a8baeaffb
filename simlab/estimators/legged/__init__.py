"""The built-in estimators for legged robots. docs/estimators.md compares them."""

"""Sensitivity analysis (`simlab sweep`), which varies one parameter at a time."""

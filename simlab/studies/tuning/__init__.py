"""Fit the parameters of an estimator to data (`simlab tune` and `--tune`)."""

"""invariant-kio, the default estimator for robots."""

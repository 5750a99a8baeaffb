"""Finding an estimator, feeding it samples, and running it."""

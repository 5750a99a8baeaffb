"""Running the stages one after another: Monte Carlo and replay."""

"""Fitting a tuning to data: its keys, the cases, the loss and the search."""

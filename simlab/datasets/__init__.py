"""Generate datasets of labelled recordings from a specification, and load them for training."""

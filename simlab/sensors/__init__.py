"""Sensor models, which turn ground truth into noisy measurements."""

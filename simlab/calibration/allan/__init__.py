"""Identify the noise of sensors at rest from their Allan deviation (IEEE Std 952)."""

"""Estimation of the time offsets and extrinsics between the streams of a log."""

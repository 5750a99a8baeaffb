"""Calibration from logs: time offsets, sensor noise, robots and inertial suits."""

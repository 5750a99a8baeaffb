"""Calibration from logs: time offsets, IMU noise and inertial suits."""

"""The calibration of a robot's encoders and IMU from its logs."""

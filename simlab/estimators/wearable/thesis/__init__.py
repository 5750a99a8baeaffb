"""The thesis's estimator for humans: an EKF for the base, fed by inverse kinematics and contacts."""

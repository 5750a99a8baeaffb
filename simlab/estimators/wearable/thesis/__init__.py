"""The thesis's estimator for humans: inverse kinematics and vertex contacts feed a base EKF."""

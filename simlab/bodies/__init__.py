"""Models of robots and humans: reading them, reducing them, and their kinematics."""

"""Compare estimated trajectories with ground truth, and score their accuracy and consistency."""

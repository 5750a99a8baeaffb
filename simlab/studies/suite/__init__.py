"""The benchmark suite: its stages from easy to hard, and the comparison with a baseline."""

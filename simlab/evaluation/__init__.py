"""Trajectory + Truth → Scores."""

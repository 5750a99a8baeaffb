"""Scenario → Truth, by PyBullet or by ideal playback."""

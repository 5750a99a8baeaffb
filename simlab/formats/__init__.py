"""Recordings and logs on disk."""

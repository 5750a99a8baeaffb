"""Plumbing that knows nothing about robots: files, configuration, compilation."""

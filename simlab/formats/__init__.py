"""File formats: recordings, trajectory files and text tables, and the cleaning of what they hold."""

"""Find the cause of a failed verdict by repeating runs with one thing changed."""

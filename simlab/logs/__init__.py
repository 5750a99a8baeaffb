"""Real logs: their log maps, readers, preprocessing, sanity checks and time alignment."""

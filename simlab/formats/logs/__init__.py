"""Real logs: their maps, and the containers that they come in."""

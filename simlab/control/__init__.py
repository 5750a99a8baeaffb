"""Controllers, and what they see and command. Nothing here knows the physics engine."""

"""The optional physics engine, MuJoCo."""

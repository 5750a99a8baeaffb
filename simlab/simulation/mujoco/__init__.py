"""The second engine, MuJoCo."""

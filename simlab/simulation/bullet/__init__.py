"""The default engine, PyBullet, which also draws for the other."""

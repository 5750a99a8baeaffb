"""The default physics engine, PyBullet, which also renders the simulations of MuJoCo."""

"""`invariant-kio`, the default estimator for robots. docs/invariant-kio.md explains it.

`filter` has the filter itself. `imu_model`, `contact_model`, `slip` and `level_floor` are its parts.
"""

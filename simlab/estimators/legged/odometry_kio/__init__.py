"""`invariant-kio-odometry`, which extends `invariant-kio` with delayed lidar or visual odometry."""

"""The compiled core that the extended Kalman filters (EKFs) share.

The modules build on each other in this order:

- `algebra` has the covariance algebra on 3×3 blocks, and `simd` its vectorised inner loops.
- `state` has the state, the three definitions of its error, and the retraction.
- `prediction` propagates the state and the covariance with the IMU.
- `anchors`, `point_feet` and `landmarks` are the measurement models.
- `loop` is the per-sample loop of the published filters, and `buffers` has its arrays.
- `filter` wraps a compiled loop in the estimator interface.

Compiled code cannot allocate. It works in place on preallocated arrays, and it holds small vectors
and matrices in the tuples of `simlab.lie.fixed`. In equations, S(u) is the skew-symmetric matrix
of u, and a hat marks an estimate.
"""

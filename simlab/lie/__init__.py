"""The Lie groups SO(3), SE(3) and SE_k(3).

`so3`, `se3` and `sek3` take and return NumPy arrays. `angles` converts rotations to and from
quaternions and Euler angles, and `averaging` computes means. `fixed` and `kernels` work on tuples,
for use inside compiled filters.
"""

from simlab.lie import se3, sek3, so3

__all__ = ["se3", "sek3", "so3"]

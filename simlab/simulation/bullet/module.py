"""The `pybullet` module, imported without the build date that it prints on standard error."""

import os

_stderr = os.dup(2)
try:
    with open(os.devnull, "w") as _null_device:
        os.dup2(_null_device.fileno(), 2)
    import pybullet
finally:
    os.dup2(_stderr, 2)
    os.close(_stderr)

__all__ = ["pybullet"]

"""Independent random streams that all derive from one seed."""

import zlib

import numpy as np


def random_stream(seed: int, *labels: int | str) -> np.random.Generator:
    """Return the random generator for one purpose, such as `random_stream(seed, run, "imu")`.

    A stream depends only on the seed and its own labels, so adding a stream changes no other. The
    labels are part of the released behaviour: changing one changes the numbers that users get.
    """
    key = tuple(zlib.crc32(label.encode()) if isinstance(label, str) else label for label in labels)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))

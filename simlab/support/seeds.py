"""All randomness comes from one seed, through a child per run and per purpose."""

import zlib

import numpy as np


def random_stream(seed: int, *path: int | str) -> np.random.Generator:
    """The stream at `path`, e.g. `(run, "imu")`. No stream depends on which others exist."""
    key = tuple(zlib.crc32(part.encode()) if isinstance(part, str) else part for part in path)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))

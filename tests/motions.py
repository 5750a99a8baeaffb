"""Provide synthetic motions, and parameters that shorten the human scenarios."""

import numpy as np

from simlab.lie import so3
from simlab.records.motion import Motion


def random_motion(seed, count=5):
    rng = np.random.default_rng(seed)
    p, phi, v = rng.normal(size=(3, count, 3))
    return Motion(p, so3.exp(0.5 * phi), v, 0 * v)


SHORT_HUMAN = {
    "human-squat": {"repeats": 1},
    "human-swing": {"duration": 4},
    "human-march": {"steps": 2},
    "human-walk": {"distance": 0.6},
}

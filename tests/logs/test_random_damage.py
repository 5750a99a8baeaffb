"""However a log is damaged, its score stays near the clean one, or simlab warns or refuses it."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from tabled import Tables, said

import simlab

# Each function damages the tables to an extent from 0 to 1, and returns a pattern for its warning.


def late_start(tables, name, extent, rng):
    tables.remove(name, -np.inf, 5 * extent)
    return rf"\[{name}\] starts"


def early_end(tables, name, extent, rng):
    tables.remove(name, tables[name][-1, 0] - 5 * extent, np.inf)
    return rf"\[{name}\] ends"


def gap(tables, name, extent, rng):
    tables.remove(name, start := rng.uniform(0.5, 4), start + 2 * extent)
    return rf"\[{name}\] has .*gap"


def lost_samples(tables, name, extent, rng):
    first, value = rng.integers(len(tables[name]) - 100), rng.choice([0, np.nan])
    tables[name][first : first + 1 + int(99 * extent), 1:] = value
    return rf"\[{name}\] is lost"


def offset(tables, name, extent, rng):
    tables[name][:, 0] += rng.choice([-1, 1]) * extent
    return "time_offset_s|late|early"


def rotated_world(tables, name, extent, rng):
    rotation = Rotation.from_rotvec(np.pi * extent * Rotation.random(None, rng).apply([1, 0, 0]))
    tables.turn_world(rotation.as_euler("xyz", degrees=True))
    return "world_rpy_deg"


def rotated_markers(tables, name, extent, rng):
    rotation = Rotation.from_rotvec(np.pi * extent * Rotation.random(None, rng).apply([1, 0, 0]))
    tables.move_markers(rotation.as_euler("xyz", degrees=True))
    return "marker_rpy_deg"


def wrong_unit(tables, name, extent, rng):
    part, size = {
        "imu": [(np.s_[1:4], 9.81), (np.s_[4:], 57.3)],
        "encoders": [(np.s_[1:], 57.3), (np.s_[13:], 57.3)],
        "feet": [(np.s_[1:], 9.81), (np.s_[1:], 1000)],
        "truth": [(np.s_[1:4], 100), (np.s_[1:4], 1000)],
    }[name][rng.integers(2)]
    tables[name][:, part] *= size ** rng.choice([-1.0, 1.0])
    return "unit"


DAMAGES = [
    rotated_world,
    rotated_markers,
    wrong_unit,
    offset,
    lost_samples,
    late_start,
    early_end,
    gap,
]
STREAMS = ["imu", "encoders", "feet", "truth"]
# The errors that a rotation of 0.7° adds. A smaller one is within a real calibration's error.
NEAR = {"rotation_deg": 0.7, "tilt_deg": 0.7, "position_m": 0.006, "velocity_mps": 0.01}


def unreported_error(tables, clean, damages, seed):
    """Return the scores and warnings if the scores are wrong and no warning names the damage."""
    rng = np.random.default_rng(seed)
    names = [DAMAGES[kind](tables, name, extent, rng) for kind, name, extent in sorted(damages)]
    try:
        result = tables.replay()
    except simlab.InputError:
        return None
    ate = result[0].ate
    near = ate and all(ate[key] < clean[key] + margin for key, margin in NEAR.items())
    return None if near or re.search("|".join(names), said(result)) else (ate, result.warnings)


one_damage = st.tuples(
    st.integers(0, len(DAMAGES) - 1),
    st.sampled_from(STREAMS),
    st.floats(-2.5, 0).map(lambda exponent: 10**exponent),
)


@pytest.mark.sweep
@pytest.mark.parametrize("examples", [6, 15, 40])
def test_damage_that_changes_the_score_is_always_reported(turning_walk, clean, tmp_path, examples):
    @settings(max_examples=examples, derandomize=True, deadline=None, database=None)
    @given(st.lists(one_damage, min_size=1, max_size=3), st.integers(0, 1000))
    def check(damages, seed):
        assert unreported_error(Tables(turning_walk, tmp_path), clean, damages, seed) is None

    check()

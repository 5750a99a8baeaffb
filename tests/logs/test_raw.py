"""Joining channels that have stamps of their own."""

import numpy as np
import pytest

from simlab.formats.raw_stream import RawStream, merge_streams


def stream(key, milliseconds):
    """Each reading is its own stamp."""
    stamps = np.array(milliseconds)
    return RawStream(stamps * 10**6, str, {key: stamps[:, None]})


@pytest.mark.parametrize(("causal", "expected"), [(True, [1, 11, 21]), (False, [11, 21, 31])])
def test_a_sensor_gives_its_latest_reading_and_a_truth_its_nearest(causal, expected):
    found = merge_streams([stream("first", [10, 20, 30]), stream("other", [1, 11, 21, 31])], causal)
    assert found.values["first"][:, 0].tolist() == [10, 20, 30]
    assert found.values["other"][:, 0].tolist() == expected

"""Merging of channels that have different timestamps."""

import numpy as np
import pytest

from simlab.formats.raw_stream import RawStream, merge_streams


def stream(key, milliseconds):
    """Return a stream in which each value equals its timestamp."""
    stamps = np.array(milliseconds)
    return RawStream(stamps * 10**6, str, {key: stamps[:, None]})


@pytest.mark.parametrize(("causal", "expected"), [(True, [1, 11, 21]), (False, [11, 21, 31])])
def test_a_causal_merge_takes_the_latest_sample_and_any_other_the_nearest(causal, expected):
    merged = merge_streams(
        [stream("first", [10, 20, 30]), stream("other", [1, 11, 21, 31])], causal
    )
    assert merged.values["first"][:, 0].tolist() == [10, 20, 30]
    assert merged.values["other"][:, 0].tolist() == expected

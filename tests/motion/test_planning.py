import pytest

import simlab
from simlab.errors import UnreachableError


def test_an_unreachable_plan_is_reported_with_its_time():
    with pytest.raises(UnreachableError, match=r"unreachable for icub at t = \d") as caught:
        simlab.record("walking", parameters={"step_length": 0.5})
    assert 0 < caught.value.time < 3

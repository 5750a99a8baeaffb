import numpy as np
import pytest
from motions import random_motion
from numpy.testing import assert_allclose
from scipy.linalg import logm

from simlab.lie import sek3, so3
from simlab.records.conventions import Convention
from simlab.records.motion import Motion


def test_invariant_errors_are_matrix_logarithms():
    estimate, truth = random_motion(0)[0], random_motion(1)[0]
    Y, X = (sek3.element(m.rotation, m.position, m.velocity) for m in (estimate, truth))
    left, right = (
        c.error(estimate, truth) for c in (Convention.LEFT_INVARIANT, Convention.RIGHT_INVARIANT)
    )
    assert_allclose(sek3.hat(left), logm(np.linalg.inv(Y) @ X), atol=1e-9)
    assert_allclose(sek3.hat(right), logm(X @ np.linalg.inv(Y)), atol=1e-9)


@pytest.mark.parametrize("convention", Convention)
def test_conversion_between_conventions_matches_a_small_error(convention):
    e, small = random_motion(2), np.random.default_rng(3).normal(scale=1e-6, size=9)
    truth = Motion(
        e.position + small[:3], so3.exp(small[3:6]) @ e.rotation, e.velocity + small[6:], e.velocity
    )
    assert_allclose(convention.error(e, truth), convention.from_world(e) @ small, atol=1e-10)
    assert_allclose(convention.to_world(e) @ convention.from_world(e), [np.eye(9)] * 5, atol=1e-12)

"""Tests of the Lie groups against SciPy's matrix functions and against finite differences."""

import numpy as np
import pytest
from conftest import sweep
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm, logm
from scipy.spatial.transform import Rotation

from simlab.errors import InputError
from simlab.lie import angles, se3, sek3, so3

GROUPS = pytest.mark.parametrize(
    ("group", "size"),
    [(so3, 3), (se3, 6), (sek3, 9), *sweep((sek3, 15))],
    ids=["SO3", "SE3", "SE23", "SE43"],
)
EDGES = [0.0, 1e-12, 1e-7, 1e-3, 0.1999, 0.2001, np.pi - 1e-3, np.pi - 1e-7]
cases = given(seed=st.integers(0, 2**32), angle=st.sampled_from(EDGES) | st.floats(0, 3.14))
quick = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def tangent(size, seed, angle):
    xi = np.random.default_rng(seed).normal(size=size)
    phi = xi[:3] if size == 3 else xi[3:6]
    phi *= angle / np.linalg.norm(phi)
    return xi


@GROUPS
@quick
@cases
def test_exp_and_log_match_the_matrix_functions(group, size, seed, angle):
    xi = tangent(size, seed, angle)
    element = expm(group.hat(xi))
    assert_allclose(group.exp(xi), element, atol=1e-12)
    assert_allclose(group.log(element), xi, atol=1e-10)
    assert_allclose(group.inverse(element), np.linalg.inv(element), atol=1e-12)
    if angle < 3.1:  # logm itself loses its accuracy near π
        assert_allclose(group.hat(group.log(element)), logm(element).real, atol=1e-7)


@GROUPS
@quick
@cases
def test_adjoint_is_conjugation(group, size, seed, angle):
    element, other = group.exp(tangent(size, seed, angle)), tangent(size, seed + 1, 0.7)
    conjugated = element @ group.hat(other) @ np.linalg.inv(element)
    assert_allclose(group.hat(group.adjoint(element) @ other), conjugated, atol=1e-11)


@GROUPS
@quick
@cases
def test_jacobians_match_finite_differences(group, size, seed, angle):
    xi, direction = tangent(size, seed, angle), tangent(size, seed + 1, 1.0)
    step = 1e-5 * direction
    slope = (expm(group.hat(xi + step)) - expm(group.hat(xi - step))) / 2e-5
    undo = expm(group.hat(-xi))
    left, right = group.left_jacobian(xi), group.right_jacobian(xi)
    assert_allclose(group.hat(left @ direction), slope @ undo, atol=1e-7)
    assert_allclose(group.hat(right @ direction), undo @ slope, atol=1e-7)
    assert_allclose(group.left_jacobian_inverse(xi) @ left, np.eye(size), atol=1e-11)
    assert_allclose(group.right_jacobian_inverse(xi) @ right, np.eye(size), atol=1e-11)


@pytest.mark.parametrize("axis", [*np.eye(3), np.array([0.6, 0.0, -0.8])])
def test_log_is_exact_for_a_rotation_by_pi(axis):
    half_turn = 2 * np.outer(axis, axis) - np.eye(3)
    assert_allclose(np.abs(so3.log(half_turn)), np.pi * np.abs(axis), atol=1e-12)


def test_quaternions_and_euler_angles_match_scipy():
    rotations = Rotation.random(200, np.random.default_rng(0))
    matrices = rotations.as_matrix()
    assert_allclose(angles.from_quaternion_xyzw(rotations.as_quat()), matrices, atol=1e-12)
    assert_allclose(angles.to_quaternion_xyzw(matrices), rotations.as_quat(True), atol=1e-12)
    assert_allclose(angles.from_rpy(rotations.as_euler("xyz")), matrices, atol=1e-12)
    assert_allclose(angles.to_rpy(matrices), rotations.as_euler("xyz"), atol=1e-10)
    locked = angles.from_rpy([0.3, np.pi / 2, -1.0]).round(15)
    assert_allclose(angles.from_rpy(angles.to_rpy(locked)), locked, atol=1e-12)


def test_a_wrong_shape_is_refused():
    with pytest.raises(InputError, match="ends in"):
        so3.exp([1.0, 2.0])
    with pytest.raises(InputError, match="entries"):
        se3.exp(np.zeros(7))

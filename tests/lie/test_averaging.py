"""Tests of the Karcher mean and of Bayesian fusion on SO(3) and SE(3)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation, Slerp
from scipy.stats import chi2

import simlab
from simlab.lie import angles, se3, so3
from simlab.lie.averaging import fuse, karcher_mean

POSE = se3.element(angles.from_rpy(np.radians([10, 10, 10])), [0, 0.5, 0])
GROUPS = pytest.mark.parametrize(
    ("group", "true", "size"), [(so3, POSE[:3, :3], 3), (se3, POSE, 6)]
)


@GROUPS
def test_the_mean_of_a_thousand_samples_is_near_the_true_one(group, true, size):
    """The mean itself has σ = 0.05/√1000 per axis, so the limits are on the RMS of several draws."""
    errors = []
    for seed in range(8):
        noise = np.random.default_rng(seed).normal(scale=0.05, size=(1000, size))
        mean = karcher_mean([true @ group.exp(each) for each in noise])
        errors.append(group.log(group.inverse(true) @ mean))
        assert_allclose(errors[-1], noise.mean(axis=0), atol=1e-4)
    squares = np.mean(np.square(errors), axis=0)
    assert np.degrees(np.sqrt(squares[-3:].sum())) < 0.3 and np.sqrt(squares[:-3].sum()) < 0.005


def test_the_weighted_mean_of_two_rotations_is_their_interpolation():
    pair = Rotation.from_euler("xyz", [[175, 10, 0], [-170, 0, 30]], degrees=True)
    assert_allclose(
        karcher_mean(pair.as_matrix(), [3, 1]), Slerp([0, 1], pair)(0.25).as_matrix(), atol=1e-12
    )


@GROUPS
def test_the_fused_covariance_passes_a_chi_square_test(group, true, size):
    rng, total, trials = np.random.default_rng(0), 0.0, 300
    roots = 0.03 * rng.normal(size=(3, size, size))
    for _ in range(trials):
        estimates = [true @ group.exp(root @ rng.normal(size=size)) for root in roots]
        mean, covariance = fuse(estimates, roots @ roots.swapaxes(1, 2))
        error = group.log(group.inverse(true) @ mean)
        total += error @ np.linalg.solve(covariance, error)
    assert 0.0005 < chi2.cdf(total, trials * size) < 0.9995


def test_fusion_minimises_the_mahalanobis_cost():
    rng = np.random.default_rng(1)
    poses, variances = (
        [se3.exp(0.4 * rng.normal(size=6)) for _ in range(3)],
        rng.uniform(0.1, 2, (3, 6)),
    )

    def cost(xi):
        return np.sum(np.square([se3.log(se3.exp(-xi) @ pose) for pose in poses]) / variances)

    mean, _ = fuse(poses, [np.diag(each) for each in variances])
    assert_allclose(se3.log(mean), minimize(cost, np.zeros(6)).x, atol=1e-4)


def test_bad_arguments_are_refused():
    with pytest.raises(simlab.InputError, match="one weight per element"):
        karcher_mean([np.eye(3)] * 2, [1, -1])
    with pytest.raises(simlab.InputError, match="positive definite"):
        fuse([np.eye(3)], np.zeros((1, 3, 3)))

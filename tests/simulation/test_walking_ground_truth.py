"""The ground truth of a walk, from physics and from kinematic playback."""

import h5py
import numpy as np
import pytest
import truth_checks
from conftest import sweep
from numpy.testing import assert_array_equal

import simlab
from simlab.errors import FallError
from simlab.motion import plan, stand


@pytest.fixture(scope="module", params=["physics", "ideal"])
def walk(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("walk") / "walk.h5"
    simlab.record("walking", path, sensors="perfect", truth=request.param)
    return simlab.load_recording(path)


def test_the_walk_advances_one_metre_with_a_swaying_pelvis(walk):
    base = walk.truth.base
    assert np.linalg.norm(base.position[-1] - base.position[0] - [1, 0, 0]) < 0.05
    assert 1 < np.degrees(np.abs(base.rotation[:, 2, 1]).max()) < 3


def test_the_ground_carries_the_weight_and_changes_the_momentum(walk):
    force = np.einsum("tfij,tfj->ti", walk.truth.feet.rotation, walk.truth.wrench[..., :3])
    assert force[:, 2].mean() == pytest.approx(walk.body.weight, rel=0.01)
    assert np.abs(truth_checks.unexplained_force(walk)).max() < 1e-3


@pytest.mark.parametrize("start", [0.0, 2.5, 5.0])
def test_strapdown_integration_reproduces_the_ground_truth(walk, start):
    position, rotation_deg = truth_checks.strapdown_errors(walk, start=start)
    assert position < 0.002 and rotation_deg < 0.01


def test_sole_poses_match_pinocchios_kinematics(walk):
    assert truth_checks.sole_error(walk) < 1e-6


def test_the_centre_of_pressure_stays_on_the_sole(walk):
    wrench = walk.truth.wrench[walk.truth.wrench[..., 2] > 0.9 * walk.body.weight]
    x, y = -wrench[:, 4] / wrench[:, 2], wrench[:, 3] / wrench[:, 2]
    assert np.abs(x - 0.015).mean() < 0.01 and np.abs(y).max() < 0.0351


def test_stance_feet_are_exactly_still_in_kinematic_playback(short_walk):
    truth = short_walk.truth
    planted = truth.contact[1:] & truth.contact[:-1]
    assert np.abs(np.diff(truth.feet.position, axis=0)[planted]).max() < 1e-8
    assert np.degrees(np.arctan2(*truth.feet.rotation[-1, 0, 1::-1, 0])) == pytest.approx(20)


@pytest.mark.parametrize(
    ("scenario", "parameters"),
    [("standing", {"duration": 0.2}), *sweep(("walking", {"distance": 0.1}))],
)
def test_the_same_seed_gives_the_same_file(tmp_path, monkeypatch, scenario, parameters):
    monkeypatch.setenv("SIMLAB_NO_CACHE", "1")
    for name, seed in (("a", 5), ("b", 5), ("c", 6)):
        simlab.record(scenario, tmp_path / name, seed=seed, parameters=parameters)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    with h5py.File(tmp_path / "a") as a, h5py.File(tmp_path / "c") as c:
        assert_array_equal(a["truth/base/position"], c["truth/base/position"])
        assert np.all(a["sensors/imu/gyroscope"][()] != c["sensors/imu/gyroscope"][()])


def test_a_fall_is_reported_with_its_time():
    @simlab.scenario
    def lean_back(body):
        moves = stand(body, 4.0)
        moves.com = np.outer(simlab.motion.smoothstep(moves.time - 0.5), [-0.11, 0]) + np.array(
            [0.03, 0]
        )
        return simlab.Scene(plan(body, moves))

    with pytest.raises(FallError, match=r"icub fell at t = \d") as caught:
        simlab.record(lean_back)
    assert 1 < caught.value.time < 4

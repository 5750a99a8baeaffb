"""Reference motions in CSV and NPZ files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from policies import JOINTS
from scipy.spatial.transform import Rotation
from tracking_policies import write_network, write_policy_file

import simlab
from simlab.control.tracking_reference import warn_of_sliding_feet
from simlab.control.tracking_spec import TrackingSpec
from simlab.motion import standing_pose
from simlab.motion.reference_motion import ReferenceMotion
from simlab.tracking.motion_files import read_motion_file

# For one second at 30 Hz, the base moves and turns, and the joints move, all at constant speeds.
TIME = np.arange(31) / 30
SPEEDS = np.array([0.1, 0.2, 0.3])
POSITION = np.outer(TIME, [0.5, 0, 0]) + np.array([0, 0, 0.75])
XYZW = Rotation.from_euler("z", TIME[:, None]).as_quat()
WXYZ = np.roll(XYZW, 1, axis=1)
ANGLES = np.outer(TIME, SPEEDS)
REVERSED = JOINTS[::-1]


def read(path, **keys):
    required = {"default_angles": [0] * 3, "kp": 1, "kd": 1, "action_scale": 1, "anchor": "pelvis"}
    required |= {"network": "", "joints": JOINTS, "observations": [{"term": "gravity"}]}
    return read_motion_file(path, TrackingSpec(**required | keys, motion=path.name))


def assert_is_the_motion(frames):
    time = np.arange(51) / 50
    assert_allclose(frames.position[:, 0], 0.5 * time, atol=1e-9)
    assert_allclose(frames.rotation, Rotation.from_euler("z", time[:, None]).as_matrix(), atol=1e-9)
    assert_allclose(frames.joint_positions, np.outer(time, SPEEDS), atol=1e-9)
    assert_allclose(frames.joint_velocities, np.tile(SPEEDS, (51, 1)), atol=1e-9)


def write_csv(folder, columns, delimiter=",", header=()):
    path = folder / "motion.csv"
    np.savetxt(path, np.hstack(columns), delimiter=delimiter, header=",".join(header), comments="")
    return path


def write_npz(folder, **changes):
    arrays = {"fps": [30], "joint_pos": ANGLES, "joint_vel": np.tile(SPEEDS, (31, 1))}
    arrays["body_pos_w"] = np.stack([POSITION, POSITION + 1], axis=1)
    arrays["body_quat_w"] = np.stack([WXYZ, XYZW], axis=1)
    present = {name: values for name, values in (arrays | changes).items() if values is not None}
    np.savez(folder / "motion.npz", **present)
    return folder / "motion.npz"


@pytest.mark.parametrize(("key", "delimiter"), [("motion_joints", ","), ("sdk_joints", ";")])
def test_a_csv_file_is_resampled_reordered_and_differentiated(tmp_path, key, delimiter):
    path = write_csv(tmp_path, [POSITION, XYZW, ANGLES[:, ::-1]], delimiter)
    assert_is_the_motion(read(path, motion_rate_hz=30, **{key: REVERSED}))


def test_a_header_gives_the_order_of_the_joints_and_of_the_quaternion(tmp_path):
    header = ["x", "y", "z", "qw", "qx", "qy", "qz", *REVERSED, "unused"]
    columns = [POSITION, WXYZ, ANGLES[:, ::-1], np.full((31, 1), np.nan)]
    path = write_csv(tmp_path, columns, header=header)
    assert_is_the_motion(read(path, motion_rate_hz=30, sdk_joints=JOINTS))
    path = write_csv(tmp_path, [TIME[:, None], *columns], header=["time", *header])
    with pytest.raises(simlab.InputError, match="the joints must follow the seven columns"):
        read(path, motion_rate_hz=30)


def test_mjlabs_npz_has_the_base_as_its_first_link(tmp_path):
    assert_is_the_motion(read(write_npz(tmp_path)))
    assert_is_the_motion(read(write_npz(tmp_path, fps=None, joint_vel=None), motion_rate_hz=30))


def test_holosomas_npz_names_its_joints_and_has_the_base_before_them(tmp_path):
    joint_pos = np.hstack([POSITION, WXYZ, ANGLES[:, ::-1]])
    joint_vel = np.tile([9] * 6 + list(SPEEDS[::-1]), (31, 1))
    path = write_npz(tmp_path, joint_names=REVERSED, joint_pos=joint_pos, joint_vel=joint_vel)
    assert_is_the_motion(read(path))


def test_the_public_npz_agrees_with_its_own_link_poses(data):
    path = data / "clips/t1-walk.npz"
    with np.load(path) as archive:
        frames = read(path, joints=archive["joint_names"][-3:].tolist(), rate_hz=archive["fps"][0])
        assert_allclose(frames.position, archive["body_pos_w"][:, 1], atol=1e-6)
        trunk = Rotation.from_quat(np.roll(archive["body_quat_w"][:, 1], -1, axis=1))
        assert_allclose(frames.rotation, trunk.as_matrix(), atol=1e-6)
        assert_allclose(frames.joint_positions, archive["joint_pos"][:, -3:])


@pytest.mark.parametrize(
    ("columns", "keys", "words"),
    [
        ([POSITION, XYZW, ANGLES], {"motion_rate_hz": None}, "Give `motion_rate_hz`"),
        ([POSITION, XYZW, ANGLES], {"motion_joints": None}, "as `motion_joints`"),
        (
            [POSITION, XYZW, ANGLES],
            {"motion_joints": [*JOINTS[:2], "a"]},
            "lacks the joint 'left_a",
        ),
        ([TIME[:, None], POSITION, XYZW, ANGLES], {}, "11 columns, but 10 are expected"),
        ([XYZW, POSITION, ANGLES], {}, "row 1: the quaternion has the length 1.25"),
        ([POSITION, XYZW, np.where(ANGLES > 0.299, np.nan, ANGLES)], {}, "row 31: column 10 is"),
    ],
)
def test_an_unusable_csv_file_is_refused(tmp_path, columns, keys, words):
    keys = {"motion_rate_hz": 30, "motion_joints": JOINTS} | keys
    with pytest.raises(simlab.InputError, match=f"motion.csv: .*{words}"):
        read(write_csv(tmp_path, columns), **keys)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"joint_names": np.array(JOINTS, object)}, "Pickled objects are never loaded"),
        ({"fps": None}, "no array fps"),
        ({"fps": [0]}, "fps must be one number from 1"),
        ({"body_pos_w": None}, "unknown array 'body_pos_w'"),
        ({"joint_pos": ANGLES[:, :2]}, "joint_pos has 2 columns, but 3 joints"),
        ({"joint_vel": ANGLES[:5]}, r"joint_vel has the shape \(5, 3\), but must have \(31, 3\)"),
        ({"joint_pos": ANGLES * np.nan}, "joint_pos: frame 0 has a value that is not finite"),
    ],
)
def test_an_unusable_npz_file_is_refused(tmp_path, changes, words):
    with pytest.raises(simlab.InputError, match=f"motion.npz: .*{words}"):
        read(write_npz(tmp_path, **changes))


def test_a_pickle_is_refused_without_being_opened(tmp_path):
    with pytest.raises(simlab.InputError, match="pickle files are never loaded"):
        read(tmp_path / "motion.pkl")


@pytest.mark.filterwarnings("ignore:.*feet slide over the ground")
def test_a_wrong_unit_or_quaternion_order_is_noticed_on_the_robot(tmp_path):
    g1 = simlab.load_body("g1-29dof")
    write_network(tmp_path, motion={})
    path = write_policy_file(tmp_path, motion="motion.csv", motion_rate_hz=30, motion_joints=JOINTS)
    write_csv(tmp_path, [POSITION, XYZW, np.degrees(ANGLES)])
    with pytest.warns(simlab.SimlabWarning, match="outside its limits .* in radians"):
        simlab.TrackingPolicy(path).controller(g1)
    write_csv(tmp_path, [POSITION, WXYZ, ANGLES])
    with pytest.raises(simlab.InputError, match="its quaternions have the right order"):
        simlab.TrackingPolicy(path).controller(g1)


@pytest.mark.filterwarnings("error::simlab.SimlabWarning")
def test_a_reference_whose_feet_slide_gets_a_warning():
    body = simlab.load_body("g1-29dof")
    pose, time = standing_pose(body), np.arange(20) / 50
    rotations, joints = np.tile(pose.rotation, (20, 1, 1)), np.tile(pose.joints, (20, 1))

    def check(velocity, height=0.0):
        positions = pose.position + np.array([0, 0, height]) + np.outer(time, velocity)
        warn_of_sliding_feet(ReferenceMotion(time, positions, rotations, joints), body, "a.npz")

    check([0.1, 0, 0])
    check([0.8, 0, 0], height=0.3)
    with pytest.warns(simlab.SimlabWarning, match=r"slide over the ground at 0\.8 m/s"):
        check([0.8, 0, 0])

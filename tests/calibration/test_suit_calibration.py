"""Test the calibration of IMU suits, on simulated walks and on a real walk with seven Xsens IMUs."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT, sweep
from scipy.spatial.transform import Rotation
from suits import blind

import simlab
from simlab.bodies.calibration import RobotCalibration
from simlab.estimators.wearable.calibration import SuitCalibration
from simlab.experiments.sources import open_source
from simlab.formats.robot_calibration import robot_calibration_to_toml
from simlab.formats.suit_calibration import calibration_to_toml
from simlab.lie import angles, so3
from simlab.records.measurements import SuitStream
from simlab.sensors.profile_loader import load_sensors
from simlab.sensors.suit import SuitNoiseModel

XSENS = ROOT / "examples" / "xsens_walk" / "map.toml"


@pytest.fixture(scope="module")
def worn():
    """Return a walk with random IMU mountings and headings, and those mountings and headings."""
    walk = simlab.record("human-stride", sensors="suit-legs", parameters={"duration": 3})
    mounting = Rotation.random(7, random_state=0).as_matrix()
    heading, suit = np.random.default_rng(0).uniform(-3, 3, 7), walk.measurements.suit
    raw = (
        np.einsum("sji,tsj->tsi", mounting, each) for each in (suit.accelerometer, suit.gyroscope)
    )
    suit = SuitStream(suit.time, angles.about_z(heading) @ suit.rotation @ mounting, *raw)
    return replace(walk, measurements=replace(walk.measurements, suit=suit)), mounting, heading


def assert_found(calibration, mounting, heading, degrees):
    for ours, true in (
        (calibration.mounting, mounting),
        map(angles.about_z, (calibration.heading, heading)),
    ):
        assert (
            np.degrees(np.linalg.norm(so3.log(ours @ true.swapaxes(1, 2)), axis=1)).max() < degrees
        )


def test_calibration_against_ground_truth_finds_every_mounting_and_heading(worn, tmp_path):
    walk, mounting, heading = worn
    assert_found(simlab.calibrate_suit(walk, tmp_path / "c.toml").calibration, mounting, heading, 3)
    assert simlab.replay(walk, calibration=tmp_path / "c.toml")[0].ate["position_m"] < 0.05
    still = simlab.record(
        "human-swing", truth="ideal", sensors="suit-legs", parameters={"duration": 1}
    )
    with pytest.raises(simlab.InputError, match="cannot separate mounting from heading"):
        simlab.calibrate_suit(still)


def test_a_suit_calibration_overwrites_another_one_but_not_that_of_a_robot(worn, tmp_path):
    walk, file = worn[0], tmp_path / "calibration.toml"
    robot_text = robot_calibration_to_toml(RobotCalibration(1.1), simlab.load_body("icub"), [])
    file.write_text(robot_text)
    with pytest.raises(simlab.InputError, match="a robot's calibration, so it is not overwritten"):
        simlab.calibrate_suit(walk, file)
    assert file.read_text() == robot_text
    for old_text in ("[imus.old]\n", "This is not TOML."):
        file.write_text(old_text)
        simlab.calibrate_suit(walk, file)
        assert "heading_deg" in file.read_text()


def stand_and_walk(profile, seed):
    """Return a log of 3 s in the N-pose and 10 s of walking, with its mountings and headings."""
    exact = dict.fromkeys(["heading_deg", "mounting_deg"], 0) | {"rate_hz": 100}
    still = dict.fromkeys(["orientation_deg", "heading_drift_deg", "wobble_deg"], 0)
    options = {"sensors": {"base": profile, "suit": exact | still}, "parameters": {"duration": 10}}
    walk, rng = simlab.record("human-stride", **options), np.random.default_rng(seed)
    body, suit, joints = walk.body, walk.measurements.suit, np.zeros((300, len(walk.body.joints)))
    joints[:, [body.joint(f"j{side}Shoulder_rotx") for side in ("Left", "Right")]] = -1.571, 1.571
    held = body.kinematics(list(body.suit.values()), joints).rotation
    parts = (held, simlab.GRAVITY * held[..., 2, :], 0 * held[..., 0])
    walking = (suit.rotation, suit.accelerometer, suit.gyroscope)
    both = map(np.vstack, zip(parts, walking, strict=True))
    suit = SuitStream(np.arange(300 + len(suit.time)) / 100, *both)
    spec = load_sensors({"base": profile, "suit": exact}).suit
    suit = SuitNoiseModel(suit, len(suit.time), spec, lambda *_: rng)(suit, slice(None))
    heading, mounting = (
        rng.uniform(-3, 3, len(body.suit)),
        so3.exp(rng.normal(size=held.shape[1:3])),
    )
    raw = (np.einsum("sji,tsj->tsi", mounting, v) for v in (suit.accelerometer, suit.gyroscope))
    suit = SuitStream(suit.time, angles.about_z(heading) @ suit.rotation @ mounting, *raw)
    return blind(walk, suit), mounting, heading


@pytest.mark.filterwarnings("ignore::simlab.SimlabWarning")
@pytest.mark.parametrize(
    ("profile", "seed"),
    [
        ("suit-legs", 0),
        *sweep(("suit", 0), *(("suit-indoor", n) for n in (0, 1, 2, 3))),
    ],
)
def test_calibration_from_a_pose_and_a_walk_finds_each_angle_or_warns(profile, seed):
    log, mounting, heading = stand_and_walk(profile, seed)
    found = simlab.calibrate_suit(log, poses=["n-pose=0:2.9"], walk="3.1:")
    errors = {
        "heading": np.abs(np.angle(np.exp(1j * (found.calibration.heading - heading)))),
        "mounting": np.linalg.norm(
            so3.log(found.calibration.mounting @ mounting.swapaxes(1, 2)), axis=1
        ),
    }
    for angle, own in errors.items():
        said = "".join(each for each in found.warnings if each.startswith(f"the {angle}"))
        for name, error in zip(found.imus, np.degrees(own), strict=True):
            assert error < (12 if name in said else 5)
            assert not (angle == "heading" and "Leg" in name and name in said)
    with pytest.raises(simlab.InputError, match="give a walk with --walk"):
        simlab.calibrate_suit(log, poses=["n-pose=0:2.9"])
    with pytest.raises(simlab.InputError, match="must last 3 s"):
        simlab.calibrate_suit(log, poses=["n-pose=0:2.9"], walk="4:5")


@pytest.mark.sweep
@pytest.mark.parametrize("start", [0, 130, 210])
def test_the_real_xsens_walk_has_the_right_path_length_without_ground_truth(data, tmp_path, start):
    simlab.calibrate_suit(data / "human" / "xsens-walk", tmp_path / "c.toml", map=XSENS)
    log = open_source(data / "human" / "xsens-walk", XSENS, None, calibration=tmp_path / "c.toml")
    result = simlab.replay(blind(log, start=start))
    paths = result[0].trace.base.position, log.truth.base.position[start:]
    ours, true = (np.linalg.norm(np.diff(p[::10, :2], axis=0), axis=1).sum() for p in paths)
    assert ours == pytest.approx(true, rel=0.05) and not result.settings["warnings"]
    if not start:
        joints = simlab.replay(log)[0].metrics["joints"]
        assert 1 < joints["legs_deg"] < 8 and joints["all_deg"] == pytest.approx(joints["legs_deg"])


def test_mt_manager_exports_are_calibrated_from_held_poses(worn, cli, tmp_path):
    (walk, mounting, heading), lines = worn, []
    poses = np.repeat([np.eye(3), angles.from_rpy([0, -np.pi / 2, 0])], 50, axis=0)
    read = angles.about_z(heading) @ poses[:, None] @ mounting
    matrix = [f"Mat[{i}][{j}]" for j in (1, 2, 3) for i in (1, 2, 3)]
    head = [
        "PacketCounter",
        "SampleTimeFine",
        *(f"{k}_{a}" for k in ("Acc", "Gyr") for a in "XYZ"),
        *matrix,
    ]
    for i, name in reversed(list(enumerate(walk.body.suit))):
        values = np.column_stack(
            [9.81 * read[:, i, 2], np.zeros((100, 3)), read[:, i].swapaxes(1, 2).reshape(-1, 9)]
        )
        rows = [
            "\t".join([f"{(65500 + k) % 65536:05}", "", *map("{:.6f}".format, row)])
            for k, row in enumerate(values)
        ]
        text = [
            "// Start Time: Unknown",
            "// Update Rate: 100.0Hz",
            "\t".join(head),
            *rows[i % 3 :],
        ]
        (tmp_path / f"MT_0B4{i}.txt").write_text("\n".join(text) + "\n", newline="\r\n")
        lines.append(f'{name} = "MT_0B4{i}.txt"')
    (tmp_path / "map.toml").write_text(
        'body = "adult"\ntime = { column = "PacketCounter", rate_hz = 100 }\n[suit]\n'
        f"matrix.columns = {sorted(matrix)}\n"
        f'accelerometer = {{ columns = {head[2:5]}, unit = "m/s^2" }}\n'
        f'gyroscope = {{ columns = {head[5:8]}, unit = "rad/s" }}\n[suit.imus]\n' + "\n".join(lines)
    )
    held = ["n-pose=0:0.4", "lying=0.6:"]
    assert_found(simlab.calibrate_suit(tmp_path, poses=held).calibration, mounting, heading, 0.01)
    out = ("--out", tmp_path / "c.toml")
    found = cli.json("calibrate", tmp_path, "--pose", held[0], "--pose", held[1], *out)
    assert found["imus"]["Pelvis"]["heading_deg"] == pytest.approx(np.degrees(heading[0]), abs=0.01)
    assert "cannot separate" in cli.refuses("calibrate", tmp_path, "--pose", held[0], *out)
    assert "holds no sample" in cli.refuses("calibrate", tmp_path, "--pose", "lying=5:6", *out)
    assert "[segments.Pelvis]" in cli.refuses("calibrate", tmp_path, *out)


@pytest.mark.sweep
def test_the_real_xsens_walk_is_estimated_accurately_after_calibration(data, tmp_path):
    log = data / "human" / "xsens-walk"
    found = simlab.calibrate_suit(log, tmp_path / "c.toml", map=XSENS).calibration
    assert 3 < found.residual_deg.min() < found.residual_deg.max() < 12
    result = simlab.replay(log, map=XSENS, calibration=tmp_path / "c.toml")
    assert not result.warnings and result[0].ate["position_m"] < 0.12
    assert all(0.3 < test.anees < 3 for test in result[0].consistency.tests.values())
    with pytest.warns(simlab.SimlabWarning, match="run `simlab calibrate`"):
        simlab.replay(log, map=XSENS)


def test_the_indoor_suit_profile_has_realistic_errors_and_gyroscopes_measure_skin_motion():
    walk = simlab.record("human-stride", sensors="suit-indoor")
    truth, suit = walk.truth, walk.measurements.suit
    true = truth.base.carry(
        walk.body.kinematics(list(walk.body.suit.values()), truth.joint_positions)
    )
    errors = np.degrees(so3.log(suit.rotation @ true.rotation.swapaxes(-1, -2)))
    assert 4 < np.sqrt(np.sum(errors**2, axis=-1).mean()) < 11
    missed = so3.log(
        suit.rotation[1:] @ so3.exp(-suit.gyroscope[1:] / 100) @ suit.rotation[:-1].swapaxes(2, 3)
    )
    spec = load_sensors("suit-indoor").suit
    assert np.degrees(missed.std()) == pytest.approx(
        spec.orientation_deg * np.sqrt(0.02 / spec.correlation_s), rel=0.1
    )


def test_a_calibration_with_another_heading_is_aligned_with_the_ground_truth(worn, tmp_path):
    walk, mounting, heading = worn

    def replay(wearers_heading):
        calibration = SuitCalibration(heading + wearers_heading, mounting, np.zeros(7))
        (tmp_path / "c.toml").write_text(calibration_to_toml(calibration, list(walk.body.suit)))
        result = simlab.replay(walk, calibration=tmp_path / "c.toml")
        return result[0].ate, " ".join(result.settings["warnings"])

    errors, warnings = replay(0.0)
    assert "rotated about the vertical" not in warnings
    with pytest.warns(simlab.SimlabWarning, match="rotated about the vertical"):
        rotated_errors, _ = replay(np.radians(86))
    # The heading is taken from the pelvis, whose IMU has a heading error of its own.
    assert rotated_errors["rotation_deg"] < errors["rotation_deg"] + 2
    assert rotated_errors["position_m"] < 0.1

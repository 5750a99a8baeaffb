"""The built-in scenarios, in short versions. benchmarks/scenario_sweep.py runs them in full."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import truth_checks as checks
from bipeds import generated
from conftest import sweep
from numpy.testing import assert_allclose
from PIL import Image

import simlab
from simlab.estimators import InvariantKio
from simlab.lie import angles, so3
from simlab.motion import Plan, plan_walk
from simlab.simulation import runner

SHORT = {
    "standing": {"duration": 2},
    "perturbed-stance": {"pushes": 2, "interval": 3.2},
    "ankle-limit-fall": {},
    "com-sinusoid": {"duration": 5, "frequency": 0.4},
    "slippery-walking": {"distance": 0.6},
    "slope-walking": {"distance": 0.2},
    "step-walking": {"steps": 1},
    "path-walking": {"path": [[0.2, 15], [0, -20]]},
}
# The quick tests simulate only these in PyBullet. The regression test also runs the other scenarios.
QUICK = ("standing", "slippery-walking")


@cache
def short(name, body):
    return simlab.record(name, body=body, sensors="perfect", parameters=SHORT[name])


@pytest.mark.parametrize(
    ("name", "body"),
    [
        *((name, "icub") for name in QUICK),
        *sweep(*((name, "icub") for name in SHORT if name not in QUICK)),
        *sweep(("standing", "g1"), ("perturbed-stance", "g1"), ("step-walking", "talos")),
        *sweep(
            *((name, "g1") for name in ("ankle-limit-fall", "slippery-walking", "path-walking"))
        ),
        *sweep(("perturbed-stance", "talos"), ("com-sinusoid", "talos")),
    ],
)
def test_ground_truth_passes_the_physical_checks(name, body):
    checks.check_truth(short(name, body), impacts=name == "perturbed-stance")


@pytest.mark.sweep
@pytest.mark.parametrize("body", ["icub", "g1"])
def test_pushes_rock_the_feet_and_a_slippery_patch_makes_them_slip(body):
    assert checks.tilt_deg(short("perturbed-stance", body).truth.feet.rotation) > 1
    assert checks.longest_slide(short("slippery-walking", body)) > 0.01
    assert checks.longest_slide(short("path-walking", body)) < 0.001


@pytest.mark.sweep
@pytest.mark.parametrize("body", ["icub", "g1"])
def test_ankle_limit_fall_tilts_the_base_over_fixed_feet_with_valid_wrenches(body):
    recording = short("ankle-limit-fall", body)
    truth = recording.truth
    assert checks.tilt_deg(truth.base.rotation) > 25 and truth.contact.all()
    assert np.linalg.norm(truth.feet.position - truth.feet.position[0], axis=-1).max() < 0.001
    assert np.abs(checks.unexplained_torque(recording)).max() < 0.02
    margins = np.minimum(
        truth.joint_positions - recording.body.lower, recording.body.upper - truth.joint_positions
    )
    assert np.sort(np.abs(margins).min(axis=0))[1] < 0.01


def tracking_error(recording, axis, amplitude):
    time, com = recording.truth.time, checks.centre_of_mass(recording)[0]
    steady = (time > 2.5) & (time < 3.0)
    wanted = np.outer(amplitude * np.sin(2 * np.pi * 0.4 * (time - 0.5)), np.eye(3)[axis])
    return np.abs(com - com[0] - wanted)[steady].max() / amplitude


@pytest.mark.sweep
@pytest.mark.parametrize("body", ["icub", "talos"])
def test_torque_control_tracks_the_sinusoid(body):
    recording = short("com-sinusoid", body)
    assert tracking_error(recording, 1, 0.06 * recording.body.leg_length) < 0.1
    assert np.abs(recording.truth.joint_torques).max() > 0.01 * recording.body.weight


@pytest.mark.sweep
@pytest.mark.parametrize(("axis", "control"), [("x", "position"), ("z", "torque")])
def test_com_sinusoid_is_tracked_on_other_axes_and_under_position_control(axis, control):
    parameters = SHORT["com-sinusoid"] | {"axis": axis, "control": control, "amplitude": 0.008}
    recording = simlab.record("com-sinusoid", parameters=parameters)
    assert tracking_error(recording, "xyz".index(axis), 0.008) < 0.1


@pytest.mark.parametrize("truth", ["ideal", *sweep("physics")])
def test_slope_walking_ends_at_the_height_of_the_slope(truth):
    walk = simlab.record("slope-walking", truth=truth, parameters=SHORT["slope-walking"])
    feet = walk.truth.feet.position
    assert_allclose(feet[-1, :, 2], 0.2 * np.sin(np.radians(5)), atol=5e-4)


@pytest.mark.sweep
def test_step_walking_puts_the_feet_on_the_treads():
    truth = short("step-walking", "icub").truth
    assert truth.feet.position[..., 2][truth.contact].max() == pytest.approx(0.0075, abs=5e-4)
    assert truth.vertex_contact[truth.wrench[..., 2] > 300].all()


def test_kinematic_playback_refuses_pushes_and_slippery_patches(cli):
    assert "has pushes" in cli.refuses("run", "perturbed-stance", "--truth", "ideal")
    assert "slippery patch" in cli.refuses("run", "slippery-walking", "--truth", "ideal")


@pytest.mark.sweep
def test_imus_reduce_the_errors_under_pushes():
    names = ["legged-odometry", "swa", "swa-feet-imu"]
    odometry, swa, feet = simlab.replay(
        simlab.record("perturbed-stance", parameters=SHORT["perturbed-stance"]), names
    )
    assert swa.ate["tilt_deg"] < 0.7 * odometry.ate["tilt_deg"]
    peaks = [
        np.linalg.norm(s.trace.base.velocity - s.trace.truth.base.velocity, axis=1).max()
        for s in (swa, feet)
    ]
    assert peaks[1] < peaks[0] and feet.ate["velocity_mps"] < 0.6 * swa.ate["velocity_mps"]


@pytest.mark.sweep
def test_euler_averaging_jumps_in_the_fall_and_swa_does_not():
    recording = simlab.record("ankle-limit-fall")
    assert np.abs(np.diff(angles.to_rpy(recording.truth.imu.rotation)[:, 0])).max() > 6
    rotations = [
        score.trace.base.rotation for score in simlab.replay(recording, ["swa", "swa-euler"])
    ]
    steps = [
        np.linalg.norm(so3.log(R[1:] @ R[:-1].swapaxes(1, 2)), axis=1).max() for R in rotations
    ]
    assert np.degrees(steps[0]) < 2 and np.degrees(steps[1]) > 90


@pytest.mark.sweep
@pytest.mark.parametrize("body", ["icub", "g1", "talos"])
def test_a_pushed_body_comes_to_rest_and_does_not_spin(body):
    truth = short("perturbed-stance", body).truth
    second = truth.time[np.flatnonzero(truth.push.any(axis=1) & (truth.time > 3))[0]]
    before = (truth.time > second - 0.3) & (truth.time < second - 0.02)
    assert np.abs(truth.base.angular_velocity[before]).max() < 0.01
    assert np.abs(np.degrees(angles.to_rpy(truth.feet.rotation)[..., 2])).max() < 1


@pytest.mark.parametrize(
    ("name", "slides"), [("slippery-walking", True), *sweep(("perturbed-stance", False))]
)
def test_invariant_kio_is_not_overconfident_when_feet_roll_or_slip(name, slides):
    """Slips in opposite directions cancel unknown to the filter, so its covariance stays large."""
    ours, plain = simlab.run(name, ["invariant-kio", "ocekf"], jobs=1, parameters=SHORT[name])
    assert all((0.2 if slides else 0.3) < t.anees < 1.3 for t in ours.consistency.tests.values())
    assert ours.verdict != "overconfident" and plain.verdict == "overconfident"
    assert slides == (ours.metrics["slip"]["count"] > 0)
    assert ours.ate["rotation_deg"] < 0.6 * plain.ate["rotation_deg"]


@pytest.mark.sweep
def test_the_hardware_preset_gives_errors_like_the_real_walk():
    names = ["invariant-kio", "ocekf", "swa"]
    for score in simlab.run(
        "walking", names, tuning="thesis", runs=8, parameters={"mismatch": "icub-hardware"}
    ):
        assert 0.8 < score.ate["rotation_deg"] < 3 and 0.01 < score.ate["position_m"] < 0.05


def test_options_override_the_values_of_a_mismatch_preset():
    options = {"mismatch": "icub-hardware", "backlash_deg": 2}
    mismatch = (
        simlab.load_scenario("walking").parameters(options)[1].model_dump(exclude_defaults=True)
    )
    assert len(mismatch) == 7 and mismatch["backlash_deg"] == 2


@pytest.mark.sweep
def test_each_mismatch_option_changes_the_right_quantity(icub):
    def record(truth="ideal", **options):
        return simlab.record(
            "standing", truth=truth, sensors="perfect", parameters={"duration": 1} | options
        )

    soft = record(compliance_deg=2)
    deflection = np.degrees(soft.measurements.encoders.position - soft.truth.joint_positions)
    assert_allclose(
        deflection[-1],
        2 * soft.truth.joint_torques[-1] / (0.1 * icub.weight * icub.leg_length),
        atol=1e-3,
    )
    loose = record(backlash_deg=1)
    backlash = np.degrees(loose.measurements.encoders.position - loose.truth.joint_positions)
    assert np.abs(backlash).max() == pytest.approx(0.5, abs=0.02)
    wrong = record(link_error=0.05, imu_mount_deg=3)
    assert_allclose(wrong.truth.imu.rotation, loose.truth.imu.rotation)
    assert 1e-4 < abs(wrong.body.leg_length - icub.leg_length) < 0.1
    assert 0.005 < np.abs(wrong.body.mount("imu")[1] - icub.mount("imu")[1]).max() < 0.3
    sunk = record("physics", ground_sink_mm=1.0).truth.feet.position[-1, :, 2]
    assert_allclose(sunk, -0.5e-3, rtol=0.25)


def test_a_video_shows_the_body(cli, tmp_path, monkeypatch):
    arguments = ("record", "standing", "--set", "duration=0.2", "--out", tmp_path / "a.h5")
    cli.json(*arguments, "--video", tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as video:
        red, green, _ = np.moveaxis(np.asarray(video.convert("RGB"), dtype=int), -1, 0)
    assert np.mean(red > green + 60) > 0.02  # the iCub's covers
    assert ".gif" in cli.refuses(*arguments, "--video", tmp_path / "a.mp4")
    monkeypatch.delenv("DISPLAY", raising=False)
    assert "needs a screen" in cli.refuses(*arguments, "--gui")


@pytest.mark.sweep
def test_standing_feet_do_not_creep():
    """If the feet crept, every correct filter would be judged overconfident in yaw."""
    result = simlab.run("standing", ["invariant-kio", "invekf"], parameters={"duration": 15})
    assert [score.verdict for score in result] == ["consistent"] * 2
    feet = result[0].trace.truth.feet
    assert np.abs(feet.position - feet.position[0]).max() < 2e-5


@pytest.mark.sweep
def test_feet_do_not_creep_after_a_walk(icub):
    walk = plan_walk(icub, [(0.1, 0)])
    held = {k: np.concatenate([v, np.repeat(v[-1:], 600, axis=0)]) for k, v in vars(walk).items()}
    scene = simlab.Scene(Plan(**held | {"time": np.arange(len(held["time"])) / 100}))
    feet = runner.run_physics(icub, scene).feet[-5000:]
    assert np.abs(so3.log(feet.rotation[-1] @ feet.rotation[0].mT)).max() < np.radians(0.01)


@pytest.mark.sweep
def test_feet_of_a_small_robot_do_not_creep_between_steps(tmp_path):
    (model := tmp_path / "small.urdf").write_text(generated(np.random.default_rng(11))[0])
    body = simlab.robot(model).body
    assert body.leg_length < 0.3
    feet = runner.run_physics(body, simlab.Scene(plan_walk(body, [(0.17, 0)]))).feet
    yaw = so3.log(feet.rotation @ feet.rotation[0].mT)[..., 2].mean(axis=1)
    assert np.ptp(yaw) < np.radians(0.02)


@pytest.mark.sweep
@pytest.mark.parametrize("truth", ["ideal", "physics"])
def test_a_filter_that_ignores_the_waist_fails_once_the_torso_moves(truth):
    class Stiff(InvariantKio):
        """A filter that assumes that the waist stays in its posture."""

        def __init__(self, setup):
            super().__init__(setup)
            self.body = setup.body

        def run(self, samples):
            body, joints = self.body, samples.joint_positions.copy()
            waist = np.setdiff1d(np.arange(len(body.joints)), [body.leg(0), body.leg(1)])
            joints[:, waist] = body.posture[waist]
            soles = body.kinematics(["left_sole", "right_sole"], joints, reference="imu")
            changes = {"sole_position": soles.position, "sole_rotation": soles.rotation}
            return super().run(replace(samples, **changes))

    options = {"body": "talos", "truth": truth, "parameters": {"duration": 4}}
    checks.check_truth(simlab.record("torso-motion", sensors="perfect", **options), impacts=False)
    right, stiff = simlab.run("torso-motion", [InvariantKio, Stiff], runs=13, jobs=1, **options)
    assert (right.verdict, stiff.verdict) == ("consistent", "overconfident")


def high_slip_speed(name):
    """Return the 95th percentile of the feet's slip speed (m/s) in a scenario."""
    return np.quantile(np.linalg.norm(short(name, "icub").truth.slip_velocity, axis=-1), 0.95)


def test_slip_velocity_measures_sliding():
    assert high_slip_speed("slippery-walking") > 0.02


@pytest.mark.sweep
def test_slip_velocity_does_not_measure_rolling():
    assert high_slip_speed("perturbed-stance") < 0.002

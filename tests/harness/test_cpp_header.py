"""Tests of C++ filters that are built with simlab.hpp."""

import subprocess

import numpy as np
import pytest
from conftest import ROOT, sweep
from cpp_programs import EIGEN_FLAGS, PROGRAMS, built
from faults import Correct

import simlab
from simlab.bodies.urdf_reader import read_urdf
from simlab.lie import so3
from simlab.records.estimate import estimate_arrays
from simlab.records.motion import Motion
from simlab.records.quantities import QUANTITIES

EXAMPLE = ROOT / "examples" / "filter.cpp"
WALK = {"parameters": {"distance": 0.3}, "jobs": 1}


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return built(EXAMPLE, tmp_path_factory.mktemp("example") / "filter", "-O1")


@pytest.fixture(scope="module")
def probe(tmp_path_factory):
    return built(PROGRAMS / "probe.cpp", tmp_path_factory.mktemp("probe") / "a.out", *EIGEN_FLAGS)


@pytest.fixture(scope="module")
def centroidal(tmp_path_factory):
    return built(PROGRAMS / "centroidal.cpp", tmp_path_factory.mktemp("centroidal") / "a.out")


def assert_same_estimates(ours, reference):
    """A run in the loop ends where the robot falls, and its recording a little later."""
    count = len(ours.trace.time)
    assert not ours.divergences and count > 200
    for name in ("position", "rotation", "velocity", "nis_dimension"):
        actual, expected = (getattr(each.trace.estimate, name) for each in (ours, reference))
        np.testing.assert_allclose(actual, expected[:count], rtol=0, atol=1e-9)


@pytest.mark.sweep
@pytest.mark.parametrize("jobs", [1, 2])
def test_the_example_agrees_with_the_same_filter_in_python(example, jobs):
    ours, reference = simlab.run(
        "walking", [example, Correct], runs=1 + jobs, **WALK | {"jobs": jobs}
    )
    assert_same_estimates(ours, reference)
    assert ours.ate == pytest.approx(reference.ate, rel=0, abs=1e-9)
    assert ours.consistency.anees == pytest.approx(reference.consistency.anees, rel=1e-6)
    assert ours.innovations.anis == pytest.approx(reference.innovations.anis, rel=1e-6)


@pytest.mark.sweep
def test_the_example_agrees_with_the_python_filter_in_the_loop(example):
    """Both get the same samples, because two separate closed loops would amplify rounding errors."""
    options = {"in_loop": True, "runs": 3, "parameters": {"distance": 0.5}}
    one, two = (simlab.run("brisk-walking", example, jobs=n, **options)[0] for n in (1, 2))
    assert_same_estimates(one, simlab.replay(one.recording, Correct)[0])
    assert one.ate == two.ate
    # The program leaves the biases at zero, which is no estimate of them.
    assert list(one.quantities) == ["position", "rotation", "velocity"]


@pytest.mark.sweep
def test_the_example_runs_in_every_study(example, short_walk):
    assert simlab.run("walking", example)[0].verdict == "consistent"
    assert not simlab.suite(example, stages=["standing", "unobservable", "convergence"]).failures()
    assert simlab.converge(short_walk, example, trials=3).to_dict()["results"][0]["converged"]
    vary = {"imu.latency_s": [0, 0.05]}
    (swept,) = simlab.sweep("walking", example, vary=vary, runs=3, **WALK).to_dict()["sweeps"]
    assert swept["velocity_mps"][1] > 1.5 * swept["velocity_mps"][0]
    fitted = simlab.tune("walking", example, keys=["options.foot_noise=0.05"], runs=2, **WALK)
    assert fitted.gained and fitted.tuning["options"]["foot_noise"] < 0.005


@pytest.mark.sweep
def test_a_wrong_sign_fails_at_the_first_stage(tmp_path):
    (tmp_path / "wrong.cpp").write_text(
        EXAMPLE.read_text().replace("hat(gravity)", "-1 * hat(gravity)")
    )
    wrong = built(tmp_path / "wrong.cpp", tmp_path / "wrong", "-O1")
    (cell,) = simlab.suite(wrong, stages=["standing"]).failures()
    assert (cell.stage.name, cell.score.verdict) == ("standing", "overconfident")


def test_arrays_arrive_in_their_shapes_and_prints_do_no_harm(probe, short_walk, capfd):
    seen = []

    class Both:
        def __init__(self, setup):
            self.run_of_probe = probe(setup)

        def run(self, samples):
            seen.extend([samples, self.run_of_probe.run(samples)])
            return seen[1]

    tuning = {"options": {"table": {"rows": [[1e-5, True], [3, -np.inf]]}, "list": [{"a": "b"}]}}
    assert not simlab.replay(short_walk, Both, tuning=tuning)[0].divergences
    s, got = seen
    twist = np.einsum("tij,tj->ti", s.sole_jacobian[:, 1, :3], s.joint_velocities)
    assert np.allclose(got.rotation, s.sole_rotation[:, 1] @ so3.exp(np.array([0, 0, 1.0])))
    assert np.allclose(got.velocity, twist) and got.frame == "base" and got.covariance is None
    assert np.array_equal(got.position.T[1:], [s.sole_jacobian[:, 1, 4, 7], s.gyroscope[:, 1]])
    assert got.gyroscope_bias[-1].tolist() == [1e-5, 1, 3]
    printed = capfd.readouterr().err
    assert f"in main\nfirst joint {short_walk.body.joint_names[0]}\nfirst sample\n" in printed


@pytest.mark.sweep
def test_released_source_gives_the_same_results_with_both_headers(short_walk, tmp_path):
    released = ROOT / "tests/released/d462864/programs"
    source = released / "examples/filter.cpp"
    programs = [
        built(source, tmp_path / "released", "-I", released / "include"),
        built(source, tmp_path / "current"),
    ]
    assert [program.probe().greeting.version for program in programs] == [1, 2]
    before, now = (estimate_arrays(s.trace.estimate) for s in simlab.replay(short_walk, programs))
    assert before.keys() == now.keys() and "covariance" in now
    assert "gyroscope_bias" not in now  # The filter leaves it at zero, so it must not be scored.
    assert all(np.array_equal(before[name], now[name]) for name in now)


@pytest.mark.sweep
def test_every_quantity_and_its_covariance_arrive_under_their_names(centroidal, short_walk):
    program = centroidal.probe()
    assert program.provides == list(QUANTITIES)
    setup, samples = simlab.estimator_inputs(short_walk, program)
    got = program(setup).run(samples)
    assert got.covariance is None and got.time is None
    for number, (name, quantity) in enumerate(QUANTITIES.items(), start=1):
        expected = number * np.eye(quantity.degrees_of_freedom)
        assert np.array_equal(got.covariances[name], [expected] * len(samples))
    constants = (got.body_velocity, got.accelerometer_bias, got.gyroscope_bias, got.external_force)
    assert [each[-1, 0] for each in constants] == [1, 2, 3, short_walk.body.mass]

    (score,) = simlab.replay(short_walk, program)
    assert not score.divergences and score.quantities.keys() >= QUANTITIES.keys()

    stepper = program(setup)
    for row, sample in enumerate(samples[:50]):
        stepped = estimate_arrays(stepper.step(sample))
        for name, values in estimate_arrays(got).items():
            np.testing.assert_allclose(stepped[name], values[row], atol=1e-12)


@pytest.mark.sweep
def test_the_centroidal_model_gives_what_the_body_computes(centroidal, short_walk):
    """The program combines the model's fields with an IMU frame that rotates as the gyroscope says."""
    setup, samples = simlab.estimator_inputs(short_walk, centroidal)
    got = centroidal(setup).run(samples)
    joints = samples.joint_positions, samples.joint_velocities
    angular_velocity = np.einsum("tij,tj->ti", got.rotation, samples.gyroscope)
    imu = Motion(got.position, got.rotation, got.velocity, angular_velocity)
    base = imu.carry(setup.body.kinematics(["imu"], *joints)[:, 0].inverse())
    for name, expected in vars(setup.body.centroidal_state(base, *joints)).items():
        assert np.ptp(expected, axis=0).max() > 0.01
        np.testing.assert_allclose(getattr(got, name), expected, atol=1e-9)


@pytest.mark.sweep
def test_a_program_weighs_a_load_with_the_wrist_sensors(short_walk, tmp_path):
    program = built(PROGRAMS / "wrists.cpp", tmp_path / "wrists")
    options = {"truth": "ideal", "sensors": "icub-wrists", "parameters": {"distance": 0.2}}
    walk = simlab.record("carrying", **options)
    setup, samples = simlab.estimator_inputs(walk, program)
    got = program(setup).run(samples)
    assert got.external_force.mean(axis=0) == pytest.approx([0, 0, -3 * simlab.GRAVITY], abs=1)
    hand = setup.body.kinematics(["right_hand"], samples.joint_positions, reference="imu")
    assert np.array_equal(got.position, hand.position[:, 0])
    with pytest.raises(simlab.InputError, match="the stream wrists"):
        simlab.replay(short_walk, program)


@pytest.mark.sweep
def test_the_signals_of_a_program_reach_the_trace(short_walk, tmp_path):
    program = built(PROGRAMS / "signals.cpp", tmp_path / "signals")
    setup, samples = simlab.estimator_inputs(short_walk, program)
    signals = simlab.replay(short_walk, program)[0].trace.estimate.signals
    assert np.array_equal(signals["gyroscope"], samples.gyroscope)
    late = np.where(samples.time > 0.5, samples.time, np.nan)
    np.testing.assert_array_equal(signals["time after half a second"], late)
    stepped = program(setup).step(next(iter(samples)))
    assert np.array_equal(stepped.signals["gyroscope"], samples.gyroscope[0])


def test_reading_a_field_that_is_not_in_needs_gives_a_clear_error(probe, short_walk):
    (score,) = simlab.replay(short_walk, probe, tuning={"options": {"read_at": 1}})
    assert "SIGABRT" in (reason := score.divergences[0].reason)
    assert "the sample has no accelerometer: list it in `needs`" in reason


def test_the_saved_input_repeats_a_crash(probe, short_walk, tmp_path):
    saved, tuning = tmp_path / "new" / "run.bin", {"options": {"crash_at": 1.5}}
    (failure,) = simlab.replay(short_walk, probe, tuning=tuning, save_input=saved)[0].divergences
    assert failure.time == pytest.approx(1.5, abs=0.002)
    assert failure.reason.endswith("about to crash")
    again = subprocess.run(probe.words, input=saved.read_bytes(), capture_output=True)
    assert again.returncode < 0 and again.stderr.endswith(b"about to crash\n")


@pytest.mark.parametrize("body", ["icub", *sweep("g1", "adult")])
def test_the_setup_names_links_and_joints_of_its_urdf(probe, body, tmp_path):
    options = {"truth": "ideal", "runs": 1, "parameters": {"duration": 0.5}, "sensors": "icub"}
    simlab.run("standing", probe, body=body, save_input=tmp_path / "run.bin", **options)
    data = (tmp_path / "run.bin").read_bytes()
    texts = data[8 : 8 + int.from_bytes(data[4:8], "little")].decode().split("\0")
    setup = dict(zip(texts[:-1:2], texts[1::2], strict=True))
    (tmp_path / "body.urdf").write_text(setup["body.urdf"])
    urdf = read_urdf(tmp_path / "body.urdf")
    frames = " ".join(setup[f"body.{key}"] for key in ("base", "imu", "soles", "suit")).split()
    assert len(frames) > 4 and set(frames) <= urdf.links.keys()
    assert setup["body.joints"].split() == [n for n, j in urdf.joints.items() if j.movable]
    assert float(setup["sensors.imu.rate_hz"]) == 100 and not setup["sensors.imu.faults"]

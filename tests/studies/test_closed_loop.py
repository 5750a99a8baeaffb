"""Test estimators in closed loop with a controller."""

from dataclasses import replace

import numpy as np
import pytest
from made_up import run_score
from numpy.testing import assert_allclose

import simlab
from simlab.estimators import InvariantKio
from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.evaluation.scores import Fall
from simlab.lie import so3
from simlab.records.motion import Motion
from simlab.records.sensor_spec import SensorSpec
from simlab.sensors.profile_loader import load_sensors
from simlab.studies.closed_loop import _ClosedLoopAccumulator, _Run
from simlab.studies.estimator_in_loop import _extrapolate
from simlab.support.config import merge_tables
from simlab.testing import assert_accurate, assert_stays_up


def nodding(seen, duration=1.0):
    """Return a scenario whose controller ignores the state, so closing the loop changes no motion."""

    @simlab.scenario
    def nod(body):
        def control(state):
            seen.append(state)
            return simlab.Command(body.posture + 0.03 * np.sin(3 * state.time) ** 3 * np.eye(12)[3])

        return simlab.Scene(controller=control, duration=duration, control_rate_hz=1000)

    return nod


@pytest.mark.usefixtures("drawing")
def test_closed_loop_measurements_and_estimates_match_the_offline_ones(tmp_path):
    faults = [{"kind": "stuck", "start_s": 0.3, "duration_s": 0.1}]
    changes = {
        "imu": {"bandwidth_hz": 80, "accelerometer": {"quantisation": 1e-3}},
        "encoders": {"rate_hz": 130, "velocity_by_differencing": True, "torque": {"noise": 0.1}},
        "feet": {"rate_hz": 60, "latency_s": 0.02, "drop_probability": 0.1, "faults": faults},
    }
    sensors = SensorSpec.model_validate(
        merge_tables(load_sensors("icub-log").model_dump(), changes)
    )
    seen, options = [], {"sensors": sensors, "seed": 3}
    offline = simlab.record(nodding([]), **options).measurements
    (score,) = simlab.run(nodding(seen), in_loop=True, runs=1, out=tmp_path, **options)
    for name in ("imu", "encoders", "feet"):
        for key, values in vars(getattr(offline, name)).items():
            if np.ndim(values):
                assert_allclose(
                    getattr(getattr(score.recording.measurements, name), key), values, atol=1e-4
                )
    (again,) = simlab.replay(tmp_path / "run-1-invariant-kio.h5")
    rows = slice(len(score.trace.time))
    assert len(again.trace.time) - rows.stop < 3
    assert_allclose(again.trace.estimate.position[rows], score.trace.estimate.position, atol=1e-12)
    assert_allclose(
        again.trace.estimate.covariance[rows], score.trace.estimate.covariance, atol=1e-12
    )
    true, believed = seen[len(seen) // 2 - 1], seen[-1]
    assert 1e-5 < np.abs(believed.base.position - true.base.position).max() < 0.01
    assert 1e-4 < np.abs(believed.joint_positions - true.joint_positions).max() < 0.02
    assert "true state" in (tmp_path / "report.html").read_text()


def test_between_samples_the_controller_receives_an_extrapolated_estimate():
    class Gliding:
        needs = ("imu", "encoders")

        def __init__(self, setup):
            self.start = setup.initial

        def step(self, sample):
            velocity = np.array([2.0, 0.0, 0.0])
            return simlab.Estimate(
                velocity * sample.time, self.start.rotation, velocity, frame="base"
            )

    seen = []
    simlab.run(nodding(seen, 0.1), Gliding, sensors="perfect", in_loop=True, runs=1, jobs=1)
    late = seen[-50:]  # The earlier states come from the run on the true state.
    assert_allclose([s.base.position[0] for s in late], [2 * s.time for s in late], atol=1e-9)


def test_rotation_and_joint_positions_are_extrapolated_between_samples():
    base = Motion(np.zeros(3), so3.exp([1.0, 0, 0]), np.zeros(3), np.array([0, 0, 2.0]))
    then = simlab.BodyState(1.0, base, np.array([0.5]), np.array([3.0]), np.zeros((2, 3)))
    now = _extrapolate(then, 1.1)
    assert_allclose(now.base.rotation, so3.exp([0, 0, 0.2]) @ base.rotation, atol=1e-12)
    assert (now.time, *now.joint_positions) == pytest.approx((1.1, 0.8))


def test_closed_loop_scores_exclude_falls_unless_every_run_fell():
    def summary(*stayed_up):
        found = _ClosedLoopAccumulator(ScoreAccumulator("a", 0))
        for run, up in enumerate(stayed_up):
            outcome = run_score(run, np.ones(9), error=1.0 if up else 7.0)
            tracking = {"speed_mps": 1.0} if up else None
            found.add(_Run(outcome, None if up else Fall(0, run, 0.2), tracking))
        return found.score({})

    some, none = summary(False, True, True), summary(False, False)
    assert (some.runs, len(some.falls), some.ate["position_m"]) == (3, 1, 1.0)
    assert (none.runs, len(none.falls), none.ate["position_m"]) == (2, 2, 7.0)


class Leaning(InvariantKio):
    def step(self, sample):
        estimate = super().step(sample)
        return replace(estimate, rotation=so3.exp([0.5 * sample.time, 0, 0]) @ estimate.rotation)


@pytest.mark.sweep
def test_a_policy_walks_on_a_good_estimate_and_falls_on_a_bad_one(data):
    parameters = {"policy": data / "policies/playground-g1/policy.toml", "duration": 2.5}
    result = simlab.run(
        "policy-walking", [Leaning, InvariantKio], parameters=parameters, in_loop=True, runs=1
    )
    bad, good = result.to_dict()["results"]
    assert (good["rank"], good["falls"], bad["rank"]) == (1, [], 2)
    own, true = good["tracking"]["on_estimate"], good["tracking"]["on_true_state"]
    assert own != true and own["speed_mps"] == pytest.approx(true["speed_mps"], abs=0.05)
    assert 0.6 < true["speed_mps"] < 0.95 and 0.01 < true["speed_error_mps"] < 0.3
    assert (
        bad["falls"][0]["seed"] == 0
        and 0.5 < bad["falls"][0]["time"] < 2.5
        and bad["ate"]["tilt_deg"] > 5
    )
    assert_stays_up(result["InvariantKio"])
    for check in (assert_stays_up, lambda each: assert_accurate(each, position_m=100)):
        with pytest.raises(
            AssertionError,
            match="With Leaning in the loop, the body fell in 1 of 1 run, first at t",
        ):
            check(result)


@pytest.mark.sweep
def test_the_built_in_feedback_walks_on_an_estimate_without_foot_sensors():
    options = {"body": "g1", "sensors": "proprioceptive", "parameters": {"distance": 0.5}}
    (score,) = simlab.run("brisk-walking", in_loop=True, runs=1, **options)
    assert score.falls == [] and 1e-4 < score.tracking["on_estimate"]["path_error_m"] < 0.03


def test_an_unsuitable_scenario_or_estimator_is_refused_in_closed_loop(cli, short_walk):
    assert "a controller that acts on the state" in cli.refuses("run", "standing", "--in-loop")

    class Smoother:
        def __init__(self, setup):
            self.run = InvariantKio(setup).run

        def run(self, samples): ...

    with pytest.raises(simlab.InputError, match=r"needs step\(sample\) to run in the loop"):
        simlab.run(nodding([], 0.1), Smoother, in_loop=True, runs=1)
    with pytest.raises(AssertionError, match="run it with in_loop=True"):
        assert_stays_up(simlab.replay(short_walk))

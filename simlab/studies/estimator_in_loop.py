"""The observer through which a controller sees an estimator's output instead of the true state."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.recording import Recording
from simlab.control.interface import BodyState
from simlab.estimators.interface import Samples, Setup
from simlab.evaluation.frames import estimated_base_motion
from simlab.experiments.comparison import Comparison
from simlab.experiments.experiment import Experiment
from simlab.experiments.initialisation import initial_belief, sample_initial_error
from simlab.harness.delivery import step_arrival_times
from simlab.harness.feed import SampleFeed, select_step_clock
from simlab.harness.registry import EstimatorSpec
from simlab.harness.runner import EstimatorStepper
from simlab.lie import angles, so3
from simlab.records.estimate import Trajectory
from simlab.records.measurements import EncoderStream, ImuStream, Measurements
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.sensors.live import LiveSensors
from simlab.simulation.scene import Scene
from simlab.support.arrays import rotate


class EstimatorInLoop:
    """An observer that gives the controller the estimated state instead of the true one.

    Until the first estimate arrives, it gives the scene's initial pose.

    A robot that tracks a reference motion aligns it with its estimated position and heading when the
    motion starts, so a constant offset of the estimator's world has no effect. The reference is fixed
    here, and so the estimates are moved by the inverse of that alignment instead.
    """

    def __init__(
        self,
        body: Body,
        scene: Scene,
        experiment: Experiment,
        comparison: Comparison,
        candidate: EstimatorSpec,
        run: int,
    ) -> None:
        self._experiment, self._comparison, self._candidate = experiment, comparison, candidate
        self.model = experiment.model(run)
        spec, seed = experiment.sensors, experiment.seed
        self.sensors = LiveSensors(
            body, scene, spec, experiment.conditions, experiment.ideal_measurements, seed, run
        )
        self._initial_error = sample_initial_error(spec, seed, run)
        measurements = self.sensors.measurements
        self._clock = select_step_clock(measurements, {*candidate.needs, "encoders"})
        clock_stream, first_step = self._clock
        clock_readings = getattr(measurements, clock_stream)
        self.step_times = clock_readings.time[first_step:]
        self._step_arrivals = step_arrival_times(clock_readings)[first_step:]
        self.stepper: EstimatorStepper | None = None
        pose = scene.first_pose(body)
        base = Motion(pose.position, pose.rotation, np.zeros(3), np.zeros(3))
        self._state = BodyState(0.0, base, pose.joints, 0 * pose.joints, np.zeros((2, 3)))
        self._aligns_with_start = scene.reference is not None
        self._start = base
        self._estimator_world: Motion | None = None  # its pose in the world of the reference

    def __call__(self, now: float, truth_since: Callable[[float], Truth] | None) -> BodyState:
        """Feed the estimator all samples that have arrived, and return the estimated state at `now`.

        `truth_since` returns the simulated ground truth from a given time on. It is None while
        there is no ground truth from which to simulate the sensors.
        """
        if truth_since:
            self.sensors.advance(now, truth_since)
            complete_until = self.sensors.complete_until(self.sensors.measurements.streams)
            # Count the steps that have arrived by `now`, and whose readings have all been
            # simulated. The margins of nanoseconds include a step that arrives exactly at `now`,
            # and exclude one at `complete_until`.
            steps_arrived = np.searchsorted(self._step_arrivals, now + 1e-9)
            steps_simulated = np.searchsorted(self.step_times, complete_until - 2e-9)
            steps_due = int(min(steps_arrived, steps_simulated))
            if steps_due > (self.stepper.steps_done if self.stepper else 0):
                self.stepper = self.stepper or self._start_estimator(truth_since(0.0))
                last_sample = self.stepper.advance(steps_due)
                if latest := self.stepper.latest_estimate():
                    self._state = self._estimated_state(*latest, last_sample)
        return _extrapolate(self._state, now)

    def _start_estimator(self, truth: Truth) -> EstimatorStepper:
        """Create the estimator, starting near the true initial state."""
        tuning = self._comparison.tuning_of(self._candidate.name)
        measurements = self.sensors.measurements
        recording = Recording(self.model, measurements, truth)
        self.belief = initial_belief(recording, self.step_times[0], self._initial_error, tuning)
        setup = Setup(self.model, self._experiment.sensors, self.belief, tuning)
        feed = SampleFeed.for_estimator(setup, measurements, self._clock, self._comparison.detector)
        return EstimatorStepper(self._candidate, setup, feed)

    def _estimated_state(
        self, estimate_time: float, estimate: Trajectory, last: Samples
    ) -> BodyState:
        """Build the controller's state from the latest estimate and the latest sample.

        The base's motion is estimated. The joints and the foot forces are measured. `last` holds
        one sample, so each of its arrays has a time axis of length 1. A delayed estimate is
        extrapolated to the time of that sample.
        """
        time, positions, velocities = last.time, last.joint_positions, last.joint_velocities
        imu = None
        if last.gyroscope is not None:
            imu = ImuStream(time, last.accelerometer, last.gyroscope)
        # The estimate may be of the IMU's frame, and these readings convert it to the base frame.
        encoders = EncoderStream(time, positions, velocities)
        latest = Recording(self.model, Measurements(imu, encoders))
        base = estimated_base_motion(latest, time, estimate)[0]
        if delay := float(time[0]) - estimate_time:
            base = _extrapolate_motion(base, delay)
        if self._aligns_with_start:
            self._estimator_world = self._estimator_world or _align_worlds(base, self._start)
            base = self._estimator_world.carry(base)
        forces = np.zeros((2, 3))
        if last.wrench is not None:
            # The measured forces are in the axes of the soles, and are rotated into the world
            # frame.
            soles = base.rotation @ self.model.kinematics(SOLES, positions).rotation[0]
            forces = rotate(soles, last.wrench[0, :, :3])
        return BodyState(float(time[0]), base, positions[0], velocities[0], forces)


def _align_worlds(estimated: Motion, start: Motion) -> Motion:
    """Return the translation and the rotation about z that move an estimated pose onto `start`."""
    rotation = angles.about_z(angles.heading(start.rotation @ estimated.rotation.T))
    position = start.position - rotation @ estimated.position
    return Motion(position, rotation, np.zeros(3), np.zeros(3))


def _extrapolate(state: BodyState, now: float) -> BodyState:
    """Extrapolate a state from the time of its sample to `now`, at constant velocities."""
    age = now - state.time
    joints = state.joint_positions + age * state.joint_velocities
    base = _extrapolate_motion(state.base, age)
    return replace(state, time=now, base=base, joint_positions=joints, is_estimate=True)


def _extrapolate_motion(motion: Motion, duration: float) -> Motion:
    """Continue a frame's motion for a duration (s), at constant velocities."""
    rotation = so3.exp(duration * motion.angular_velocity) @ motion.rotation
    return replace(motion, position=motion.position + duration * motion.velocity, rotation=rotation)

"""How late a log's encoders and feet are against its IMU. It takes no truth."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simlab.bodies.recording import Recording
from simlab.logs.alignment.angular_rate import CumulativeIntegral
from simlab.logs.alignment.inertial_windows import (
    GRID_STEP_S,
    InertialWindows,
    StanceEstimate,
    gaussian_smooth,
)
from simlab.records.motion import GRAVITY_VECTOR
from simlab.support.arrays import Array, interpolate, rotate

_TRIED = 0.04 * np.arange(-25, 26)  # s
_HINT, LONG_DELAY_S = 0.005, 0.1  # s
# Of the standing feet's speed, a far delay may leave the first share, and a near one the second.
_GAIN, _NO_LOSS = 0.9, 1.03
_PIECE = 0.4  # s, within which errors may be correlated
_BIAS = 0.001  # s: on simulated walks of known timing, the fits are off by up to this
_SHEAR = 0.005  # s, and by this much more if the forces along the soles are not known
# Of a swinging foot's speed, a standing one keeps less than the first where the delay is right, and
# less than the second on any real robot.
_STILL, MAX_STANCE_SPEED_RATIO = 0.1, 0.45
_EXPLAINED = 0.2  # of the momentum's variance may be left, for the forces' fit to count
# A foot may carry some load as it lifts off. So load against speed only gives a range of delays:
_LOADED_SPEED, _RANGE_SIGMA = 0.08, 0.04


class DelayEstimate(NamedTuple):
    """By how much a stream's stamps are too late (s), with an infinite σ if nothing shows that."""

    value: float
    sigma: float


_UNKNOWN = DelayEstimate(0.0, np.inf)


def replace_stream_fields(recording: Recording, name: str, **changes: Any) -> Recording:
    changed = {name: replace(getattr(recording.measurements, name), **changes)}
    return replace(recording, measurements=replace(recording.measurements, **changed))


def remove_stream_delay(recording: Recording, name: str, delay: float) -> Recording:
    return replace_stream_fields(
        recording, name, time=getattr(recording.measurements, name).time - delay
    )


def estimate_stream_delays(
    strides: InertialWindows,
) -> tuple[dict[str, DelayEstimate], StanceEstimate]:
    """Of the encoders and of any feet; and the feet that stand once the encoders are on time."""
    delay, found = _of_encoders(strides)
    if not strides.recording.measurements.feet:
        return {"encoders": delay}, found
    unknown = found.is_restless(MAX_STANCE_SPEED_RATIO)
    return {
        "encoders": delay,
        "feet": _UNKNOWN if unknown else estimate_foot_sensor_delay(strides, found),
    }, found


def _of_encoders(strides: InertialWindows) -> tuple[DelayEstimate, StanceEstimate]:
    """The one at which the standing feet are stillest, and those feet."""

    def from_start(start: float) -> tuple[DelayEstimate, StanceEstimate]:
        delay = _iterated(
            lambda each: _towards_stillness(strides, strides.estimate_stance(each)), start
        )
        return delay, strides.estimate_stance(delay.value)

    delay, found = from_start(0.0)
    # On a steady gait a delay of one step looks much like none, so any hint of one starts a search.
    if found.is_restless(_STILL) or abs(delay.value) > max(_HINT, 3 * delay.sigma):
        few = strides.few()
        speeds = np.pad(
            [few.estimate_stance(each).stance_foot_speed for each in _TRIED], 1, "maximum"
        )
        dips = np.flatnonzero((speeds[1:-1] <= speeds[:-2]) & (speeds[1:-1] <= speeds[2:]))
        others = [from_start(_TRIED[i]) for i in dips[np.argsort(speeds[1 + dips])[:3]]]
        other = min(others, key=lambda each: each[1].stance_foot_speed)
        if other[1].stance_foot_speed < _GAIN * found.stance_foot_speed:
            delay, found = other
    logged = strides.estimate_stance()
    most = logged.stance_foot_speed * (_GAIN if abs(delay.value) > LONG_DELAY_S else _NO_LOSS)
    worse = abs(delay.value) > _HINT and found.stance_foot_speed > most
    unknown = worse or np.isinf(delay.sigma) or found.is_restless(MAX_STANCE_SPEED_RATIO)
    return (_UNKNOWN, logged) if unknown else (delay, found)


def _towards_stillness(strides: InertialWindows, found: StanceEstimate) -> DelayEstimate:
    carried = strides.velocity[:, :, None] + np.cross(
        strides.spin[:, :, None], found.contact_points
    )
    slopes = -gaussian_smooth(carried, 2 * GRID_STEP_S, 1)
    own = found.rest_speeds[:, None, None]
    calm = np.minimum(np.median(own) / own, 1) ** 6  # a stretch in which the feet slide says little
    step = _step(strides, found.misses, slopes, calm * found.weights)[0]
    if found.steps:
        return step
    # On a body that stands still the IMU's slopes are its noise, which the legs do not share.
    felt = found.weights[..., None] * gaussian_smooth(slopes - slopes.mean(axis=1, keepdims=True))
    shared = np.sum(
        felt * gaussian_smooth(slopes + gaussian_smooth(found.misses, 2 * GRID_STEP_S, 1))
    )
    return (
        step
        if shared > 0.5 * np.sum(felt * gaussian_smooth(slopes))
        else DelayEstimate(step.value, np.inf)
    )


def estimate_foot_sensor_delay(strides: InertialWindows, found: StanceEstimate) -> DelayEstimate:
    """By Newton's law if the forces follow it, and else by when the feet that move are loaded."""
    body, feet, time = strides.recording.body, strides.recording.measurements.feet, strides.time
    assert feet
    speeds = np.linalg.norm(gaussian_smooth(found.misses, 1.5 * GRID_STEP_S), axis=-1).reshape(
        -1, 2
    )
    loads = [interpolate(feet.time, feet.wrench[..., 2], time.ravel() + each) for each in _TRIED]
    costs = np.array([np.sum(f.clip(0) * speeds) / max(f.clip(0).sum(), 1e-9) for f in loads])
    costs = (costs - costs.min()) / found.swing_speed
    possible = np.pad(costs < _LOADED_SPEED, 1)
    nearest = 1 + int(np.argmin(np.abs(_TRIED) + 10 * ~possible[1:-1]))
    first, end = (
        nearest - np.argmin(possible[nearest::-1]),
        nearest + np.argmin(possible[nearest:]) - 1,
    )
    tried = _TRIED[first:end]

    base = body.kinematics(["base"], found.joints, reference="imu")[:, 0]
    centre = base.position + rotate(base.rotation, body.centre_of_mass(found.joints))
    centre = rotate(strides.rotation, centre.reshape(*time.shape, 3))
    velocity = strides.velocity + np.gradient(centre, GRID_STEP_S, axis=1)
    impulse = CumulativeIntegral(
        feet.time, feet.wrench[1:, :, :3].reshape(-1, 6) * np.diff(feet.time)[:, None]
    )
    soles = (found.soles.rotation[:, 1:] + found.soles.rotation[:, :-1]) / 2
    needed = np.diff(velocity, axis=1) - GRID_STEP_S * np.array(GRAVITY_VECTOR)
    axes = np.s_[:, :, None, 2 * feet.normal_only :]

    def fit(delay: float) -> tuple[DelayEstimate, float]:
        own = impulse.between(time + delay).reshape(len(time), -1, 2, 3)
        total = rotate(soles, own).sum(axis=2) / body.mass
        if feet.normal_only:  # along the soles, the forces are taken to be what the motion needs
            normal = total / (np.linalg.norm(total, axis=-1, keepdims=True) + 1e-12)
            total += needed - normal * np.sum(normal * needed, axis=-1, keepdims=True)
        gained = total + GRID_STEP_S * np.array(GRAVITY_VECTOR)
        pushed = np.cumsum(np.pad(gained, ((0, 0), (1, 0), (0, 0))), axis=1)
        misses, slopes = (
            (pushed - velocity)[axes],
            gaussian_smooth(pushed, 2 * GRID_STEP_S, 1)[axes],
        )
        step, left = _step(strides, misses, slopes, ones := np.ones((*time.shape, 1)))
        whole = gaussian_smooth(
            velocity[axes] - strides.smooth_part(velocity[axes], ones)[:, :, None]
        )
        return step, left / max(float(np.sum(whole**2)), 1e-12)

    for start in dict.fromkeys([tried[np.argmin(np.abs(tried))], tried.mean()]):
        delay = _iterated(lambda each: fit(each)[0], start)
        if fit(delay.value)[1] < _EXPLAINED:
            return DelayEstimate(
                delay.value, float(np.hypot(delay.sigma, _SHEAR * feet.normal_only))
            )
    return _UNKNOWN if 0 in tried else DelayEstimate(float(tried.mean()), _RANGE_SIGMA)


def _iterated(step_at: Callable[[float], DelayEstimate], delay: float) -> DelayEstimate:
    for _ in range(12):
        step = step_at(delay)
        if abs(step.value) < _BIAS / 2:
            break
        delay += float(np.clip(step.value, -0.04, 0.04))
    return DelayEstimate(delay, float(np.hypot(step.sigma, max(_BIAS, abs(step.value)))))


def _step(
    strides: InertialWindows, misses: Array, slopes: Array, weights: Array
) -> tuple[DelayEstimate, float]:
    """The delay that makes `misses` least, if they grow with it by `slopes`; and their square."""
    rows = np.arange(misses.shape[1])
    weights = weights * np.clip(np.minimum(rows, rows[::-1]) / 10, 0, 1)[:, None]
    misses, slopes = (
        each - strides.smooth_part(each, weights)[:, :, None]
        for each in (gaussian_smooth(misses, 1.5 * GRID_STEP_S), slopes)
    )
    energy = np.sum(weights * np.sum(slopes**2, axis=-1)) + 1e-12
    value = -np.sum(weights * np.sum(misses * slopes, axis=-1)) / energy
    pulls = np.sum(weights * np.sum((misses + value * slopes) * slopes, axis=-1), axis=-1)
    # The pieces are tapered, since the noise of a derivative cancels only between neighbours.
    variance = (
        np.sum(gaussian_smooth(pulls, _PIECE / 3) ** 2)
        * 2
        * np.sqrt(np.pi)
        * _PIECE
        / 3
        / GRID_STEP_S
    )
    sigma = np.sqrt(variance) / energy if variance else np.inf
    return DelayEstimate(float(value), float(sigma)), float(np.sum(gaussian_smooth(misses) ** 2))

"""Streams that can be read, but whose units or signs look wrong by themselves."""

import numpy as np

from simlab.bodies.recording import Recording
from simlab.lie import so3
from simlab.records.measurements import ImuStream
from simlab.records.motion import GRAVITY
from simlab.records.timestamps import sampling_period
from simlab.support.arrays import Array, rms, rotate, transposed

_MOST_SAMPLES = 20_000
_PAST_LIMITS = 0.05  # rad, for a twentieth of the time. A real stop gives a little.


class RootCauseWarning(str):
    """A doubt of a unit or a world. Whatever later checks would find is that same fault."""


def has_root_cause(doubts: list[str]) -> bool:
    return any(isinstance(each, RootCauseWarning) for each in doubts)


def check_units_and_signs(recording: Recording) -> list[str]:
    streams, body, doubts = recording.measurements, recording.body, list[str]()
    if imu := streams.imu:
        size = float(np.median(np.linalg.norm(_some(imu.accelerometer), axis=1)))
        if not 0.6 * GRAVITY < size < 1.6 * GRAVITY:
            likely = {"g": 1.0, "mg": 1e3, "m/s^2": GRAVITY**2}
            unit = next((name for name, each in likely.items() if 0.6 < size / each < 1.6), None)
            hint = f'Its unit is probably "{unit}".' if unit else "Check its unit under [imu]."
            doubts.append(
                RootCauseWarning(
                    f"the accelerometer reads about {size:.3g} m/s², where gravity is 9.81. {hint}"
                )
            )
        if (fastest := np.quantile(np.abs(_some(imu.gyroscope)), 0.99)) > 15:
            doubts.append(
                RootCauseWarning(
                    f'the gyroscope reaches {fastest:.0f} rad/s. Its unit is probably "deg/s".'
                )
            )
        doubts += [] if doubts else _of_attitude(imu)
    if encoders := streams.encoders:
        positions = _some(encoders.position)
        excess = np.maximum(positions - body.upper.clip(max=7), body.lower.clip(min=-7) - positions)
        if excess.max() > 1:
            row, joint = np.unravel_index(np.argmax(excess), excess.shape)
            doubts.append(
                RootCauseWarning(
                    f"joint {body.joint_names[joint]} reads {positions[row, joint]:.1f} rad, far "
                    "beyond its limits. The joints look like degrees: "
                    'set unit = "deg" under [encoders].'
                )
            )
        elif (beyond := np.quantile(excess, 0.95, axis=0)).max() > _PAST_LIMITS:
            listed = [
                f"{body.joint_names[j]} by {excess[:, j].max():.2f} rad"
                for j in np.flatnonzero(beyond > _PAST_LIMITS)
            ]
            doubts.append(
                f"joints go past the model's limits: {', '.join(listed[:8])}. Check their order, signs "
                "and zeros under [encoders]. A parallel ankle's motors are not its joints."
            )
        speeds, slopes = encoders.velocity[1:], np.diff(encoders.position, axis=0)
        travel = np.cumsum(speeds * np.diff(encoders.time)[:, None], axis=0)
        rows = max(round(0.2 / (sampling_period(encoders.time) or 1)), 1)
        moved, summed = (_some(v[rows:] - v[:-rows]) for v in (np.cumsum(slopes, axis=0), travel))
        if len(moved) > 20 and rms(moved) > 0.03 and not 0.3 < rms(summed) / rms(moved) < 3:
            doubts.append(
                RootCauseWarning(
                    f"the joints' velocities are {rms(summed) / rms(moved):.2g} times the slopes of "
                    "their positions. Check both units under [encoders]."
                )
            )
    if feet := streams.feet:
        load = float(np.median(_some(feet.wrench)[..., 2].sum(axis=1)))
        if not 0.5 * body.weight < load <= 2 * body.weight:
            found = f"the feet carry {load:.0f} N, and {body.name} weighs {body.weight:.0f} N."
            if load < -0.5 * body.weight:
                doubts.append(f"{found} Set sign = -1 under [feet].")
            else:
                doubts.append(RootCauseWarning(f"{found} Check their unit and axes under [feet]."))
    return doubts


def _of_attitude(imu: ImuStream) -> list[str]:
    if imu.attitude is None:
        return []
    up = rotate(_some(imu.attitude), _some(imu.accelerometer)).mean(axis=0)
    rows = np.linspace(0, len(imu.time) - 1, int(min(np.ptp(imu.time) * 10, 2000)) + 2, dtype=int)
    turned = so3.log(transposed(imu.attitude[rows[:-1]]) @ imu.attitude[rows[1:]])
    felt = np.diff(np.cumsum(imu.gyroscope * np.gradient(imu.time)[:, None], axis=0)[rows], axis=0)
    short = np.diff(imu.time[rows]) < 0.5
    misses, turns = (np.linalg.norm(v[short], axis=1).sum() for v in (turned - felt, felt))
    if (tilt := np.degrees(np.arctan2(np.hypot(*up[:2]), up[2]))) > 15:
        found = f"puts gravity {tilt:.0f}° from straight down"
    elif misses > 0.7 * turns + 0.003 * short.sum():
        found = "does not turn as the gyroscope does"
    else:
        return []
    return [
        RootCauseWarning(
            f"the IMU's attitude {found}. Check its quaternion's order or its unit under "
            "[imu.attitude]. It must take the IMU's axes to a world with z up."
        )
    ]


def _some(values: Array) -> Array:
    return values[:: len(values) // _MOST_SAMPLES + 1]

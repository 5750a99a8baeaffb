"""What a walk shows of each suit IMU's heading: the axis that the legs swing about, and how the rest
accelerate. Horizontal vectors are complex numbers here.
"""

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.inverse_kinematics import DynamicalIk
from simlab.errors import InputError
from simlab.estimators.wearable.calibration import SuitCalibration
from simlab.lie import angles, so3
from simlab.records.measurements import SuitStream, slice_stream
from simlab.records.timestamps import sampling_period
from simlab.support.arrays import Array, rms, rotate, rotate_inverse, transposed

MIN_ACCELERATION_SIMILARITY = 0.6  # between an IMU's acceleration and the one expected of it
_SHORTEST_S, _LEAST_SWING = 3.0, 0.2  # of a walk; and rad/s RMS, of each segment of the legs
_STRIDE_S, _STEP_S = 1.0, 0.5
_SLOW_S = 1.0  # for which a slip of the skin, or a sway, lasts
_CHAIN = 10  # rounds, in which the headings settle from the trunk to the hands
_UPPER_BODY = np.radians(4)  # by which they still err in simulation, since errors add up along it
_PARTS = 3  # of the walk, whose disagreement shows its error


def calibrate_from_stand_and_walk(
    body: Body, known: Array, stand: SuitStream, walk: SuitStream
) -> tuple[SuitCalibration, Array]:
    """Also the σ (°) of each IMU's heading and mounting. `known` are their frames in the stand.

    Gravity in the stand gives each mounting but for a turn about the vertical. A stand that leans
    away from the given pose shows in no σ.
    """
    names, legs = (
        np.array(list(body.suit)),
        np.isin(_links(body), np.concatenate(body.leg_joint_indices)),
    )
    if np.ptp(walk.time) < _SHORTEST_S:
        raise InputError(f"the walk must last {_SHORTEST_S:.0f} s or more.")
    swing = np.array([rms(each) for each in walk.gyroscope.swapaxes(0, 1)])
    if (still := legs & (swing < _LEAST_SWING)).any() or not legs.any():
        raise InputError(f"{', '.join(names[still]) or 'no leg'} hardly moves in that walk.")
    standing = so3.nearest(stand.rotation.mean(axis=0))
    heading, turn, doubt = _walked(body, known, standing, walk, legs)
    mounting = transposed(known) @ angles.about_z(-turn) @ standing

    ends = np.linspace(0, len(walk.time), _PARTS + 1, dtype=int)
    parts = [
        _walked(body, known, standing, slice_stream(walk, slice(*ends[i : i + 2])), legs)[:2]
        for i in range(_PARTS)
    ]
    apart = np.angle(np.exp(1j * (np.array(parts) - [heading, turn])))
    of_walk = np.sum(apart**2, axis=0) / (_PARTS * (_PARTS - 1)) + doubt**2
    swayed = np.var(so3.log(stand.rotation @ transposed(standing)), axis=0).mean(axis=-1)
    # A mean over less than two correlation times errs by more than its readings scatter.
    of_stand = np.maximum(swayed, swayed.mean()) * 4 * _SLOW_S / max(np.ptp(stand.time), _SLOW_S)
    shared = of_stand[legs].mean() / legs.sum()
    residual = np.abs(np.angle(np.exp(1j * (heading - turn))))
    of_pose = np.maximum(of_stand * np.where(legs, 2, 3), (residual / 2) ** 2)
    of_walk[:, 1:] += _UPPER_BODY**2 * ~legs[1:]
    variances = [of_walk[0] + shared, of_walk[1] + of_pose]
    return SuitCalibration(heading, mounting, np.degrees(residual)), np.degrees(
        np.sqrt(variances)
    ).T


def _walked(
    body: Body, known: Array, standing: Array, walk: SuitStream, legs: Array
) -> tuple[Array, Array, Array]:
    """Each IMU's heading by the walk, the turn that makes it face +x in the stand, and a σ of both.

    The two would be the same if the stand were exact and the IMU did not move on the skin.
    """
    from scipy.ndimage import gaussian_filter1d

    dt, forces = sampling_period(walk.time), rotate(walk.rotation, walk.accelerometer)
    # The swing's axis, in the world of the stand.
    rates = _level(rotate(standing, walk.gyroscope))
    squares = np.sum(rates**2, axis=0)
    left = np.exp(0.5j * np.angle(squares))
    speeds = np.cumsum(_level(forces), axis=0)
    speeds -= gaussian_filter1d(speeds, _STEP_S / dt, axis=0, mode="nearest")
    axes = _level(rotate(walk.rotation @ transposed(standing), _upright(left)))
    # It points left if the segment is slower than its mean while its own foot stands.
    left *= -np.sign(np.sum((1j * speeds * axes.conj()).real * _standing(body, walk), axis=0))
    turn = np.angle(left / 1j)
    # All swing about one axis of the world at a time, however the walk turns.
    swings = _level(rotate(walk.rotation, walk.gyroscope)) ** 2 * np.exp(-2j * turn)
    swings = gaussian_filter1d(swings, _STRIDE_S / dt, axis=0)
    off = np.angle(np.sum(swings * swings[:, legs].sum(axis=1, keepdims=True).conj(), axis=0)) / 2
    heading = turn + off - off[legs].mean()
    # A foot may point out of the walk's plane, but travels in it.
    hinged = legs & ~np.isin(_links(body), [body.mount(sole)[0] - 1 for sole in SOLES])
    for _ in range(2 if legs[1:].all() else _CHAIN):
        mounting = transposed(known) @ angles.about_z(-turn) @ standing
        rotations = angles.about_z(-heading) @ walk.rotation @ transposed(mounting)
        found = estimate_headings_from_acceleration(
            body, walk.time, rotations, forces, heading, ~hinged, guessed=True
        )
        heading, likeness = found
        turn = np.where(legs, turn, heading)
    # What is left unexplained, by a leg's axis or by another IMU's acceleration, over the steps.
    explained = np.where(legs, np.abs(squares) / np.sum(np.abs(rates) ** 2, axis=0), likeness**2)
    steps = np.ptp(walk.time) / _STEP_S
    return heading, turn, np.sqrt((1 - explained) / np.maximum(explained, 1e-6) / (2 * steps))


def _links(body: Body) -> Array:
    """For each IMU, the joint that moves its link, or −1 for the base."""
    return np.array([body.mount(frame)[0] - 1 for frame in body.suit.values()])


def _standing(body: Body, walk: SuitStream) -> Array:
    """For each IMU, whether the lowest IMU on its leg is in its quietest quarter of the time."""
    links, spins = _links(body), np.linalg.norm(walk.gyroscope, axis=-1)
    for own in (np.isin(links, joints) for joints in body.leg_joint_indices):
        spins[:, own] = spins[:, [np.argmax(links * own)]]
    return np.asarray(spins <= np.quantile(spins, 0.25, axis=0))


def estimate_headings_from_acceleration(
    body: Body,
    time: Array,
    known: Array,
    forces: Array,
    headings: Array,
    upright: Array,
    guessed: bool = False,
) -> tuple[Array, Array]:
    """The headings, with those of `upright` IMUs from how they accelerate; and each one's likeness.

    An IMU's acceleration is that of one whose heading is known, plus what the joints between add.
    If `known` is only `guessed` from the headings, a segment's own swing is no evidence.
    """
    from scipy.ndimage import gaussian_filter1d

    frames, dt = list(body.suit.values()), sampling_period(time)
    base = known[:, 0] @ body.mount(frames[0])[1][:3, :3].T
    joints = DynamicalIk(body, frames, base[0]).track_sequence(known)
    places = rotate(base[:, None], body.kinematics(frames, joints).position)
    mounts = np.array([body.mount(frame)[1] for frame in frames])
    levers = rotate(known, rotate_inverse(mounts[:, :3, :3], mounts[:, :3, 3])) * guessed
    width = 0.06 / dt
    felt, *smooth = (gaussian_filter1d(v, width, axis=0) for v in (forces, places - levers, levers))
    relative, own = (np.gradient(np.gradient(each, dt, axis=0), dt, axis=0) for each in smooth)
    inner = slice(round(3 * width), -round(3 * width))
    relative = _level(relative[inner])
    felt = _level(felt[inner]) - _level(own[inner]) * np.exp(1j * headings)
    # By their headings alone, no IMU's acceleration is known if none tilts.
    of_base = (felt * np.exp(-1j * headings) - relative)[:, ~upright].sum(axis=1)
    expected = of_base[:, None] / max((~upright).sum(), 1) + relative
    felt, expected = (each - each.mean(axis=0) for each in (felt, expected))
    product = np.sum(felt * expected.conj(), axis=0)
    sizes = np.linalg.norm(felt, axis=0) * np.linalg.norm(expected, axis=0)
    return np.where(upright, np.angle(product), headings), np.abs(product) / np.maximum(sizes, 1e-9)


def _level(vectors: Array) -> Array:
    return np.asarray(vectors[..., 0] + 1j * vectors[..., 1])


def _upright(level: Array) -> Array:
    return np.stack([level.real, level.imag, 0 * level.real], axis=-1)

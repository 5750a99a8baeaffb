"""Comparisons of the readings of an inertial suit's IMUs with each other and with the body model."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np

from simlab.bodies.body import Body
from simlab.logs.alignment.inertial_windows import GRID_STEP_S
from simlab.logs.checks import corrections
from simlab.logs.checks.diagnosis import Comparison, Correction
from simlab.logs.checks.excerpt import Excerpt
from simlab.logs.checks.inertial import body_rate, smooth_where_covered, tilt_deg, window_rms
from simlab.records.motion import GRAVITY, GRAVITY_VECTOR
from simlab.support.arrays import Array, rotate, rotate_inverse, transposed

_SCALE_TOLERANCE = 0.04  # A real suit's sensors are within half of this.
_RATE_TOLERANCE = 0.03  # rad/s. It allows for the gyroscope's own bias and noise.
_MAX_ORIENTATION_NOISE = 0.35  # rad/s RMS. The `suit` profile has about a tenth of this.
_MAX_MISSED_FORCE_G = 3.0  # A gap can hide a foot's impact, with about this mean acceleration.
_MAX_JOINT_SIZE = 0.35  # The axes of one joint, such as a hip, lie within this many leg lengths.


def _force_in_world(excerpt: Excerpt) -> Array:
    suit = excerpt["suit"]
    return rotate(
        excerpt.sample("suit", suit.rotation), excerpt.average("suit", suit.accelerometer)
    )


def _mean_force(excerpt: Excerpt) -> Array:
    """Return each IMU's mean specific force in the world (m/s²), shape (windows, IMUs, 3).

    The weights fall smoothly to zero at both ends, so the wearer's velocity there has no effect.
    """
    force = _force_in_world(excerpt)
    weights = np.hanning(excerpt.time.shape[1] + 2)[1:-1]
    is_measured = excerpt.covers_fully("suit")
    return np.where(is_measured[:, None, None], np.average(force, 1, weights), np.nan)


def _gap_allowance(excerpt: Excerpt) -> Array:
    """Return by how many g the gaps in a window may change its mean force, shape (windows, 1)."""
    missing_fraction = 1 - excerpt.covers("suit").mean(axis=1, keepdims=True)
    return np.asarray(_MAX_MISSED_FORCE_G * missing_fraction)


def _gravity_error(excerpt: Excerpt) -> Array:
    error = np.linalg.norm(_mean_force(excerpt) + GRAVITY_VECTOR, axis=-1) / GRAVITY
    return np.asarray((error - _gap_allowance(excerpt)).clip(0))


def _gravity_scale_error(excerpt: Excerpt) -> Array:
    # Bending the knees changes the mean force by up to this fraction, in a window of this length.
    allowance = 2 / GRAVITY / np.ptp(excerpt.time[0]) ** 2 + _gap_allowance(excerpt)
    return np.asarray(np.abs(_mean_force(excerpt)[..., 2] / GRAVITY - 1) - allowance)


def _gyroscope_error(excerpt: Excerpt) -> Array:
    """Return how much each gyroscope differs from its orientation's rate, in tolerances.

    The orientation's noise is independent of the gyroscope, so it hardly contributes to the part of
    the difference that is proportional to the gyroscope. Four standard errors are allowed for it.
    """
    suit = excerpt["suit"]
    measured, derived = (
        smooth_where_covered(excerpt, "suit", rate, 0.04)
        for rate in (
            excerpt.average("suit", suit.gyroscope),
            body_rate(excerpt.sample("suit", suit.rotation)),
        )
    )
    size, difference = window_rms(measured), derived - measured
    along = np.nanmean(np.sum(difference * measured, axis=-1), axis=1) / (size + 1e-9)
    across = np.sqrt(np.maximum(window_rms(difference) ** 2 - along**2, 0))
    independent_values = 3 * np.ptp(excerpt.time[0]) / 0.14  # The smoothing spans about 0.14 s.
    noise = np.minimum(across, _MAX_ORIENTATION_NOISE)
    tolerance = _SCALE_TOLERANCE * size + np.maximum(
        _RATE_TOLERANCE, 4 * noise / np.sqrt(independent_values)
    )
    return np.asarray(
        np.maximum(np.abs(along) / tolerance, across / (_MAX_ORIENTATION_NOISE + 0.3 * size))
    )


def _lower_body_links(body: Body) -> list[int | None]:
    """Return the moving link of each IMU, or None if it is on neither the base nor a leg."""
    # Link 0 is the base, and joint j moves link j + 1.
    lower_body = {0, *(joint + 1 for joint in (*body.leg(0), *body.leg(1)))}
    links = [body.mount(frame)[0] for frame in body.suit.values()]
    return [link if link in lower_body else None for link in links]


def _posture_error(excerpt: Excerpt) -> Array:
    """Return how far each IMU is from an orientation that a calibrated suit could have (°).

    However a leg bends, its pitch axis stays near that of the first IMU, which is on the pelvis.
    The pelvis itself must be upright at some time.
    """
    body = excerpt.recording.body
    frames = body.kinematics(list(body.suit.values()), body.posture[None])
    standing = body.standing_rotation @ frames.rotation[0]
    measured = np.concatenate(excerpt.sample("suit", excerpt["suit"].rotation))
    from_standing = measured @ transposed(standing)
    pitch_axes = from_standing[..., 1]
    cosines = np.median(np.sum(pitch_axes * pitch_axes[:, :1], axis=-1), axis=0)
    error = np.degrees(np.arccos(cosines.clip(-1, 1)))
    error[0] = tilt_deg(from_standing[:, 0, 2]).min()
    error[[link is None for link in _lower_body_links(body)]] = np.nan
    return np.asarray(error[None])


def _joint_acceleration_error(excerpt: Excerpt) -> Array:
    """Return how much each IMU and the next one up the leg disagree about the joint between them.

    The joint's centre is fixed to both segments, so both must give it the same acceleration (m/s²).
    """
    body, suit = excerpt.recording.body, excerpt["suit"]
    links = _lower_body_links(body)
    imus = body.kinematics(list(body.suit.values()), body.posture[None])[0]
    rotation = excerpt.sample("suit", suit.rotation)
    force = _force_in_world(excerpt)
    difference = np.full(force.shape, np.nan)
    for imu, link in enumerate(links):
        if link is None or link == 0:  # The IMU is not on a leg.
            continue
        # Go up the leg to the next link that has an IMU. `top` is the last link below that one.
        top, above = link, int(body.tree.parent[link])
        while above > 0 and above not in links:
            top, above = above, int(body.tree.parent[above])
        ends = [body.link_names[link], body.link_names[top]]
        centre, top_joint = body.kinematics(ends, body.posture[None]).position[0]
        # Two IMUs share no joint if a segment without an IMU lies between them.
        is_adjacent = np.linalg.norm(top_joint - centre) < _MAX_JOINT_SIZE * body.leg_length
        if above not in links or not is_adjacent:
            continue
        pair = [imu, links.index(above)]
        arms = rotate(
            rotation[:, :, pair], rotate_inverse(imus.rotation[pair], centre - imus.position[pair])
        )
        arm_accelerations = np.gradient(np.gradient(arms, GRID_STEP_S, axis=1), GRID_STEP_S, axis=1)
        difference[:, :, imu] = np.diff(force[:, :, pair] + arm_accelerations, axis=2)[:, :, 0]
    difference = smooth_where_covered(excerpt, "suit", difference, 0.1)
    return window_rms(difference - np.nanmean(difference, axis=1, keepdims=True))


def _reading_mistakes(excerpt: Excerpt) -> Iterator[Correction]:
    def add_gravity(excerpt: Excerpt) -> Excerpt:
        suit = excerpt["suit"]
        force = rotate_inverse(suit.rotation, suit.accelerometer - GRAVITY_VECTOR)
        return excerpt.with_fields("suit", accelerometer=force)

    advice = "The accelerometers measure no gravity. Map them as free_acceleration under [suit]."
    yield Correction("suit", advice, add_gravity)
    yield from corrections.units(excerpt, "suit", "accelerometer", ["m/s^2", "g"])
    yield from corrections.orientation_mistakes("suit", "rotation", "suit")


def _gyroscope_units(excerpt: Excerpt) -> Iterator[Correction]:
    return corrections.units(excerpt, "suit", "gyroscope", ["rad/s", "deg/s"])


def _swaps(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the swaps of any two IMUs of the lower body, and that of both legs."""
    body = excerpt.recording.body
    names, links = np.array(list(body.suit)), _lower_body_links(body)
    lower_body = [imu for imu, link in enumerate(links) if link is not None]
    swaps = [([a], [b]) for a, b in combinations(lower_body, 2)]
    left, right = (
        [links.index(joint + 1) for joint in leg if joint + 1 in links]
        for leg in body.leg_joint_indices
    )
    if len(left) == len(right) > 1:
        swaps.append((left, right))
    for one, other in swaps:
        order = np.arange(len(names))
        order[one], order[other] = other, one
        pairs = ", ".join(f"{a} with {b}" for a, b in zip(names[one], names[other], strict=True))
        advice = f"Some IMUs are swapped: {pairs}. Check their files or columns under [suit]."

        def reorder(values: Array, order: Array = order) -> Array:
            return values[:, order]

        yield corrections.change("suit", "rotation accelerometer gyroscope", reorder, advice)


def _imu_names(excerpt: Excerpt) -> list[str]:
    return list(excerpt.recording.body.suit)


_compare = partial(Comparison, streams=("suit",), part_names=_imu_names)
SUIT_READINGS = [
    _compare(
        _gravity_error,
        noise=0.1,
        limit=0.3,
        finding="under [suit], the accelerometer of {parts} does not measure 1 g upwards.",
        corrections=[_reading_mistakes],
    ),
    _compare(
        _gravity_scale_error,
        noise=0.02,
        limit=_SCALE_TOLERANCE,
        finding=(
            "under [suit], the accelerometer of {parts} is at least {value:.0%} off. Check its "
            "calibration and range."
        ),
    ),
    _compare(
        _gyroscope_error,
        noise=0.5,
        limit=1.0,
        finding="under [suit], the gyroscope of {parts} disagrees with its orientation.",
        hint="Check its calibration and range.",
        corrections=[_gyroscope_units],
    ),
]
SUIT_PLACEMENT = [
    _compare(
        _posture_error,
        noise=10.0,
        limit=35.0,
        finding=(
            "under [suit], {parts} are not oriented as on a standing body. If the suit is not "
            "calibrated, run `simlab calibrate` and pass its file as --calibration."
        ),
    ),
    _compare(
        _joint_acceleration_error,
        noise=0.03,
        limit=4.0,  # Soft tissue and roughly known placements give a real suit up to 3 m/s².
        finding="under [suit], {parts} did not move with the segment above.",
        corrections=[_swaps],
    ),
]

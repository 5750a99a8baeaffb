"""The numbers that estimators are tuned with, and the named sets of them."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from simlab.errors import InputError, unknown_name
from simlab.estimators.matching import match
from simlab.records.specification import SensorSpec
from simlab.support.config import Config, merged, read_toml, validate
from simlab.support.places import PathLike, files_by_name, find_file


class Noise(Config):
    """Densities of white noise; for encoders, soles and landmarks, σ per sample."""

    accelerometer: NonNegativeFloat  # m/s²/√Hz
    gyroscope: NonNegativeFloat  # rad/s/√Hz
    accelerometer_walk: NonNegativeFloat  # m/s³/√Hz
    gyroscope_walk: NonNegativeFloat  # rad/s²/√Hz
    stance_linear: NonNegativeFloat  # velocity of a foot in contact, m/s/√Hz
    stance_angular: NonNegativeFloat  # rad/s/√Hz
    swing_linear: NonNegativeFloat  # the same in the air, for filters that keep the foot's state
    swing_angular: NonNegativeFloat
    encoder: NonNegativeFloat  # rad
    # Added to the encoders' effect on a sole's pose, which is singular at a straight knee.
    sole_position: PositiveFloat  # m
    sole_rotation: PositiveFloat  # rad
    landmark_position: PositiveFloat  # m
    landmark_rotation: PositiveFloat  # rad
    encoder_velocity: NonNegativeFloat = 0.02  # rad/s; within its effect no foot turns or slides
    # For invariant-kio. σ of the motion in a gap of the IMU's stamps, from the reading after it:
    gap_accelerometer: NonNegativeFloat = 0.1  # m/s²
    gap_gyroscope: NonNegativeFloat = 0.1  # rad/s
    # and of when a blow came within a sample, in sample periods.
    blow_timing: NonNegativeFloat = 0.7
    # Multiplies the eight densities in the two fully discrete DILIGENT filters.
    discrete_scale: PositiveFloat = 1.0


class Prior(Config):
    """σ per axis of the initial state."""

    position_m: PositiveFloat
    tilt_deg: PositiveFloat
    yaw_deg: PositiveFloat
    velocity_mps: PositiveFloat
    accelerometer_bias: PositiveFloat
    gyroscope_bias: PositiveFloat
    # Give DILIGENT's feet the base's prior with no correlation, instead of deriving theirs from it.
    independent_feet: bool = False


class Contact(Config):
    """A Schmitt trigger on the normal force: shares of the body's weight, unless `newtons`."""

    make: PositiveFloat
    release: PositiveFloat
    newtons: bool = False
    make_hold_s: NonNegativeFloat
    release_hold_s: NonNegativeFloat

    @model_validator(mode="after")
    def _ordered(self) -> "Contact":
        if self.release > self.make:
            raise ValueError("release must not be above make")
        if self.make > 2 and not self.newtons:
            raise ValueError("make is a share of the body's weight; for newtons set newtons = true")
        return self


class Torques(Config):
    """Contact from joint torques."""

    smoothing_s: PositiveFloat = 0.006
    contact: Contact = Contact(make=0.2, release=0.12, make_hold_s=0.0, release_hold_s=0.0)


class Kinematics(Config):
    """Contact from kinematics: a foot stands while its speed and height over their limits sum to 1."""

    speed: PositiveFloat = 0.02  # in √(g × leg length)
    share_of_speed: NonNegativeFloat = 0.2  # of the body's own, which adds to that
    height: PositiveFloat = 0.008  # above the other foot, in leg lengths


class Stance(Config):
    """What `invariant-kio` adds to a standing foot's noise densities."""

    # It turns about its contact point: by `turning` times its squared angular speed less `still`²,
    turning: NonNegativeFloat = 10.0  # rad/s/√Hz per (rad/s)²
    still: NonNegativeFloat = 0.02  # rad/s
    # and by `rolling` once the pressure is further than `edge` of the way to the sole's edge.
    rolling: NonNegativeFloat = 0.0  # rad/s/√Hz
    edge: PositiveFloat = 0.85
    flatness_m: PositiveFloat = 0.001  # a sole whose edge is this far below its middle is on it
    # The contact point moves, by these times:
    pivot_m: NonNegativeFloat = 0.002  # that angular speed; m/√Hz
    landing: NonNegativeFloat = 0.1  # the speed at touchdown, which fades over `settling_s`; 1/√Hz
    settling_s: PositiveFloat = 0.03
    light: NonNegativeFloat = (
        0.1  # the load's shortfall from the share `firm` of the weight; m/s/√Hz
    )
    firm: PositiveFloat = 0.35
    sweep: NonNegativeFloat = 0.003  # the squared speed of the sole under the IMU; s/m/√Hz
    # The leg flexes, by these times the rate at which its load changes, in weights per second.
    flex_linear: NonNegativeFloat = 0.0  # m/√Hz
    flex_tilt: NonNegativeFloat = 0.0  # rad/√Hz
    flex_yaw: NonNegativeFloat = 0.0  # rad/√Hz
    level_floor_m: NonNegativeFloat = 0.0  # σ of a level floor's flatness; 0 assumes no such floor


class Slip(Config):
    """Once a sole moves in its plane, `invariant-kio` takes the ground to be slippery for `hold_s`."""

    gate: NonNegativeFloat = 0.0  # 0 turns it off, and any other value on
    speed: PositiveFloat = 0.01  # m/s
    spin: PositiveFloat = 0.02  # rad/s
    timing_s: NonNegativeFloat = 0.03  # by which the encoders' stamps may be off the IMU's
    hold_s: NonNegativeFloat = 2.0
    linear: NonNegativeFloat = 0.03  # m/s/√Hz
    yaw: NonNegativeFloat = 0.1  # rad/s/√Hz
    # Densities on the horizontal velocity: as a slide is first suspected, and during it.
    onset: NonNegativeFloat = 0.0  # times the accelerometer's
    drag: NonNegativeFloat = 0.0  # m/s²/√Hz


class Averaging(Config):
    """The SWA family."""

    attitude: Literal["ekf", "mahony"] = "ekf"
    imu_weight: Annotated[float, Field(ge=0, le=1)] = 0.5
    flat_floor: bool = False
    acceleration: NonNegativeFloat = 0.3  # the body's own, as the EKF's noise, m/s²/√Hz
    mahony_kp: NonNegativeFloat = 0.2  # 1/s
    mahony_ki: NonNegativeFloat = 0.01  # 1/s²


class SuitNoise(Config):
    """What `wearable-kio` takes each IMU's errors to be: σ per axis, as in a sensor profile."""

    accelerometer: NonNegativeFloat = 3e-3  # m/s²/√Hz
    gyroscope: NonNegativeFloat = 5e-4  # rad/s/√Hz
    accelerometer_bias: NonNegativeFloat = 0.02  # m/s²
    accelerometer_walk: NonNegativeFloat = 0.0  # m/s³/√Hz
    gyroscope_bias: NonNegativeFloat = 0.001  # rad/s
    gyroscope_walk: NonNegativeFloat = 0.0  # rad/s²/√Hz
    wander_deg: NonNegativeFloat = 0.3
    wander_s: PositiveFloat = 2.0
    heading_deg: NonNegativeFloat = 0.2
    heading_drift_deg: NonNegativeFloat = 0.03  # per √s
    mounting_deg: NonNegativeFloat = 0.3
    wobble_deg: NonNegativeFloat = 0.0
    wobble_s: PositiveFloat = 0.5
    blow: NonNegativeFloat = 0.0  # the share of a change in its readings that a sample may miss
    legs_m: PositiveFloat = 3e-4  # of a foot's place through the legs, per sample
    # The pivot of a standing foot moves, per sample: by this speed (m/s), and by these times the
    # foot's angular speed and its acceleration.
    still: PositiveFloat = 0.001
    turning_m: NonNegativeFloat = 0.005
    shaking_s: NonNegativeFloat = 0.005


class Wearable(Config):
    """`wearable-kio`. A measurement whose σ is 0 is not used."""

    # By default `inertial`, unless `rigid_feet` or `covariance_resets` ask for the thesis's.
    filter: Literal["auto", "inertial", "thesis"] = "auto"
    ik: Literal["qp", "pseudo-inverse"] = "qp"
    ik_gain: PositiveFloat = 10.0  # 1/s
    contact: Contact = Contact(
        make=0.06, release=0.04, make_hold_s=0.0, release_hold_s=0.0
    )  # per vertex
    terrain_height: NonNegativeFloat = 0.03  # m
    # The rest is for the thesis's filter alone.
    # Densities of the random walks of the base's velocities, and of the feet's velocities.
    base_linear: PositiveFloat = 1.0
    base_angular: PositiveFloat = 2.0
    contact_linear: NonNegativeFloat = 1e-3
    contact_angular: NonNegativeFloat = 1e-2
    # σ per sample.
    gyroscope: PositiveFloat = 0.01  # rad/s
    joint: PositiveFloat = 0.00872  # rad
    zero_velocity: PositiveFloat = 0.05  # m/s and rad/s
    contact_plane: NonNegativeFloat = 0.1  # rad
    orientation: NonNegativeFloat = 0.002  # of the base, by the inverse kinematics, rad
    lasting_deg: NonNegativeFloat = 0.5  # has no effect: such errors are in the table `suit`
    rigid_feet: bool = False  # take a foot to be still as soon as one vertex touches
    covariance_resets: bool = False
    terrain_form: Literal["left-invariant", "non-invariant"] = (
        "non-invariant"  # differ in their resets
    )

    @property
    def is_thesis(self) -> bool:
        return self.filter == "thesis" or (
            self.filter == "auto" and (self.rigid_feet or self.covariance_resets)
        )


class Tuning(Config):
    """`options` is free for a user's own estimator."""

    name: str
    notes: tuple[str, ...] = ()  # how `matched` stands in for errors that the filters do not model
    noise: Noise
    prior: Prior
    contact: Contact
    torques: Torques = Torques()
    kinematics: Kinematics = Kinematics()
    stance: Stance = Stance()
    slip: Slip = Slip()
    wearable: Wearable = Wearable()
    suit: SuitNoise = SuitNoise()
    swa: Averaging = Averaging()
    options: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)


TuningLike = Tuning | PathLike | dict[str, Any]


def builtin_tunings() -> dict[str, Path]:
    return files_by_name(Path(__file__).parent / "tunings", ".toml")


def changes_of(tuning: TuningLike | None, simulated: bool) -> tuple[dict[str, Any], Path]:
    """A tuning as a file would give it, with its `base` named; and where it came from."""
    builtins, default = builtin_tunings(), "matched" if simulated else "hardware"
    if isinstance(tuning, Tuning | dict):
        path, changes = (
            Path("custom"),
            dict(tuning.model_dump(exclude={"notes"}) if isinstance(tuning, Tuning) else tuning),
        )
    else:
        path = find_file("tuning", tuning or default, builtins)
        changes = {"base": path.stem} if path in builtins.values() else read_toml(path)
    if (base := str(changes.get("base", default))) not in builtins:
        raise unknown_name("base tuning", base, builtins, path)
    return {"base": base} | changes, path


def load_tuning(tuning: TuningLike | None, sensors: SensorSpec | None) -> Tuning:
    """A built-in tuning by name, or a TOML file or dict of changes to the one named by its `base`.

    The default, also for `base`, is `matched` if there is a sensor specification, else `hardware`.
    """
    if isinstance(tuning, Tuning):
        return tuning
    changes, path = changes_of(tuning, sensors is not None)
    table = read_toml(builtin_tunings()[base := changes.pop("base")])
    if base == "matched":
        if sensors is None:
            raise InputError(
                "the matched tuning needs a sensor specification, which a real log does not have. "
                "Use hardware, thesis or a tuning file."
            )
        matched, table["notes"] = match(sensors)
        for section, values in matched.items():
            table[section] |= {
                key: max(value, table[section].get(key, 0)) for key, value in values.items()
            }
    return validate(Tuning, merged(table | {"name": path.stem}, changes), path)

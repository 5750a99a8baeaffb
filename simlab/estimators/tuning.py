"""The numbers that all estimators are tuned with, and the named sets of them."""

from pathlib import Path
from typing import Any

from pydantic import NonNegativeFloat, PositiveFloat

from simlab.errors import InputError, unknown_name
from simlab.estimators.contact_keys import Contact, Kinematics, Torques
from simlab.estimators.legged.keys import Averaging, ImuSampling, Slip, Stance
from simlab.estimators.matching import match
from simlab.estimators.retired_keys import RETIRED, RetiredNoise, retired_in
from simlab.estimators.wearable.keys import SuitNoise, Wearable
from simlab.records.specification import SensorSpec
from simlab.support.config import Config, merged, read_toml, validate
from simlab.support.notices import warn
from simlab.support.places import PathLike, files_by_name, find_file


class Noise(RetiredNoise):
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
    encoder_velocity: NonNegativeFloat = 0.02  # rad/s; within its effect no foot turns
    # For invariant-kio. σ of the motion in a gap of the IMU's stamps, from the reading after it:
    gap_accelerometer: NonNegativeFloat = 0.1  # m/s²
    gap_gyroscope: NonNegativeFloat = 0.1  # rad/s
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
    imu: ImuSampling = ImuSampling()
    wearable: Wearable = Wearable()
    suit: SuitNoise = SuitNoise()
    swa: Averaging = Averaging()
    options: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)

    def changed(self, tables: dict[str, Any]) -> "Tuning":
        return Tuning.model_validate(merged(self.model_dump(), tables))


TuningLike = Tuning | PathLike | dict[str, Any]


def builtin_tunings() -> dict[str, Path]:
    return files_by_name(Path(__file__).parent / "tunings", ".toml")


def changes_of(tuning: TuningLike | None, simulated: bool) -> tuple[dict[str, Any], Path]:
    """A tuning as a file would give it, with its `base` named; and where it came from."""
    builtins, default = builtin_tunings(), "matched" if simulated else "hardware"
    if isinstance(tuning, Tuning | dict):
        left_out: dict[str, Any] = {"notes": True, **RETIRED}
        changes = tuning.model_dump(exclude=left_out) if isinstance(tuning, Tuning) else tuning
        path = Path("custom")
    else:
        path = find_file("tuning", tuning or default, builtins)
        changes = {"base": path.stem} if path in builtins.values() else read_toml(path)
    if (base := str(changes.get("base", default))) not in builtins:
        raise unknown_name("base tuning", base, builtins, path)
    return {"base": base} | changes, path


def load_tuning(
    tuning: TuningLike | None, sensors: SensorSpec | None, estimator: str | None = None
) -> Tuning:
    """A built-in tuning by name, or a TOML file or dict of changes to the one named by its `base`.

    The default, also for `base`, is `matched` if there is a sensor specification, else `hardware`.
    A built-in tuning may have other values for one `estimator`, under its name in `[only]`.
    """
    if isinstance(tuning, Tuning):
        return tuning
    changes, path = changes_of(tuning, sensors is not None)
    table = read_toml(builtin_tunings()[base := changes.pop("base")])
    table = merged(table, table.pop("only", {}).get(estimator, {}))
    table = merged({"torques": Torques().model_dump()}, table)  # so that one threshold may change
    if base == "matched":
        if sensors is None:
            raise InputError(
                "the matched tuning needs a sensor specification, which a real log does not have. "
                "Use hardware, thesis or a tuning file."
            )
        matched, table["notes"] = match(sensors)
        for section, values in matched.items():
            floors = table.setdefault(section, {})
            floors |= {key: max(value, floors.get(key, 0)) for key, value in values.items()}
    loaded = validate(Tuning, merged(table | {"name": path.stem}, changes), path)
    if retired := retired_in(changes):
        warn(
            f"{path}: {', '.join(retired)}: invariant-kio no longer reads "
            f"{'these keys' if retired[1:] else 'this key'}. docs/invariant-kio.md says what to set."
        )
    return loaded

"""The numbers that all estimators are tuned with, and the named sets of them."""

from pathlib import Path
from typing import Any

from pydantic import NonNegativeFloat, PositiveFloat

from simlab.errors import InputError, unknown_name
from simlab.estimators.contact_keys import (
    ContactThresholds,
    KinematicContactTuning,
    TorqueContactTuning,
)
from simlab.estimators.legged.keys import ImuSamplingTuning, SlipTuning, StanceTuning, SwaTuning
from simlab.estimators.matching import match_tuning_to_sensors
from simlab.estimators.retired_keys import (
    RETIRED_DEFAULTS,
    RETIRED_KEYS,
    RetiredNoiseKeys,
    find_retired_keys,
)
from simlab.estimators.wearable.keys import SuitNoiseTuning, WearableTuning
from simlab.records.specification import SensorSpec
from simlab.support.aliases import to_current_tuning
from simlab.support.config import Config, merge_tables, read_toml, validate
from simlab.support.notices import warn
from simlab.support.places import PathLike, files_by_name, find_file


class NoiseTuning(RetiredNoiseKeys):
    """Densities of white noise; for encoders, soles and landmarks, σ per sample."""

    accelerometer: NonNegativeFloat
    """The accelerometer's white noise (m/s²/√Hz)."""
    gyroscope: NonNegativeFloat
    """The gyroscope's white noise (rad/s/√Hz)."""
    accelerometer_walk: NonNegativeFloat
    """The random walk of the accelerometer's bias (m/s³/√Hz)."""
    gyroscope_walk: NonNegativeFloat
    """The random walk of the gyroscope's bias (rad/s²/√Hz)."""
    stance_linear: NonNegativeFloat
    """The velocity of a foot in contact (m/s/√Hz)."""
    stance_angular: NonNegativeFloat
    """The angular velocity of a foot in contact (rad/s/√Hz)."""
    swing_linear: NonNegativeFloat
    """The velocity of a foot in the air, for filters that keep its state (m/s/√Hz)."""
    swing_angular: NonNegativeFloat
    """The angular velocity of a foot in the air (rad/s/√Hz)."""
    encoder: NonNegativeFloat
    """σ of a joint's angle (rad)."""
    sole_position: PositiveFloat
    """σ of a sole's measured position, on top of what the encoders' noise gives (m)."""
    sole_rotation: PositiveFloat
    """σ of a sole's measured rotation, on top of what the encoders' noise gives (rad)."""
    landmark_position: PositiveFloat
    """σ of a landmark's position in one sighting (m)."""
    landmark_rotation: PositiveFloat
    """σ of a landmark's rotation in one sighting (rad)."""
    encoder_velocity: NonNegativeFloat = 0.02
    """σ of a joint's velocity. A foot's turning that this explains is ignored (rad/s)."""
    gap_accelerometer: NonNegativeFloat = 0.1
    """For `invariant-kio`, σ of the acceleration in a gap of the IMU's stamps (m/s²)."""
    gap_gyroscope: NonNegativeFloat = 0.1
    """For `invariant-kio`, σ of the angular velocity in a gap of the IMU's stamps (rad/s)."""
    discrete_scale: PositiveFloat = 1.0
    """A factor on the IMU's and the feet's densities, in the two discrete DILIGENT filters."""


class PriorTuning(Config):
    """σ per axis of the initial state."""

    position_m: PositiveFloat
    """σ of the initial position, per axis (m)."""
    tilt_deg: PositiveFloat
    """σ of the initial roll and pitch (°)."""
    yaw_deg: PositiveFloat
    """σ of the initial heading (°)."""
    velocity_mps: PositiveFloat
    """σ of the initial velocity, per axis (m/s)."""
    accelerometer_bias: PositiveFloat
    """σ of the accelerometer's initial bias (m/s²)."""
    gyroscope_bias: PositiveFloat
    """σ of the gyroscope's initial bias (rad/s)."""
    independent_feet: bool = False
    """Whether DILIGENT's feet get the base's prior, with no correlation to it."""


class Tuning(Config):
    """`options` is free for a user's own estimator."""

    name: str
    """What results call it. By default the file's name."""
    notes: tuple[str, ...] = ()
    """How `matched` stands in for errors that the filters do not model."""
    noise: NoiseTuning
    """What every filter takes the noises to be."""
    prior: PriorTuning
    """How sure every filter is of its start."""
    contact: ContactThresholds
    """Contact from foot sensors."""
    torques: TorqueContactTuning = TorqueContactTuning()
    """Contact from joint torques."""
    kinematics: KinematicContactTuning = KinematicContactTuning()
    """Contact from kinematics alone."""
    stance: StanceTuning = StanceTuning()
    """For `invariant-kio`: how a standing foot moves."""
    slip: SlipTuning = SlipTuning()
    """For `invariant-kio`: slides."""
    imu: ImuSamplingTuning = ImuSamplingTuning()
    """For `invariant-kio`: how the IMU samples."""
    wearable: WearableTuning = WearableTuning()
    """For `wearable-kio`: the filter."""
    suit: SuitNoiseTuning = SuitNoiseTuning()
    """For `wearable-kio`: the suit's errors."""
    swa: SwaTuning = SwaTuning()
    """For the SWA family."""
    options: dict[str, Any] = {}  # noqa: RUF012
    """Free, for your own estimator."""

    def changed(self, tables: dict[str, Any]) -> "Tuning":
        """Return a copy with the values of `tables` in place of its own."""
        changes = to_current_tuning(tables, "tuning")
        return Tuning.model_validate(merge_tables(self.as_tables(), changes))

    def as_tables(self) -> dict[str, Any]:
        """Return all keys and values as nested dicts, in the current spelling."""
        return to_current_tuning(self.model_dump(), self.name)


TuningLike = Tuning | PathLike | dict[str, Any]


def builtin_tunings() -> dict[str, Path]:
    return files_by_name(Path(__file__).parent / "tunings", ".toml")


def _to_table(tuning: Tuning, bases: list[str]) -> dict[str, Any]:
    """Convert a tuning to the table of a tuning file that loads with the same values.

    A file that sets a retired key causes a warning, and the built-in tunings give those keys
    different values. The table therefore takes the first of `bases` that agrees with the tuning on
    the most retired keys, and it sets only the retired keys on which the two differ.
    """
    values = tuning.model_dump()

    def find_inherited_keys(base: str) -> dict[str, set[str]]:
        base_values = merge_tables(RETIRED_DEFAULTS, read_toml(builtin_tunings()[base]))
        return {
            section: {key for key in keys if values[section][key] == base_values[section][key]}
            for section, keys in RETIRED_KEYS.items()
        }

    inherited = {base: find_inherited_keys(base) for base in bases}
    closest = max(bases, key=lambda base: sum(map(len, inherited[base].values())))
    left_out: dict[str, Any] = {"notes": True, **inherited[closest]}
    return {"base": closest} | tuning.model_dump(exclude=left_out)


def read_tuning_overrides(
    tuning: TuningLike | None, simulated: bool
) -> tuple[dict[str, Any], Path]:
    """A tuning as a file would give it, with its `base` named; and where it came from."""
    builtins, default = builtin_tunings(), "matched" if simulated else "hardware"
    if isinstance(tuning, Tuning):
        # `matched` needs a sensor specification, so it can be a base only for simulated data.
        other_bases = sorted(builtins.keys() - {default, "matched"})
        changes, path = _to_table(tuning, [default, *other_bases]), Path("custom")
    elif isinstance(tuning, dict):
        changes, path = tuning, Path("custom")
    else:
        path = find_file("tuning", tuning or default, builtins)
        changes = {"base": path.stem} if path in builtins.values() else read_toml(path)
    if (base := str(changes.get("base", default))) not in builtins:
        raise unknown_name("base tuning", base, builtins, path)
    return {"base": base} | to_current_tuning(changes, path), path


def load_tuning(
    tuning: TuningLike | None, sensors: SensorSpec | None, estimator: str | None = None
) -> Tuning:
    """A built-in tuning by name, or a TOML file or dict of changes to the one named by its `base`.

    The default, also for `base`, is `matched` if there is a sensor specification, else `hardware`.
    A built-in tuning may have other values for one `estimator`, under its name in `[only]`.
    """
    if isinstance(tuning, Tuning):
        return tuning
    changes, path = read_tuning_overrides(tuning, sensors is not None)
    table = read_toml(builtin_tunings()[base := changes.pop("base")])
    table = to_current_tuning(merge_tables(table, table.pop("only", {}).get(estimator, {})), base)
    table = merge_tables(
        {"torques": TorqueContactTuning().model_dump()}, table
    )  # so that one threshold may change
    if base == "matched":
        if sensors is None:
            raise InputError(
                "the matched tuning needs a sensor specification, which a real log does not have. "
                "Use hardware, thesis or a tuning file."
            )
        matched, table["notes"] = match_tuning_to_sensors(sensors)
        for section, values in matched.items():
            floors = table.setdefault(section, {})
            floors |= {key: max(value, floors.get(key, 0)) for key, value in values.items()}
    loaded = validate(Tuning, merge_tables(table | {"name": path.stem}, changes), path)
    if retired := find_retired_keys(changes):
        warn(
            f"{path}: {', '.join(retired)}: invariant-kio no longer reads "
            f"{'these keys' if retired[1:] else 'this key'}. docs/invariant-kio.md says what to set."
        )
    return loaded

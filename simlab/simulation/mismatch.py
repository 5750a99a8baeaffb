"""Model mismatch: the options with which every scenario simulates a sim-to-real gap."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import Field

from simlab.bodies.calibration import AngleErrorDeg, RobotCalibration, StrideScale
from simlab.errors import unknown_name
from simlab.support.aliases import SCENARIO_OPTIONS, to_current_keys
from simlab.support.config import Config, merge_tables, validate

JOINT_OFFSETS = "joint_offsets_deg"
# An option whose name is this prefix and a joint's name sets the offset of that joint alone.
JOINT_OFFSET_PREFIX = f"{JOINT_OFFSETS}."

PRESETS: dict[str, dict[str, float]] = {
    "none": {},
    # This gives estimation errors of about the size of those on the real iCub's walk, but it does not
    # reproduce the ranking of the estimators there.
    "icub-hardware": {
        "backlash_deg": 0.4,
        "compliance_deg": 0.7,
        "link_error": 0.015,
        "imu_mount_deg": 1.0,
        "imu_mount_mm": 5.0,
        "ground_sink_mm": 0.3,
    },
}


class ModelMismatch(Config):
    """Differences between the plant, which is simulated, and the models that are assumed of it.

    The options that begin with `body_` perturb the plant. `link_error` and the `imu_mount_` and
    `com_error_` options perturb only the model that estimators receive, except for
    `imu_mount_rpy_deg`. That option, `stride_scale` and `joint_offsets_deg` are the errors that a
    robot's calibration removes. They change the readings in the same way in every run.
    """

    mismatch: str = "none"
    """The name of a preset, whose values the other options override."""
    backlash_deg: Annotated[float, Field(ge=0, le=20)] = 0.0
    """The total backlash between each encoder and its link (°)."""
    compliance_deg: Annotated[float, Field(ge=0, le=20)] = 0.0
    """The deflection between each encoder and its link under a torque of weight × 0.1 leg
    lengths (°)."""
    sole_deflection_deg: Annotated[float, Field(ge=0, le=20)] = 0.0
    """The standard deviation of a sole's tilt under the full weight, which no encoder measures (°)."""
    stride_scale: StrideScale = 1.0
    """The true length of a stride divided by the length that the encoders give."""
    imu_mount_rpy_deg: tuple[AngleErrorDeg, AngleErrorDeg, AngleErrorDeg] = (0.0, 0.0, 0.0)
    """The roll, pitch and yaw by which the IMU is rotated from its pose in the model (°). The axes
    point forward, left and up when the robot stands."""
    joint_offsets_deg: dict[str, AngleErrorDeg] = {}  # noqa: RUF012
    """The angle by which each named encoder reads too high (°). `joint_offsets_deg.JOINT` sets the
    offset of one joint."""
    link_error: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    """The standard deviation of each link's relative length error in the estimators' model. It is
    drawn for each run."""
    imu_mount_deg: Annotated[float, Field(ge=0, le=30)] = 0.0
    """The standard deviation of the IMU's extrinsic rotation error in the estimators' model (°)."""
    imu_mount_mm: Annotated[float, Field(ge=0, le=200)] = 0.0
    """The standard deviation of the IMU's extrinsic position error in the estimators' model (mm)."""
    com_error_mm: Annotated[float, Field(ge=0, le=200)] = 0.0
    """How far the centre of mass of the estimators' model is displaced horizontally (mm)."""
    com_error_direction_deg: Annotated[float, Field(ge=-360, le=360)] | None = None
    """The direction of `com_error_mm`, anticlockwise from forward (°). By default it is drawn for
    each run."""
    ground_sink_mm: Annotated[float, Field(ge=0, le=20)] = 0.0
    """How far one flat foot sinks into the ground under the full weight (mm)."""
    friction: Annotated[float, Field(gt=0, le=10)] | None = None
    """The ground's friction coefficient. The default is the scenario's."""
    body_mass_error: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """The standard deviation of each link's relative mass error in the plant. It is drawn for each
    seed."""
    body_link_error: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    """The standard deviation of each link's relative length error in the plant."""
    body_imu_mount_deg: Annotated[float, Field(ge=0, le=30)] = 0.0
    """The standard deviation of the IMU's mounting rotation on the plant (°)."""
    body_imu_mount_mm: Annotated[float, Field(ge=0, le=200)] = 0.0
    """The standard deviation of the IMU's mounting position on the plant (mm)."""
    body_gain_error: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """The standard deviation of each motor's relative torque error."""
    random_phase: bool = False
    """Whether the sensors sample the motion at different instants in each run."""
    continue_after_fall: bool = False
    """Whether the simulation goes on when the body falls. The body must have contact shapes."""

    def active_options(self, keys: Collection[str]) -> dict[str, Any]:
        """Return those options among `keys` that are in effect, with their values."""
        return {key: value for key, value in self if key in keys and is_active_option(key, value)}

    @property
    def calibration(self) -> RobotCalibration:
        """The calibration that would remove the systematic errors of the IMU and the encoders."""
        return RobotCalibration(self.stride_scale, self.imu_mount_rpy_deg, self.joint_offsets_deg)


def is_active_option(key: str, value: Any) -> bool:
    """Return whether an option has an effect with this value."""
    return bool(value) and value != ModelMismatch.model_fields[key].default


def option_name(key: str) -> str:
    """Return the name of the option that a key sets, which differs for the offset of one joint."""
    return JOINT_OFFSETS if key.startswith(JOINT_OFFSET_PREFIX) else key


PLANT_OPTIONS = tuple(key for key in ModelMismatch.model_fields if key.startswith("body_"))
# The options that change the ground truth, and not only the measurements or the estimators' model.
PHYSICS_OPTIONS = ("ground_sink_mm", "friction", *PLANT_OPTIONS)


def parse_mismatch(options: Mapping[str, Any], where: str) -> ModelMismatch:
    """Validate options and apply their preset. `where` names their source in error messages."""
    options = to_current_keys(options, SCENARIO_OPTIONS, where)
    preset = str(options.get("mismatch", "none"))
    if preset not in PRESETS:
        raise unknown_name("mismatch preset", preset, PRESETS, where)
    overrides = {key: value for key, value in options.items() if key in ModelMismatch.model_fields}
    single_offsets = {
        key.removeprefix(JOINT_OFFSET_PREFIX): value
        for key, value in options.items()
        if key.startswith(JOINT_OFFSET_PREFIX)
    }
    if single_offsets:
        overrides = merge_tables(overrides, {JOINT_OFFSETS: single_offsets})
    return validate(ModelMismatch, PRESETS[preset] | overrides, where)

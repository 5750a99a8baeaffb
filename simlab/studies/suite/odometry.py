"""Choose the odometry that each stage of the suite gives to an estimator that needs it."""

from simlab.records.sensor_spec import OdometrySpec, SensorSpec
from simlab.sensors.profile_loader import load_sensors
from simlab.studies.suite.stages import Stage

_DEFAULT_PROFILE = "lidar-odometry"
# These keys describe the odometry's output and its white noise, and none of its other errors.
_BASIC_KEYS = {"rate_hz", "frame", "position_noise", "rotation_noise", "reports_covariance"}


def add_odometry(sensors: SensorSpec, stage: Stage) -> SensorSpec:
    """Return a sensor profile with the odometry of a stage, before the stage's own `changes`.

    The odometry is that of the profile, or else that of `lidar-odometry`. A stage with physics uses it
    with all its errors. Kinematic playback uses only its white noise, in the world frame of the ground
    truth, so that a mistake in handling any other error first shows in the stage that adds that error.
    """
    has_odometry = "odometry" in sensors.streams
    odometry = sensors.odometry if has_odometry else load_sensors(_DEFAULT_PROFILE).odometry
    assert odometry
    if stage.truth == "ideal":
        keys = odometry.model_dump(include=_BASIC_KEYS)
        # The default frame is the base. A mistake in its lever arm should fail only in its own stage.
        if not (has_odometry or stage.tests_odometry) and "imu" in sensors.streams:
            keys["frame"] = "imu"
        odometry = OdometrySpec(**keys, own_world=False)
    return sensors.model_copy(update={"odometry": odometry})

"""The model of an IMU at each sole, which has the same noise model as the IMU on the body."""

from simlab.records.measurements import ImuStream
from simlab.records.sensor_spec import ImuSpec
from simlab.sensors import imu
from simlab.sensors.interface import SensorContext
from simlab.support.arrays import Array

NOISE_MODEL = imu.NOISE_MODEL


def ideal_measurement(context: SensorContext, spec: ImuSpec, time: Array) -> ImuStream:
    """Return the noise-free readings of the two IMUs."""
    return imu.attach_vibration_level(
        imu.ideal_imu_stream(context.truth, context.truth.feet, spec, time), context, spec
    )

"""An IMU at each sole."""

from simlab.records.measurements import ImuStream
from simlab.records.sensor_spec import ImuSpec
from simlab.sensors import imu
from simlab.sensors.interface import SensorContext
from simlab.support.arrays import Array

NOISE_MODEL = imu.NOISE_MODEL


def ideal_measurement(sensed: SensorContext, spec: ImuSpec, time: Array) -> ImuStream:
    return imu.attach_vibration_level(
        imu.ideal_imu_stream(sensed.truth, sensed.truth.feet, spec, time), sensed, spec
    )

"""An IMU at each sole."""

from simlab.records.measurements import Imu
from simlab.records.specification import ImuSpec
from simlab.sensors import imu
from simlab.sensors.interface import Sensed
from simlab.support.arrays import Array

Errors = imu.Errors


def clean(sensed: Sensed, spec: ImuSpec, time: Array) -> Imu:
    return imu.shaken(imu.perfect(sensed.truth, sensed.truth.feet, spec, time), sensed, spec)

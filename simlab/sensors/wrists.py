"""The model of the force-torque sensor at each hand."""

from simlab.records.measurements import WristWrenchStream
from simlab.records.sensor_spec import WristSpec
from simlab.records.truth import resample_interval_means
from simlab.sensors.force_torque import ForceTorqueNoiseModel
from simlab.sensors.interface import SensorContext
from simlab.support.arrays import Array


def ideal_measurement(context: SensorContext, spec: WristSpec, time: Array) -> WristWrenchStream:
    """Return the mean true wrench on each hand over each sampling interval."""
    context.body.require_hands("the table [wrists] of the sensor profile")
    assert context.truth.hand_wrench is not None
    return WristWrenchStream(
        time, resample_interval_means(context.truth.time, context.truth.hand_wrench, time)
    )


NOISE_MODEL = ForceTorqueNoiseModel

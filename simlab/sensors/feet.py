"""The model of the force-torque sensor at each sole."""

from simlab.records.measurements import FootWrenchStream
from simlab.records.sensor_spec import FeetSpec
from simlab.records.truth import resample_interval_means
from simlab.sensors.force_torque import ForceTorqueNoiseModel
from simlab.sensors.interface import SensorContext
from simlab.support.arrays import Array


def ideal_measurement(context: SensorContext, spec: FeetSpec, time: Array) -> FootWrenchStream:
    """Return the mean true wrench of each foot over each sampling interval."""
    assert context.truth.wrench is not None
    return FootWrenchStream(
        time, resample_interval_means(context.truth.time, context.truth.wrench, time)
    )


NOISE_MODEL = ForceTorqueNoiseModel

"""The log of the controller's velocity commands, which has timing errors but no noise."""

from simlab.motion.commands import command_at, validate_commands
from simlab.records.measurements import CommandStream
from simlab.records.sensor_spec import CommandSpec
from simlab.sensors.interface import RngFactory, SensorContext
from simlab.support.arrays import Array


def ideal_measurement(
    context: SensorContext, spec: CommandSpec, time: Array
) -> CommandStream | None:
    """Return the commands at the given times, or None if the scene has none."""
    if context.scene.commands is None:
        return None
    return CommandStream(time, command_at(validate_commands(context.scene.commands), time))


class CommandNoiseModel:
    """A noise model that changes nothing, since commands are logged exactly."""

    def __init__(
        self, template: CommandStream, count: int, spec: CommandSpec, rng_for: RngFactory
    ) -> None:
        pass

    def __call__(self, ideal: CommandStream, rows: slice) -> CommandStream:
        """Return the commands unchanged."""
        return ideal


NOISE_MODEL = CommandNoiseModel

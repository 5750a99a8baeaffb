"""What a controller is asked for, as its log has it: with no error but of timing."""

from simlab.motion.commands import command_at, validate_commands
from simlab.records.measurements import CommandStream
from simlab.records.sensor_spec import CommandSpec
from simlab.sensors.interface import RngFactory, SensorContext
from simlab.support.arrays import Array


def ideal_measurement(
    sensed: SensorContext, spec: CommandSpec, time: Array
) -> CommandStream | None:
    if sensed.scene.commands is None:
        return None
    return CommandStream(time, command_at(validate_commands(sensed.scene.commands), time))


class CommandNoiseModel:
    def __init__(
        self, like: CommandStream, count: int, spec: CommandSpec, draws: RngFactory
    ) -> None:
        pass

    def __call__(self, clean: CommandStream, rows: slice) -> CommandStream:
        return clean


NOISE_MODEL = CommandNoiseModel

"""What a controller is asked for, as its log has it: with no error but of timing."""

from simlab.motion.commands import checked_commands, command_at
from simlab.records.measurements import Commands
from simlab.records.specification import CommandSpec
from simlab.sensors.interface import Draws, Sensed
from simlab.support.arrays import Array


def clean(sensed: Sensed, spec: CommandSpec, time: Array) -> Commands | None:
    if sensed.scene.commands is None:
        return None
    return Commands(time, command_at(checked_commands(sensed.scene.commands), time))


class Errors:
    def __init__(self, like: Commands, count: int, spec: CommandSpec, draws: Draws) -> None:
        pass

    def __call__(self, clean: Commands, rows: slice) -> Commands:
        return clean

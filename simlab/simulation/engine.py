"""What a physics engine does. All else about a simulation is written once, for any engine."""

from contextlib import AbstractContextManager
from importlib import import_module
from typing import NamedTuple, Protocol

from simlab.control.interface import BodyState
from simlab.control.setpoints import Setpoints
from simlab.errors import unknown_name
from simlab.motion.poses import Pose
from simlab.simulation.plant import Plant
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array
from simlab.support.extras import import_extra

ENGINES = {"pybullet": "bullet", "mujoco": "mujoco"}  # and their folders
SERVO_RATE = 100.0  # 1/s: a stiff servo moves at its target's velocity, plus this times its miss


class Ticks(NamedTuple):
    """The state after each of some ticks, in the world, and the forces that acted during it."""

    position: Array
    rotation: Array
    velocity: Array
    angular_velocity: Array
    joints: Array  # (tick, 3, joint): positions, velocities and torques
    sole_positions: Array
    sole_rotations: Array
    ground: Array  # (tick, 2, 6): the force on each foot, and its torque about the world's origin


class Engine(Protocol):
    """A body on its ground. Its drives keep to the last `aim` or `obey`."""

    armature: Array  # that which it has added to the links, for want of rotors

    def aim(self, positions: list[float], velocities: list[float]) -> None:
        """Every joint is a stiff servo."""

    def obey(self, setpoints: Setpoints) -> None: ...

    def step(self, push: list[float]) -> None:
        """One tick, with a force on the base's centre of mass."""

    def state(self, time: float) -> BodyState: ...

    def take(self) -> Ticks:
        """Those since the last call, of which there is at least one."""

    def review(self, time: float, spin: float) -> None:
        """Called twice a second, with the fastest that the base has lately turned (rad/s)."""


def check_engine(name: str) -> None:
    if name not in ENGINES:
        raise unknown_name("engine", name, ENGINES)
    if name == "mujoco":
        import_extra("mujoco", "models")


def open_engine(
    machine: Plant, scene: Scene, start: Pose, coupled: bool
) -> AbstractContextManager[Engine]:
    """With `coupled`, mimic joints are geared to their leaders."""
    module = import_module(f"simlab.simulation.{ENGINES[machine.engine]}.engine")
    engine: AbstractContextManager[Engine] = module.opened(machine, scene, start, coupled)
    return engine

"""The interface that every physics engine implements, and the registry of engines.

Everything else in a simulation is written once, against this interface. A tick is one physics step
of 1 / `TICK_RATE_HZ` seconds.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from importlib import import_module
from typing import NamedTuple, Protocol

from simlab.control.interface import BodyState
from simlab.control.setpoints import Setpoints
from simlab.errors import unknown_name
from simlab.motion.poses import Pose
from simlab.records.motion import Motion
from simlab.simulation.loads import LinkLoad
from simlab.simulation.plant import Plant
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array
from simlab.support.extras import import_extra

# The name of each engine, and the subpackage that implements it.
ENGINES = {"pybullet": "bullet", "mujoco": "mujoco"}
# A stiff servo moves at its target's velocity plus this gain (1/s) times its position error.
SERVO_GAIN = 100.0


class StateLog(NamedTuple):
    """The world-frame state after each of N ticks, and the forces that acted during the tick.

    Attributes:
        position: Base position (m), shape (N, 3).
        rotation: Base orientation, shape (N, 3, 3).
        velocity: Base velocity (m/s), shape (N, 3).
        angular_velocity: Base angular velocity (rad/s), shape (N, 3).
        joints: Joint positions, velocities and torques, shape (N, 3, joints).
        sole_positions: Left and right sole positions (m), shape (N, 2, 3).
        sole_rotations: Left and right sole orientations, shape (N, 2, 3, 3).
        ground_wrenches: The force on each foot and its torque about the world's origin, shape
            (N, 2, 6).
        link_wrenches: The same for every moving link, including the feet, shape (N, links, 6). Unless
            contact shapes collide in the scene, it has no links.
    """

    position: Array
    rotation: Array
    velocity: Array
    angular_velocity: Array
    joints: Array
    sole_positions: Array
    sole_rotations: Array
    ground_wrenches: Array
    link_wrenches: Array

    @property
    def base(self) -> Motion:
        """The pose and velocity of the base."""
        return Motion(self.position, self.rotation, self.velocity, self.angular_velocity)


class Engine(Protocol):
    """A physics simulation of one body on its terrain.

    The joints follow the most recent command, whichever of the two setters gave it.

    Attributes:
        added_link_inertia: The inertia (kg·m²) that the engine has added to each joint's link because
            it cannot model rotor inertia. The engine replaces this array when a value changes.
        has_overflowed: Whether the velocities are too large for a further tick to be simulated.
    """

    added_link_inertia: Array
    has_overflowed: bool

    def set_position_targets(self, positions: list[float], velocities: list[float]) -> None:
        """Make every joint a stiff servo that tracks the given position and velocity."""

    def set_pd_command(self, setpoints: Setpoints) -> None:
        """Apply a controller's command, which may mix stiff servos with PD torque control."""

    def step(self, loads: Sequence[LinkLoad]) -> None:
        """Simulate and log one tick, during which the given external loads act."""

    def read_state(self, time: float) -> BodyState:
        """Return the current state, with `time` as its timestamp."""

    def drain_log(self) -> StateLog:
        """Return and forget the ticks since the last call. There must be at least one."""

    def update_contact_settings(self, time: float, peak_angular_speed: float) -> None:
        """Adapt the contact model to the motion. The runner calls this twice a second.

        Args:
            time: The simulation time (s).
            peak_angular_speed: The base's highest angular speed since the last call (rad/s).
        """


def check_engine(name: str) -> None:
    """Raise an error if the engine is unknown or not installed."""
    if name not in ENGINES:
        raise unknown_name("engine", name, ENGINES)
    if name == "mujoco":
        import_extra("mujoco", "models")


def open_engine(
    plant: Plant, scene: Scene, start: Pose, couple_joints: bool
) -> AbstractContextManager[Engine]:
    """Start the plant's engine, with the body at rest in the pose `start`.

    With `couple_joints`, a constraint gears each mimic joint to the joint that it follows.
    """
    module = import_module(f"simlab.simulation.{ENGINES[plant.engine]}.engine")
    engine: AbstractContextManager[Engine] = module.start_engine(plant, scene, start, couple_joints)
    return engine

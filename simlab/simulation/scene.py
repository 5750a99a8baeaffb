"""Everything that a scenario sets up for one simulation."""

from collections.abc import Sequence
from dataclasses import dataclass

from simlab.bodies.body import Body
from simlab.control.interface import CONTROL_RATE_HZ, TICK_RATE_HZ, Controller
from simlab.errors import InputError
from simlab.motion.poses import Pose, standing_pose
from simlab.motion.pushes import Push
from simlab.motion.terrain import FLAT, Terrain
from simlab.motion.trajectory import Plan, check_duration
from simlab.support.arrays import Array


@dataclass(frozen=True)
class Scene:
    """What a scenario sets up. By default, position servos track the plan's joints.

    Args:
        plan: The motion. The body starts at rest at its beginning, and the simulation ends with it.
            A scene with a `controller` and a `duration` needs none.
        terrain: The ground.
        pushes: Outside forces on the base.
        fixed_feet: Bolt the feet to the ground.
        torque_control: Track the plan's centre of mass with torques from inverse dynamics, on both
            feet.
        controller: Called with the body's state, in place of any kind of tracking.
        landmarks: Their 4×4 poses in the world (m).
        surveyed: Whether estimators are told those poses.
        feedback: Track the plan with torques, and move its steps to keep the balance. A body that
            walks on the edges of its soles always does.
        soft_ankles: Make the ankles springs with dampers, which bring a rocking body to rest.
        duration: Of a scene without a plan (s).
        start: Its first pose, at rest. By default the body's posture, standing at the origin.
        control_rate_hz: How often the controller is called.
        commands: What it is asked for, to judge its tracking by: rows of a start time (s), forward
            and leftward speed (m/s) and turning speed (rad/s).
    """

    plan: Plan | None = None
    terrain: Terrain = FLAT
    pushes: Sequence[Push] = ()
    fixed_feet: bool = False
    torque_control: bool = False
    controller: Controller | None = None
    landmarks: Array | None = None
    surveyed: bool = True
    feedback: bool = False
    soft_ankles: bool = False
    duration: float | None = None
    start: Pose | None = None
    control_rate_hz: float = CONTROL_RATE_HZ
    commands: Array | None = None

    def __post_init__(self) -> None:
        if self.plan is None and (self.controller is None or self.duration is None):
            raise InputError("a Scene needs a plan, or a controller and a duration.")
        if self.plan is not None and (self.duration, self.start) != (None, None):
            raise InputError("a Scene with a plan takes its start and duration from that.")
        if self.duration is not None:
            check_duration(self.duration)
        if not 1 <= self.control_rate_hz <= TICK_RATE_HZ:
            raise InputError(
                f"a controller runs at 1 to {TICK_RATE_HZ:,} Hz, not at {self.control_rate_hz:g}."
            )

    @property
    def seconds(self) -> float:
        return float(self.plan.time[-1] if self.plan else self.duration or 0)

    @property
    def ticks(self) -> int:
        return round(self.seconds * TICK_RATE_HZ) + 1

    def first_pose(self, body: Body) -> Pose:
        """Where the simulation begins.

        Args:
            body: The robot or human.
        """
        if plan := self.plan:
            return Pose(plan.base_position[0], plan.base_rotation[0], plan.joints[0])
        return (self.start or standing_pose(body, terrain=self.terrain)).checked(body)

    @property
    def needs_physics(self) -> str | None:
        """What makes this scene more than its plan, if anything."""
        reasons = {
            "pushes": self.pushes,
            "a slippery patch": self.terrain.patch,
            "soft ground": self.terrain.sink_mm,
            "a controller": self.controller,
        }
        return next((name for name, present in reasons.items() if present), None)

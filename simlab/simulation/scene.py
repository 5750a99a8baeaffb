"""The scene, which is everything that a scenario sets up for one simulation."""

from collections.abc import Sequence
from dataclasses import dataclass

from simlab.bodies.body import Body
from simlab.control.interface import CONTROL_RATE_HZ, TICK_RATE_HZ, Controller
from simlab.errors import InputError
from simlab.motion.payload import Payload
from simlab.motion.poses import Pose, standing_pose
from simlab.motion.pushes import Push
from simlab.motion.reference_motion import ReferenceMotion
from simlab.motion.terrain import FLAT, Terrain
from simlab.motion.trajectory import Plan, Playback, check_duration
from simlab.support.arrays import Array


@dataclass(frozen=True)
class Scene:
    """The motion, terrain and disturbances of one simulation.

    By default, stiff position servos track the plan's joint positions.

    Args:
        plan: The motion to track. The body starts at rest in the plan's first pose, and the simulation
            ends with the plan. A scene with a `controller` and a `duration` needs no plan.
        terrain: The ground.
        pushes: External forces and torques on the body's links.
        fixed_feet: Whether the feet are fixed rigidly to the ground.
        torque_control: Whether to track the plan's centre of mass with torques from inverse dynamics.
            Both feet must stay on the ground.
        controller: A function from a `BodyState` to a `Command`, which replaces the built-in tracking.
        landmarks: The 4×4 world poses of landmarks (m), shape (N, 4, 4).
        surveyed: Whether estimators are told the poses of the landmarks.
        feedback: Whether to track the plan with torques and adjust its footsteps to keep the balance.
            A body that walks on the edges of its soles always uses this feedback.
        soft_ankles: Whether the ankles act as springs with dampers, which bring a rocking body to rest.
        duration: The duration of a scene without a plan (s).
        start: The initial pose of a scene without a plan. The body starts at rest, and by default it
            stands at the origin in its posture.
        control_rate_hz: The rate at which `controller` is called (Hz).
        commands: The velocity commands against which the controller's tracking is evaluated. Each row
            holds a start time (s), a forward and a leftward speed (m/s), and a yaw rate (rad/s).
        payloads: Masses that the simulated body carries, and that the nominal model lacks.
        continue_after_fall: Whether the simulation goes on when the body falls, instead of ending with
            an error. The body must have contact shapes, on which it can lie.
        reference: The motion that the controller should track. The tracking errors are measured from
            it, and the body does not count as fallen while it is about as low and as tilted as that.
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
    payloads: Sequence[Payload] = ()
    continue_after_fall: bool = False
    reference: ReferenceMotion | None = None

    def __post_init__(self) -> None:
        if self.plan is None and (self.controller is None or self.duration is None):
            raise InputError("a Scene needs a plan, or a controller and a duration.")
        if self.plan is not None and (self.duration, self.start) != (None, None):
            raise InputError("a Scene with a plan takes no start or duration. The plan gives both.")
        if not isinstance(self.payloads, Sequence) or not all(
            isinstance(payload, Payload) for payload in self.payloads
        ):
            raise InputError("a Scene's payloads must be a list of Payload objects.")
        if self.fixed_feet and self.continue_after_fall:
            raise InputError(
                "a Scene with fixed feet cannot continue after a fall, because its ground does not "
                "collide with the body."
            )
        if self.duration is not None:
            check_duration(self.duration)
        if not 1 <= self.control_rate_hz <= TICK_RATE_HZ:
            raise InputError(
                f"control_rate_hz must be 1 to {TICK_RATE_HZ:,} Hz, not {self.control_rate_hz:g}."
            )

    @property
    def seconds(self) -> float:
        """The duration of the simulation (s)."""
        return float(self.plan.time[-1] if self.plan else self.duration or 0)

    @property
    def ticks(self) -> int:
        """The number of physics steps, including the one at time 0."""
        return round(self.seconds * TICK_RATE_HZ) + 1

    def first_pose(self, body: Body) -> Pose:
        """Return the pose in which the simulation starts.

        Args:
            body: The robot or human.
        """
        if plan := self.plan:
            return Pose(plan.base_position[0], plan.base_rotation[0], plan.joints[0])
        return (self.start or standing_pose(body, terrain=self.terrain)).checked(body)

    @property
    def needs_physics(self) -> str | None:
        """The feature of the scene that kinematic playback cannot reproduce, or None."""
        # A push on the base is meant to move the body away from its plan. The feet balance all other
        # loads, unless a `Playback` prescribes their centres of pressure.
        has_fixed_pressure = isinstance(self.plan, Playback)
        features = {
            "pushes": any(has_fixed_pressure or push.link == "base" for push in self.pushes),
            "a payload": has_fixed_pressure and self.payloads,
            "a slippery patch": self.terrain.patch,
            "soft ground": self.terrain.sink_mm,
            "a controller": self.controller,
        }
        return next((name for name, present in features.items() if present), None)

"""The stages of the benchmark suite, ordered so that the first failure is the most informative."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from simlab.errors import unknown_name
from simlab.records.quantities import BASE_STATE, CENTROIDAL_QUANTITIES
from simlab.simulation.scenario import load_scenario

BUG, METHOD_FLAW, MODELLING_GAP = "bug", "flaw of the method", "modelling gap"
_RUN_NUMBERS = 1_000_000
_FILTERED = "IMU samples that are low-pass filtered and instantaneous, instead of interval means"
_ENGINE_SPECIFIC = "a contact model that is fitted to the behaviour of one physics engine"
_EXTERNAL_FORCE = (
    "an external force that is not in the state, or that is assumed to act at one point"
)
_HARDWARE = "the imperfections of real hardware, which `simlab sweep` tests one at a time"


@dataclass(frozen=True)
class Stage:
    """One test of the benchmark suite.

    Attributes:
        name: The name of the stage.
        scenario: The scenario that it simulates.
        exposes: The likely causes of a failure, as a phrase that follows the word "suspect".
        truth: `physics`, or `ideal` for kinematic playback.
        parameters: The scenario's parameters and options.
        sensors: The sensor profile, if the stage needs a particular one.
        check: What is tested: the consistency `verdict`, `unobservable` directions or `convergence`.
        kind: What a failure indicates. In kinematic playback the usual model is exact, so a failed
            verdict there indicates a bug.
        strict: Whether a failure counts only with `--strict`.
        realistic: Whether the sim-to-real preset is applied.
        other: Whether the stage runs in the physics engine that was not selected.
        changes: Values that override those of the sensor profile.
        quantities: If there are any, the stage is only for estimators that provide one of them.
        agile: Whether a failure counts only with `--agile`.
    """

    name: str
    scenario: str
    exposes: str
    truth: str = "physics"
    parameters: dict[str, Any] = field(default_factory=dict)
    sensors: str | None = None
    check: str = "verdict"
    kind: str = MODELLING_GAP
    strict: bool = False
    realistic: bool = False
    other: bool = False
    changes: dict[str, Any] = field(default_factory=dict)
    quantities: tuple[str, ...] = ()
    agile: bool = False

    @property
    def required_option(self) -> str | None:
        """The option without which a failure does not count: `strict`, `agile` or None."""
        if self.agile:
            return "agile"
        return "strict" if self.strict else None

    @property
    def tests_odometry(self) -> bool:
        """Whether the stage is only for estimators that need odometry."""
        return "odometry" in self.changes

    def counts_with(self, settings: Mapping[str, Any]) -> bool:
        """Return whether a failure in this stage counts.

        Args:
            settings: The suite's settings, which say whether `strict` and `agile` were given.
        """
        return self.required_option is None or bool(settings.get(self.required_option))

    def is_for(self, provides: Collection[str]) -> bool:
        """Return whether the stage tests any of the given quantities.

        Args:
            provides: The quantities that an estimator provides.
        """
        return not self.quantities or not set(self.quantities).isdisjoint(provides)

    def draws(self, seed: int, runs: int) -> tuple[int, int]:
        """Return the seed and the first run number that this stage uses for a suite's seed.

        In a random scenario, another seed would change the motion. Other run numbers are used instead.
        """
        if load_scenario(self.scenario).random:
            # The seed stays 0, and each of the suite's seeds gets its own block of `runs` run numbers.
            return 0, seed * runs % _RUN_NUMBERS
        return seed, 0


def _playback_stage(
    name: str, scenario: str, exposes: str, check: str = "verdict", **parameters: Any
) -> Stage:
    """Build a stage that uses kinematic playback, with the fields that `Stage` describes.

    Without physics, the estimators' usual model is exact. A failed consistency verdict therefore
    indicates a bug, and any other failed check indicates a flaw of the method.
    """
    kind = BUG if check == "verdict" else METHOD_FLAW
    return Stage(name, scenario, exposes, "ideal", parameters, check=check, kind=kind)


def _odometry_stage(name: str, exposes: str, kind: str = MODELLING_GAP, **keys: Any) -> Stage:
    """Build a stage whose odometry has white noise, its own world frame and the given profile keys.

    The walk is fast so that a delay shows, long so that drift shows, and curved so that a lever arm
    shows. All these stages share its ground truth, which comes from kinematic playback.
    """
    changes = {"odometry": {"own_world": True, **keys}}
    parameters = {"distance": 6, "turn_deg": 120}
    return Stage(name, "brisk-walking", exposes, "ideal", parameters, kind=kind, changes=changes)


# Each stage after the first adds one kind of error to it. The drift and the calibration errors are
# larger than those of the profile `lidar-odometry`, so that a short walk shows them clearly.
_ODOMETRY_STAGES = (
    _odometry_stage(
        "odometry-frames",
        "the rotation and the origin of the odometry's world frame, or the lever arm and the "
        "rotation from the IMU to the odometry's frame",
        BUG,
    ),
    _odometry_stage(
        "odometry-delay",
        "a pose that is applied at its arrival instead of at its timestamp",
        # With a much longer delay, a filter that ignores it would reject nearly all poses as outliers,
        # and would pass on its leg kinematics alone.
        transport_delay_s=0.06,
    ),
    _odometry_stage(
        "odometry-drift",
        "drifting poses that are treated as independent measurements",
        position_drift=0.02,
        yaw_drift=0.01,
        turn_drift=0.01,
    ),
    _odometry_stage(
        "odometry-jump",
        "outliers that are not rejected, or an estimate that follows a permanent jump",
        outlier_probability=0.02,
        faults=[{"kind": "bias-jump", "channel": "position", "start_s": 4, "size": [0.4, 0.3, 0]}],
    ),
    _odometry_stage(
        "odometry-calibration",
        "an error in the odometry's scale or mounting that is not in the state",
        scale_error=0.02,
        mounting_m=0.01,
        mounting_deg=1.0,
    ),
)
ROBOT_STAGES = (
    _playback_stage(
        "standing",
        "standing",
        "the scale of a noise, a bias that is not in the state, a Jacobian, or the declared convention",
        duration=10,
    ),
    _playback_stage(
        "turning",
        "walking",
        "a lever arm, a sample of delay, or how a foot is anchored",
        turn_deg=60,
    ),
    _playback_stage("torso", "torso-motion", "the joints between the base and the IMU"),
    _playback_stage(
        "unobservable",
        "walking",
        "a linearisation or a reset that learns position or yaw",
        "unobservable",
        turn_deg=60,
    ),
    _playback_stage(
        "convergence",
        "walking",
        "a linearisation that holds only near the truth",
        "convergence",
        distance=0.3,
    ),
    *_ODOMETRY_STAGES,
    Stage("walking", "walking", "contact compliance, and contact that is detected too early"),
    Stage("steps", "step-walking", "the assumption that the floor has one height"),
    Stage("slope", "slope-walking", "the assumption that the soles are level"),
    Stage("timing", "walking", "samples that come late, twice or in bursts", sensors="icub-log"),
    Stage("pushes", "perturbed-stance", "feet that rock on their edges"),
    Stage(
        "com-error",
        "com-sinusoid",
        "a centre of mass that is taken from the model without any uncertainty",
        parameters={"com_error_mm": 20},
        quantities=CENTROIDAL_QUANTITIES,
    ),
    Stage(
        "carrying",
        "carrying",
        "the assumption that the total mass is that of the model",
        quantities=CENTROIDAL_QUANTITIES,
    ),
    Stage("hand-push", "hand-push", _EXTERNAL_FORCE, quantities=CENTROIDAL_QUANTITIES),
    Stage(
        "brisk",
        "brisk-walking",
        "feet that roll over heel and toes, and hard landings",
        parameters={"distance": 3},
    ),
    Stage(
        "no-foot-sensors",
        "brisk-walking",
        "contact and wrenches that come from joint torques",
        parameters={"distance": 3},
        sensors="proprioceptive",
    ),
    Stage("slip", "slippery-walking", "feet that slide"),
    Stage(
        "filtered-imu",
        "brisk-walking",
        _FILTERED,
        parameters={"distance": 3, "random_phase": True},
        strict=True,
        changes={"imu": {"bandwidth_hz": 100}},
    ),
    Stage(
        "soft-ground",
        "brisk-walking",
        "feet that sink as they take the load",
        parameters={"distance": 3, "ground_sink_mm": 1},
        strict=True,
    ),
    Stage("other-engine", "walking", _ENGINE_SPECIFIC, strict=True, other=True),
    Stage("realistic", "walking", _HARDWARE, strict=True, realistic=True),
    Stage("jumping", "jumping", "flight phases without any contact, and landings", agile=True),
    Stage("falling", "falling", "a missing or wrong model of contact on other links", agile=True),
)
HUMAN_STAGES = (
    _playback_stage(
        "swaying",
        "human-swing",
        "the scale of a noise, slow errors that are modelled as white noise, or the "
        "declared convention",
    ),
    _playback_stage(
        "squatting", "human-squat", "a lever arm, or mounting errors that turn with the legs"
    ),
    _playback_stage(
        "unobservable",
        "human-swing",
        "a reset or a foot's prior that learns position",
        "unobservable",
    ),
    _playback_stage(
        "convergence",
        "human-swing",
        "a linearisation that holds only near the truth",
        "convergence",
        duration=4,
    ),
    Stage("marching", "human-march", "contact compliance, and contact that is detected too early"),
    Stage("walking", "human-walk", "feet that stand on a corner"),
    Stage("stride", "human-stride", "feet that roll over heel and toes at speed"),
    Stage("lifting", "human-lift", _EXTERNAL_FORCE, quantities=CENTROIDAL_QUANTITIES),
    Stage(
        "no-shoes",
        "human-stride",
        "contact without wrenches, and a suit of seven IMUs",
        sensors="suit-legs",
    ),
    Stage("indoor", "human-stride", "orientations that are off by degrees", sensors="suit-indoor"),
    Stage("other-engine", "human-walk", _ENGINE_SPECIFIC, strict=True, other=True),
    Stage("realistic", "human-stride", _FILTERED, strict=True, realistic=True),
)


def select_stages(
    kind: str,
    names: Sequence[str] = (),
    provides: Collection[str] = BASE_STATE,
    needs_odometry: bool = False,
) -> list[Stage]:
    """Return the named stages for a `robot` or a `human`.

    Without names, it returns all stages that test any of the quantities in `provides`. The stages
    that test odometry are then included only if an estimator needs it.
    """
    known = {each.name: each for each in (HUMAN_STAGES if kind == "human" else ROBOT_STAGES)}
    for name in names:
        if name not in known:
            raise unknown_name(f"stage for a {kind}", name, known)
    if names:
        return [stage for name, stage in known.items() if name in names]
    stages = [stage for stage in known.values() if stage.is_for(provides)]
    return [stage for stage in stages if needs_odometry or not stage.tests_odometry]

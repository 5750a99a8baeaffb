"""The stages of the suite, in the order in which a failure says most."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from simlab.errors import unknown_name
from simlab.simulation.scenario import load_scenario

BUG, METHOD_FLAW, MODELLING_GAP = "bug", "flaw of the method", "modelling gap"
_RUN_NUMBERS = 1_000_000
_FILTERED = "samples of the IMU that are filtered, and taken at instants"
_HABITS = "a model of contact that fits one simulator's habits"
_HARDWARE = "what hardware adds, which `simlab sweep` takes apart"


@dataclass(frozen=True)
class Stage:
    """`check` is `verdict`, `unobservable` or `convergence`. `exposes` completes "Suspect …".

    On ideal truth the usual model is exact, so a failed verdict there is a bug. A `strict` stage counts
    only if that is asked for. `changes` are laid over the sensor profile.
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
    other: bool = False  # whether it runs in the other engine
    changes: dict[str, Any] = field(default_factory=dict)

    def draws(self, seed: int, runs: int) -> tuple[int, int]:
        """The seed and the first run. Where a seed would move the body too, other runs stand in."""
        return (0, seed * runs % _RUN_NUMBERS) if load_scenario(self.scenario).random else (seed, 0)


def _ideal(
    name: str, scenario: str, exposes: str, check: str = "verdict", **parameters: Any
) -> Stage:
    kind = BUG if check == "verdict" else METHOD_FLAW
    return Stage(name, scenario, exposes, "ideal", parameters, None, check, kind)


ROBOT_STAGES = (
    _ideal(
        "standing",
        "standing",
        "the scale of a noise, a bias that is not in the state, a Jacobian, or the declared convention",
        duration=10,
    ),
    _ideal(
        "turning",
        "walking",
        "a lever arm, a sample of delay, or how a foot is anchored",
        turn_deg=60,
    ),
    _ideal("torso", "torso-motion", "the joints between the base and the IMU"),
    _ideal(
        "unobservable",
        "walking",
        "a linearisation or a reset that learns position or yaw",
        "unobservable",
        turn_deg=60,
    ),
    _ideal(
        "convergence",
        "walking",
        "a linearisation that holds only near the truth",
        "convergence",
        distance=0.3,
    ),
    Stage("walking", "walking", "soles that give a little, and contact that is made too early"),
    Stage("steps", "step-walking", "a floor that is taken to be at one height"),
    Stage("slope", "slope-walking", "soles that are taken to be level"),
    Stage("timing", "walking", "samples that come late, twice or in bursts", sensors="icub-log"),
    Stage("pushes", "perturbed-stance", "feet that rock on their edges"),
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
    Stage("other-engine", "walking", _HABITS, strict=True, other=True),
    Stage("realistic", "walking", _HARDWARE, strict=True, realistic=True),
)
HUMAN_STAGES = (
    _ideal(
        "swaying",
        "human-swing",
        "the scale of a noise, slow errors that are taken for white, or the declared convention",
    ),
    _ideal("squatting", "human-squat", "a lever arm, or mounting errors that turn with the legs"),
    _ideal(
        "unobservable",
        "human-swing",
        "a reset or a foot's prior that learns position",
        "unobservable",
    ),
    _ideal(
        "convergence",
        "human-swing",
        "a linearisation that holds only near the truth",
        "convergence",
        duration=4,
    ),
    Stage(
        "marching", "human-march", "soles that give a little, and contact that is made too early"
    ),
    Stage("walking", "human-walk", "feet that stand on a corner"),
    Stage("stride", "human-stride", "feet that roll over heel and toes at speed"),
    Stage(
        "no-shoes",
        "human-stride",
        "contact without wrenches, and a suit of seven IMUs",
        sensors="suit-legs",
    ),
    Stage("indoor", "human-stride", "orientations that are off by degrees", sensors="suit-indoor"),
    Stage("other-engine", "human-walk", _HABITS, strict=True, other=True),
    Stage("realistic", "human-stride", _FILTERED, strict=True, realistic=True),
)


def select_stages(kind: str, names: Sequence[str] = ()) -> list[Stage]:
    """Those for a `robot` or a `human`, or only the named ones."""
    known = {each.name: each for each in (HUMAN_STAGES if kind == "human" else ROBOT_STAGES)}
    for name in (each for each in names if each not in known):
        raise unknown_name(f"stage for a {kind}", name, known)
    return [each for name, each in known.items() if name in (names or known)]

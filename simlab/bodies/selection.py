"""Which frames and joints of a whole model a body keeps."""

from typing import Any

from simlab.bodies.description import BodyDescription, FrameSpec
from simlab.bodies.reduction import FrameMount, reduce_urdf
from simlab.bodies.urdf import Urdf
from simlab.errors import InputError, unknown_name
from simlab.lie import angles, se3
from simlab.records.motion import SIDES
from simlab.support.notices import warn

SOLES = ("left_sole", "right_sole")
JOINT_LIMIT = 200


def reduce_body_model(
    description: BodyDescription, urdf: Urdf, where: str
) -> tuple[BodyDescription, Urdf]:
    frames: dict[str, FrameMount] = {}

    def fixed(role: str, key: str, spec: FrameSpec) -> Any:
        link, pose = urdf.frame(spec.frame, f"{where}: {key}.frame")
        name = f"simlab_{role}" if spec.has_offset else spec.frame
        frames[name] = (link, pose @ se3.element(angles.from_rpy(spec.rpy), spec.xyz))
        return spec.model_copy(update={"frame": name, "xyz": (0.0,) * 3, "rpy": (0.0,) * 3})

    base, _ = urdf.frame(description.base, f"{where}: base")
    imu = fixed("imu", "imu", description.imu)
    feet = {
        side: fixed(role, f"feet.{side}", getattr(description.feet, side))
        for side, role in zip(SIDES, SOLES, strict=True)
    }
    for name in description.suit.values():
        frames.setdefault(name, urdf.frame(name, f"{where}: suit"))
    movable = {name: joint for name, joint in urdf.joints.items() if joint.movable}
    for name in (*description.joints, *description.posture):
        if name not in movable:
            raise unknown_name("joint", name, movable, where)
    chains = {
        name: {joint.name for joint in urdf.path(base, link) if joint.movable}
        for name, (link, _) in frames.items()
    }
    left, right = (chains[feet[side].frame] for side in SIDES)
    for side, own in zip(SIDES, (left - right, right - left), strict=True):
        if not own:
            raise InputError(f"{where}: the {side} leg is missing: no joint moves that sole alone.")
    moving = set(description.joints).union(*chains.values())
    if len(moving) > JOINT_LIMIT:
        raise InputError(f"{where}: {len(moving)} moving joints; the limit is {JOINT_LIMIT}.")

    between = {joint.name: joint for link, _ in frames.values() for joint in urdf.path(base, link)}
    for joint in (each for each in between.values() if each.kind in ("floating", "planar")):
        warn(f"{urdf.source}: the {joint.kind} joint '{joint.name}' is welded.")

    posture = {name: min(max(j.drawn, j.lower), j.upper) for name, j in movable.items()}
    for name, value in description.posture.items():
        if not movable[name].lower <= value <= movable[name].upper:
            limits = f"{movable[name].lower:.3f} to {movable[name].upper:.3f}"
            raise InputError(
                f"{where}: posture.{name}: {value} is outside its limits, {limits} rad."
            )
        posture[name] = value
    model = reduce_urdf(urdf, description.base, moving, posture, frames)
    names = tuple(name for name, joint in model.joints.items() if joint.movable)
    changes = {
        "urdf": "body.urdf",
        "joints": names,
        "imu": imu,
        "feet": description.feet.model_copy(update=feet),
        "posture": {name: posture[name] for name in names},
    }
    return description.model_copy(update=changes), model

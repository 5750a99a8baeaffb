"""Writing a description for a raw URDF, with a comment on how each value was found."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from simlab.bodies.anatomy import Anatomy, dissect
from simlab.bodies.description import DESCRIPTION_VERSION
from simlab.bodies.geometry import outline
from simlab.bodies.urdf import Joint, Urdf
from simlab.errors import InputError, unknown_name
from simlab.lie import angles, se3
from simlab.records.motion import SIDES
from simlab.support.arrays import Array

DIRECTIONS = {
    sign + axis: float(f"{sign}1") * np.eye(3)[i] for i, axis in enumerate("xyz") for sign in "+-"
}
_KNEE_BEND = 0.8  # rad


@dataclass(frozen=True)
class Hints:
    """What the user knows. `forward` is an axis of the URDF's root, such as `-x`; sizes are in m."""

    base: str | None = None
    imu: str | None = None
    left_foot: str | None = None
    right_foot: str | None = None
    forward: str | None = None
    sole_length: float | None = None
    sole_width: float | None = None


@dataclass
class Draft:
    """A description as TOML lines, and its comments by themselves."""

    lines: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, note: str, table: str, values: dict[str, Any]) -> None:
        self.notes.append(" ".join(note.split()))
        self.lines += ["", f"# {self.notes[-1]}", *([f"[{table}]"] if table else [])]
        for key, value in values.items():
            name = (
                key
                if re.fullmatch(r"[\w-]+", key, re.ASCII)
                else json.dumps(key, ensure_ascii=False)
            )
            self.lines.append(f"{name} = {json.dumps(_rounded(value), ensure_ascii=False)}")

    @property
    def text(self) -> str:
        return "\n".join(self.lines) + "\n"


def guess(urdf: Urdf, folder: Path, reference: str, hints: Hints) -> Draft:
    """`folder` is the URDF's, and `reference` how the description is to refer to it."""
    given = [name for name in (hints.left_foot, hints.right_foot) if name]
    if len(given) == 1:
        raise InputError("give both --left-foot and --right-foot, or neither.")
    anatomy = dissect(urdf, [urdf.frame(name, urdf.source)[0] for name in given])
    feet, axes, why = _orientation(anatomy, hints)
    base = hints.base or anatomy.pelvis
    draft = Draft(
        [
            f"format_version = {DESCRIPTION_VERSION}",
            f"urdf = {json.dumps(reference, ensure_ascii=False)}",
        ]
    )
    draft.add(
        f"Base: {base}, {'as given' if hints.base else 'where the legs meet'}.", "", {"base": base}
    )
    imu, note = (
        (hints.imu, "as given") if hints.imu else _imu(anatomy, urdf.frame(base, urdf.source)[0])
    )
    draft.add(f"IMU: {imu}, {note}.", "imu", {"frame": imu})
    draft.lines += ["", f"# {why}"]
    draft.notes.append(why)
    for side, foot in zip(SIDES, feet, strict=True):
        values, note = _sole(anatomy, foot, axes, folder, hints)
        draft.add(
            f"{side.title()} sole, after {len(anatomy.leg(foot))} joints: {note}.",
            f"feet.{side}",
            values,
        )
    posture = {
        name: angle for foot in feet for name, angle in _bent_knee(anatomy, foot, axes).items()
    }
    bent = (
        "knees bent, soles level"
        if posture
        else "no hip, knee and ankle pitch joints were found to bend"
    )
    draft.add(
        f"Posture (rad): {bent}. Other joints are at zero or their nearest limit.",
        "posture",
        posture,
    )
    return draft


def _rounded(value: Any) -> Any:
    return value if isinstance(value, str) else (np.round(value, 9) + 0.0).tolist()


def _snapped(vector: Array) -> Array:
    return max(DIRECTIONS.values(), key=lambda axis: float(axis @ vector))


def _orientation(anatomy: Anatomy, hints: Hints) -> tuple[list[str], Array, str]:
    """The left and right foot; forward, left and up as columns; and what decided them."""
    feet, poses, links = anatomy.feet, anatomy.poses, anatomy.urdf.links
    ends = np.array([poses[foot][:3, 3] for foot in feet])
    hips = np.array([poses[anatomy.leg(foot)[0].child][:3, 3] for foot in feet])
    rise = (hips - ends).mean(axis=0)
    up = _snapped(rise) if rise.any() else DIRECTIONS["+z"]
    apart = ends[0] - ends[1]
    forward = np.cross(_snapped(apart - up * (apart @ up)), up)  # if the first foot is the left
    sides = list(SIDES) if hints.left_foot else [anatomy.side(foot) for foot in feet]
    knee = _pitch_joints(anatomy, feet[0], np.cross(up, forward))[1:2]
    bend = sum(sign * (max(joint.lower, -4) + min(joint.upper, 4)) for joint, sign in knee)
    if hints.forward:
        name = hints.forward.lower() if hints.forward[0] in "+-" else f"+{hints.forward.lower()}"
        valid = [key for key, axis in DIRECTIONS.items() if axis @ forward]
        if name not in valid:
            raise unknown_name("forward direction", hints.forward, valid, anatomy.urdf.source)
        lead, why = DIRECTIONS[name] @ forward, "as given"
    elif set(sides) == set(SIDES):
        lead, why = (1 if sides[0] == "left" else -1), "from which foot is called left"
    elif bend:
        lead, why = bend, "guessed from the way the knees bend (--forward sets it)"
    else:
        lead = sum(poses[foot][:3, :3] @ links[foot].centre @ forward for foot in feet)
        why = "guessed from the feet's centres of mass (--forward sets it)"
    if not forward.any():
        raise InputError(
            f"{anatomy.urdf.source}: the feet {' and '.join(feet)} are in the same place."
        )
    if lead < 0:
        feet, forward = feet[::-1], -forward
    name = next(key for key, axis in DIRECTIONS.items() if axis @ forward > 0.5)
    axes = np.column_stack([forward, np.cross(up, forward), up])
    return feet, axes, f"Forward: {name} of {anatomy.urdf.root}, {why}."


def _imu(anatomy: Anatomy, base: str) -> tuple[str, str]:
    urdf = anatomy.urdf
    named = [name for name in urdf.links if re.search("(^|[^a-z])imu|Imu|IMU", name)]

    def joints_between(name: str) -> int:
        return sum(joint.movable for joint in urdf.path(base, urdf.frame(name, "")[0]))

    in_legs = {
        link
        for foot in anatomy.feet
        for joint in anatomy.leg(foot)
        for link in anatomy.rigid[joint.child]
    }
    found = [
        name for name in (*named, *urdf.sensors) if urdf.frame(name, "")[0] not in in_legs - {base}
    ]
    if not found:
        return base, "a guess: the URDF names no IMU link or <sensor> (--imu sets it)"
    best = min(found, key=lambda name: (joints_between(name), "imu" not in name.lower()))
    others = f"; --imu picks another of the {len(found)}" if len(found) > 1 else ""
    return (
        best,
        f"the closest IMU link or <sensor>, {joints_between(best)} joints from the base{others}",
    )


def _sole(
    anatomy: Anatomy, foot: str, axes: Array, folder: Path, hints: Hints
) -> tuple[dict[str, Any], str]:
    urdf, poses, parts = anatomy.urdf, anatomy.poses, anatomy.rigid[foot]
    toes = [
        joint.child for joint in urdf.joints.values() if joint.movable and joint.parent in parts
    ]
    named = sorted((name for name in parts if "sole" in name.lower()), key=len)
    link = named[0] if named else foot
    level = se3.element(axes, poses[link][:3, 3])
    height = abs((poses[anatomy.leg(foot)[0].child] - poses[foot])[:3, 3] @ axes[:, 2]) or 0.5
    for kind in ("collisions", "visuals"):
        clouds = [
            (outline(shape, folder) @ poses[name][:3, :3].T + poses[name][:3, 3] - level[:3, 3])
            @ axes
            for name in parts
            + [link for toe in toes if toe not in parts for link in anatomy.rigid[toe]]
            for shape in getattr(urdf.links[name], kind)
        ]
        points = np.vstack([np.empty((0, 3)), *clouds])
        underside = points[points[:, 2] < points[:, 2].min(initial=0) + 0.03 * height]
        length, width = np.ptp(underside, axis=0)[:2] if len(underside) else (0, 0)
        if length > 0.8 * width and width > 0.03 * height:
            drop, extent = (
                points[:, 2].min(),
                np.column_stack([underside.min(axis=0), underside.max(axis=0)])[:2],
            )
            note = f"measured on its {kind[:-1]} shapes"
            break
    else:
        drop, extent = -0.1 * height, height * np.array([[-0.11, 0.24], [-0.08, 0.08]])
        note = "a guess from the leg's length: no usable shapes (--sole-length, --sole-width)"
    for row, size in enumerate((hints.sole_length, hints.sole_width)):
        if size is not None:
            if not 0 < size < 10:
                raise InputError(f"a sole's length and width are in metres, above 0; not {size}.")
            extent[row] = extent[row].mean() + np.array([-size, size]) / 2
            note += f"; {('length', 'width')[row]} as given"
    level[:3, 3] += 0.0 if named else drop * axes[:, 2]
    offset = se3.inverse(poses[link]) @ level
    values = {"frame": link, "xyz": offset[:3, 3].round(6), "rpy": angles.to_rpy(offset[:3, :3])}
    return values | {"x": extent[0].round(4), "y": extent[1].round(4)}, note


def _pitch_joints(anatomy: Anatomy, foot: str, left: Array) -> list[tuple[Joint, float]]:
    """Hip, knee and ankle, each with the sign in which it turns the leg below it about `left`."""
    found, link = [], anatomy.pelvis
    for joint in anatomy.urdf.path(anatomy.pelvis, foot):
        outward, link = (1, joint.child) if joint.parent == link else (-1, joint.parent)
        alignment = anatomy.poses[joint.child][:3, :3] @ joint.axis @ left
        if joint.movable and joint.kind != "prismatic" and abs(alignment) > 0.8:
            found.append((joint, outward * np.sign(alignment)))
    return [found[0], found[-2], found[-1]] if len(found) > 2 else []


def _bent_knee(anatomy: Anatomy, foot: str, axes: Array) -> dict[str, float]:
    joints = _pitch_joints(anatomy, foot, axes[:, 1])
    for bend in _KNEE_BEND * np.array([1, 0.75, 0.5, -1, -0.75, -0.5, 1.5, 2]):
        shares = zip(joints, (-0.5, 1.0, -0.5), strict=False)
        posture = {joint.name: bend * share * sign for (joint, sign), share in shares}
        if all(joint.lower <= posture[joint.name] <= joint.upper for joint, _ in joints):
            return posture
    return {}

"""Build the URDF text of a small biped, which tests can modify."""

import re

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

BOX = '<origin xyz="0.04 0 -0.05"/><geometry><box size="0.24 0.12 0.02"/></geometry>'
LEG = {  # Each joint has an axis and a distance (m) below the previous joint.
    "hip_pitch": ("0 1 0", 0.1),
    "hip_roll": ("1 0 0", 0),
    "hip_yaw": ("0 0 1", 0),
    "knee": ("0 1 0", 0.35),
    "ankle": ("0 1 0", 0.35),
    "foot": ("1 0 0", 0),
}


def link(name, mass=1, inside=""):
    inertia = '<inertia ixx="0.02" iyy="0.02" izz="0.02"/>'
    return (
        f'<link name="{name}"><inertial><mass value="{mass}"/>{inertia}</inertial>{inside}</link>'
    )


def joint(parent, child, origin="", axis=None):
    kind, ends = (
        "revolute" if axis else "fixed",
        f'<parent link="{parent}"/><child link="{child}"/>',
    )
    moves = f'<axis xyz="{axis}"/><limit lower="-2" upper="2"/>' if axis else ""
    return f'<joint name="to_{child}" type="{kind}">{ends}<origin {origin}/>{moves}</joint>'


def biped(extra=""):
    parts = [link("pelvis", 20)]
    for side, y in (("left", 0.1), ("right", -0.1)):
        parent = "pelvis"
        for name, (axis, drop) in LEG.items():
            origin = f'xyz="0 {y * (parent == "pelvis")} {-drop}"'
            parts += [link(f"{side}_{name}", 1, f"<collision>{BOX}</collision>" * (name == "foot"))]
            parts += [joint(parent, parent := f"{side}_{name}", origin, axis)]
    return (
        f'<robot name="a" xmlns:xacro="http://ros.org/wiki/xacro">{"".join(parts)}{extra}</robot>'
    )


def check_soles(body):
    """Check that the soles are the boxes' undersides, level and straight below the pelvis."""
    for foot, side in enumerate(("left", "right")):
        index, pose = body.mount(f"{side}_sole")
        assert body.link_names[index] == f"{side}_foot"
        assert_allclose(pose[:3], np.column_stack([np.eye(3), [0, 0, -0.06]]), atol=1e-6)
        assert_allclose(body.sole_vertices[foot, [0, 3], :2], [[0.16, 0.06], [-0.08, -0.06]])
    soles = body.kinematics(["left_sole", "right_sole"], body.posture[None])[0]
    assert_allclose(soles.rotation, [np.eye(3)] * 2, atol=1e-4)
    assert_allclose(soles.position[:, :2], [[0, 0.1], [0, -0.1]], atol=0.005)


def without_ankle_roll(text):
    return re.sub(r'(name="to_\w+_foot" type=)"revolute"', r'\1"fixed"', text)


def generated(rng):
    """Return a random biped's URDF and two opposite corners of its left sole in the pelvis frame.

    The biped is 0.3 to 2 m tall. Its legs have five to seven joints in any usual order, a canted
    hip and narrow limits. The joint frames are randomly rotated, and translated along the axes.
    """
    size, cant, count = rng.uniform(0.15, 1.0), rng.uniform(0, 0.5), int(rng.integers(5, 8))
    hips, toe, heel, side = rng.uniform([0.09, 0.14, 0.07, 0.04], [0.16, 0.22, 0.13, 0.07])
    axes = {"roll": (1, 0, 0), "pitch": (0, 1, 0), "yaw": (0, 0, 1)}
    hip = [(f"hip_{name}", axes[name], 0.0) for name in rng.permutation(list(axes))]
    turns = rng.permutation(["pitch", "roll"][: count - 4])
    ankle = [(f"ankle_{name}", axes[name], 0.45 * (name == turns[0])) for name in turns]
    leg = [
        *hip,
        ("knee", axes["pitch"], 0.45),
        *[("shin_yaw", axes["yaw"], 0.0)] * (count == 7),
        *ankle,
    ]
    slides = rng.uniform(-0.05, 0.05, count) * (np.arange(count) < count - 1)
    limits = {"knee": (0, 2), "hip_roll": (-rng.uniform(0.1, 0.5), 0.6)}
    limits["ankle_pitch"] = (-rng.uniform(0.35, 0.9), 0.6)
    masses, trunk = rng.uniform(1, 3, count), rng.uniform([15, 0.0], [50, 0.3])

    def words(values):
        return " ".join(map(str, values))

    def origin(frame, offset, rotation):
        turn = (frame.inv() * rotation).as_euler("xyz")
        return f'xyz="{words(frame.inv().apply(size * offset))}" rpy="{words(turn)}"'

    def part(name, mass, radius, inside=""):
        return link(name, mass * size**3, inside).replace(
            '"0.02"', f'"{mass * radius**2 * size**5}"'
        )

    level, middle = Rotation.identity(), np.array([(toe - heel) / 2, 0, -0.07])
    box = (
        f'<geometry><box size="{words(size * np.array([toe + heel, 2 * side, 0.02]))}"/></geometry>'
    )
    raised = f'<inertial><origin xyz="0 0 {trunk[1] * size}"/>'
    parts = [part("pelvis", trunk[0], 0.18).replace("<inertial>", raised)]
    for which, sign in (("left", 1), ("right", -1)):
        parent, back, frame = "pelvis", np.array([0, hips * sign, -0.1]), level
        for (name, axis, drop), slide, mass in zip(leg, slides, masses, strict=True):
            axis = np.array(axis) - sign * np.tan(cant) * np.eye(3)[2] * (name == "hip_pitch")
            own, slid = f"{which}_{name}", slide * axis * (sign if axis[1] else 1)
            lower, upper = limits.get(name, (-1.5, 1.5))
            lower, upper = (-upper, -lower) if name == "hip_roll" and sign < 0 else (lower, upper)
            turned = Rotation.from_quat(rng.normal(size=4))
            place = origin(frame, back + slid - [0, 0, drop], turned)
            text = joint(parent, own, place, words(turned.inv().apply(axis)))
            sole = f"<collision><origin {origin(turned, middle, level)}/>{box}</collision>"
            parts += [
                part(own, mass, 0.1, sole * (name == leg[-1][0])),
                text.replace('"-2" upper="2"', f'"{lower}" upper="{upper}"'),
            ]
            parent, back, frame = own, -slid, turned
    corners = size * np.array([[toe, hips + side, -1.08], [-heel, hips - side, -1.08]])
    return f'<robot name="a">{"".join(parts)}</robot>', corners

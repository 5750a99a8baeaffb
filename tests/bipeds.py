"""A small biped as the text of a URDF, for tests to change."""

import numpy as np
from numpy.testing import assert_allclose

BOX = '<origin xyz="0.04 0 -0.05"/><geometry><box size="0.24 0.12 0.02"/></geometry>'
LEG = {  # each joint's axis, and its drop from the one before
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
    """They are the box's underside, and level and straight under the pelvis."""
    for foot, side in enumerate(("left", "right")):
        index, pose = body.mount(f"{side}_sole")
        assert body.link_names[index] == f"{side}_foot"
        assert_allclose(pose[:3], np.column_stack([np.eye(3), [0, 0, -0.06]]), atol=1e-6)
        assert_allclose(body.sole_vertices[foot, [0, 3], :2], [[0.16, 0.06], [-0.08, -0.06]])
    soles = body.kinematics(["left_sole", "right_sole"], body.posture[None])[0]
    assert_allclose(soles.rotation, [np.eye(3)] * 2, atol=1e-4)
    assert_allclose(soles.position[:, :2], [[0, 0.1], [0, -0.1]], atol=0.005)

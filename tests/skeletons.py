"""BVH files of a simulated human, in the skeletons that capture systems and animation tools write."""

import numpy as np
from scipy.spatial.transform import Rotation

PARENTS = {"Pelvis": None, "T8": "Pelvis", "Head": "T8"} | {
    side + name: parent if parent in ("Pelvis", "T8") else side + parent
    for side in ("Left", "Right")
    for name, parent in {
        "UpperLeg": "Pelvis",
        "LowerLeg": "UpperLeg",
        "Foot": "LowerLeg",
        "UpperArm": "T8",
        "ForeArm": "UpperArm",
        "Hand": "ForeArm",
    }.items()
}
LIMBS = ("UpperLeg", "LowerLeg", "Foot", "UpperArm", "ForeArm", "Hand")
STYLES = {
    "mixamo": ("mixamorig:{Side}{}", "UpLeg Leg Foot Arm ForeArm Hand"),
    "motionbuilder": ("{Side}{}", "Hip Knee Ankle Shoulder Elbow Wrist"),
    "biped": ("Bip01 {S} {}", "Thigh Calf Foot UpperArm Forearm Hand"),
    "unreal": ("{}_{s}", "thigh calf foot upperarm lowerarm hand"),
    "blender": ("{}.{S}", "thigh shin foot upper_arm forearm hand"),
    "acclaim": ("{s}{}", "femur tibia foot humerus radius wrist"),
    "smpl": ("{side}_{}", "hip knee ankle shoulder elbow wrist"),
    "genesis": ("{s}{}", "ThighBend Shin Foot ShldrBend ForearmBend Hand"),
    "unknown": ("{S}{}", "1 2 3 4 5 6"),
}


def names_in(style):
    form, words = STYLES[style]
    names = {"Pelvis": "root", "T8": "spine", "Head": "Head"}
    for side in ("Left", "Right"):
        sides = {"Side": side, "side": side.lower(), "S": side[0], "s": side[0].lower()}
        names |= {
            side + k: form.format(v, **sides) for k, v in zip(LIMBS, words.split(), strict=True)
        }
    return names


def bvh_of(
    recording,
    style="mixamo",
    metres=0.01,
    up="y",
    order="ZXY",
    every=1,
    t_pose=0,
    belt=0.0,
    seed=None,
):
    """With a `seed`, every joint's axes are turned at random, so that the rest pose means nothing."""
    body, truth, names = recording.body, recording.truth, names_in(style)
    joints = np.vstack([0 * truth.joint_positions[:t_pose], truth.joint_positions[::every]])
    rows = np.r_[[0] * t_pose, 0 : len(truth.time) : every].astype(int)
    frames = truth.base[rows].carry(body.kinematics(list(PARENTS), joints))
    world = Rotation.from_euler("zx", [30, -90 * (up == "y")], degrees=True).as_matrix()
    position = (
        (frames.position - np.outer(truth.time[rows], [belt, 0, 0])[:, None]) @ world.T / metres
    )
    axes = (
        np.eye(3) if seed is None else Rotation.random(len(PARENTS), random_state=seed).as_matrix()
    )
    rotation, columns = world @ frames.rotation @ axes, [position[:, 0]]

    def joint(segment):
        i, offset = list(PARENTS).index(segment), np.zeros(3)
        own = rotation[:, i]
        if parent := PARENTS[segment]:
            k = list(PARENTS).index(parent)
            offset = np.einsum("tji,tj->i", rotation[:, k], position[:, i] - position[:, k]) / len(
                own
            )
            own = rotation[:, k].swapaxes(1, 2) @ own
        columns.append(Rotation.from_matrix(own).as_euler(order, degrees=True))
        channels = ["Xposition", "Yposition", "Zposition"] * (not parent) + [
            f"{a}rotation" for a in order
        ]
        below = [
            line for child, above in PARENTS.items() if above == segment for line in joint(child)
        ]
        return [
            f"{'JOINT' if parent else 'ROOT'} {names[segment]}",
            "{",
            "OFFSET " + " ".join(f"{each:.6f}" for each in offset),
            f"CHANNELS {len(channels)} {' '.join(channels)}",
            *(below or ["End Site", "{", "OFFSET 0 0 0", "}"]),
            "}",
        ]

    lines = ["HIERARCHY", *joint("Pelvis"), "MOTION", f"Frames: {len(rows)}"]
    lines.append(f"Frame Time: {every * truth.time[1]:.6f}")
    return (
        "\n".join(lines + [" ".join(f"{v:.5f}" for v in row) for row in np.hstack(columns)]) + "\n"
    )

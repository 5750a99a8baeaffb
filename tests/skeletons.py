"""Write BVH files of a simulated human, in the skeletons of capture systems and animation tools."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline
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
    """Return a recording as BVH text. A `seed` rotates each joint's axes, and so the rest pose."""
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
        local = rotation[:, i]
        if parent := PARENTS[segment]:
            k = list(PARENTS).index(parent)
            offset = np.einsum("tji,tj->i", rotation[:, k], position[:, i] - position[:, k]) / len(
                local
            )
            local = rotation[:, k].swapaxes(1, 2) @ local
        columns.append(Rotation.from_matrix(local).as_euler(order, degrees=True))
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


def synthetic_gait(speed, rng):
    """Return BVH text of legs that swing without regard to physics, in centimetres along +z."""
    stride, duty = (
        1.5 - 0.25 * speed,
        np.interp(speed, [0.4, 1.8, 2.2, 3.5], [0.68, 0.56, 0.45, 0.32]),
    )
    time, channels = np.arange(150) / 50, "Zrotation Xrotation Yrotation"
    bounce = rng.uniform(0.5, 3) * np.sign(duty - 0.5)
    hip = rng.uniform(84, 90) + bounce * np.cos(4 * np.pi * (time / stride - duty / 2))
    columns, legs = [0 * time, hip, 100 * speed * time, *[0 * time] * 3], ""
    half, lift, roll = 50 * speed * stride * duty * rng.uniform(0.9, 1), *rng.uniform(4, 15, 2)
    for side, x, late in (("Left", 9, 0), ("Right", -9, 0.5)):
        phase = (time / stride + late) % 1
        slope = -2 * half / duty
        path = CubicHermiteSpline([0, duty, 1], [half, -half, half], [slope] * 3)(phase)
        down = hip - 8 - lift * np.sin(np.pi * np.clip((phase - duty) / (1 - duty), 0, 1)) ** 2
        knee = 2 * np.degrees(np.arccos(np.minimum(np.hypot(path, down) / 86, 0.9999)))
        thigh = -np.degrees(np.arctan2(path, down)) - knee / 2
        for angle in (thigh, knee, roll * np.sin(2 * np.pi * (phase - duty / 2)) - thigh - knee):
            columns += [0 * time, angle, 0 * time]
        for name, offset in (("UpLeg", f"{x} 0 0"), ("Leg", "0 -43 0"), ("Foot", "0 -43 0")):
            legs += f"JOINT {side}{name}\n{{\nOFFSET {offset}\nCHANNELS 3 {channels}\n"
        legs += "End Site\n{\nOFFSET 0 -8 15\n" + "}\n" * 4
    rows = "\n".join(" ".join(map("{:.3f}".format, row)) for row in np.transpose(columns))
    root = f"ROOT Hips\n{{\nOFFSET 0 0 0\nCHANNELS 6 Xposition Yposition Zposition {channels}\n"
    return f"HIERARCHY\n{root}{legs}}}\nMOTION\nFrames: 150\nFrame Time: 0.02\n{rows}\n"

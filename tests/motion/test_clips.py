"""Human motions for kinematic playback: BVH clips and the natural stride."""

import re
import shlex

import numpy as np
import pytest
import truth_checks as checks
from conftest import sweep
from numpy.testing import assert_allclose
from skeletons import STYLES, bvh_of, names_in, synthetic_gait

import simlab
from simlab.motion import Clip
from simlab.motion.playback.smoothing import minimum_jerk_correction, true_intervals


def played(scenario, body=None, **parameters):
    return simlab.record(scenario, body=body, parameters=parameters, sensors="perfect")


@pytest.fixture(scope="module")
def stride():
    return played("human-stride", duration=2.14)


@pytest.fixture
def clip(stride, tmp_path):
    def write(edit=lambda text: text, name="a.bvh", **options):
        (tmp_path / name).write_text(edit(bvh_of(stride, **options)))
        return str(tmp_path / name)

    return write


def slide(recording):
    """Return the farthest that a corner of a sole moves while it touches the floor."""
    truth, feet = recording.truth, recording.truth.feet
    corners = feet.position[:, :, None] + np.einsum(
        "tfij,fvj->tfvi", feet.rotation, recording.body.sole_vertices
    )
    assert corners[..., 2].min() > -1e-3
    return max(
        np.linalg.norm(
            corners[first:last, foot, corner] - corners[first, foot, corner], axis=1
        ).max()
        for foot, corner in np.ndindex(2, 4)
        for first, last in true_intervals(truth.vertex_contact[:, foot, corner])
    )


def vertical_force(recording):
    truth = recording.truth
    return (
        np.einsum("tfj,tfj->t", truth.feet.rotation[..., 2, :], truth.wrench[..., :3])
        / recording.body.weight
    )


@pytest.mark.parametrize(
    ("body", "speed"), [("adult", 1.3), *sweep(("short-light", 1.5), ("tall-heavy", 0.5))]
)
def test_the_stride_is_a_natural_walk(body, speed):
    walk = played("human-stride", body, speed=speed, duration=4.0)
    truth, body, force = walk.truth, walk.body, vertical_force(walk)
    checks.check_truth(walk)
    assert truth.base.position[-1, 0] / 4 == pytest.approx(speed, rel=0.02) and slide(walk) < 0.002
    assert force.mean() == pytest.approx(1, abs=0.03) and 0.6 < force.min() < force.max() < 1.6
    joints = dict(zip(body.joint_names, np.degrees(truth.joint_positions.T), strict=True))
    assert (
        joints["jLeftKnee_roty"][truth.contact[:, 0]].min()
        < 15
        < 45
        < joints["jLeftKnee_roty"].max()
    )
    assert np.ptp(joints["jLeftShoulder_rotz"]) > 15
    assert (body.lower <= truth.joint_positions).all() and (
        truth.joint_positions <= body.upper
    ).all()
    pitch = -np.degrees(np.arcsin(truth.feet.rotation[..., 2, 0][truth.contact]))
    assert pitch.min() < -5 and pitch.max() > 20 and truth.contact.any(axis=1).all()


@pytest.mark.parametrize("name", ["walk-07_03", *sweep("run-16_36", "start-walk-stop-131_01")])
def test_real_clips_play_with_default_options(data, name):
    clip = played("human-clip", file=data / "clips" / f"{name}.bvh")
    position, rotation_deg = checks.strapdown_errors(clip, start=0.1)
    assert slide(clip) < 0.01 and position < 0.002 and rotation_deg < 0.01
    flights = true_intervals(~clip.truth.contact.any(axis=1))
    if name.startswith("run"):
        assert len(flights) >= 3 and all(5 < last - first < 20 for first, last in flights[:3])
    else:
        assert vertical_force(clip).mean() == pytest.approx(1, abs=0.03)
    notes = " ".join(clip.metadata["notes"])
    assert clip.metadata["truth"] == "ideal" and "This is kinematic playback" in notes
    # The residual force in the notes agrees with Pinocchio's.
    residual = np.sqrt(np.mean(np.sum(checks.unexplained_force(clip) ** 2, axis=1)))
    assert float(notes.split("cannot supply ")[1].split("%")[0]) / 100 == pytest.approx(
        residual, abs=0.01
    )
    assert residual < 0.03


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"t_pose": 1}, "Dropped 1 frame"),
        (
            {"style": "unreal", "metres": 1, "up": "z", "order": "XYZ", "seed": 1},
            "as m, .* z is up",
        ),
        (
            {"style": "acclaim", "metres": 0.0254, "every": 3, "t_pose": 5, "seed": 2},
            "as in, .* Dropped 5",
        ),
        ({"style": "biped", "metres": 0.001, "belt": 1.3}, r"treadmill, so 1\.[23]\d m/s"),
    ],
)
def test_a_clip_reproduces_the_motion_that_it_was_exported_from(stride, clip, options, pattern):
    replayed = played("human-clip", file=clip(**options))
    assert re.search(pattern, " ".join(replayed.metadata["notes"]))
    assert replayed.body.leg_length == pytest.approx(stride.body.leg_length, abs=0.005)
    ours, true = replayed.truth, stride.truth.at(replayed.truth.time)
    assert_allclose(
        np.diff(ours.base.position[[0, -1], 0]), np.diff(true.base.position[[0, -1], 0]), rtol=0.03
    )
    assert np.degrees(ours.joint_positions - true.joint_positions).std(axis=0).max() < 5
    assert np.degrees(np.abs(ours.joint_positions - true.joint_positions).mean()) < 3
    assert np.mean(ours.contact == true.contact) > 0.85 and slide(replayed) < 0.01


@pytest.fixture(scope="module")
def known(stride, tmp_path_factory):
    (path := tmp_path_factory.mktemp("clip") / "a.bvh").write_text(bvh_of(stride, style="mixamo"))
    return Clip(path).capture().position


@pytest.mark.parametrize("style", [each for each in STYLES if each != "unknown"])
def test_joint_names_of_common_skeletons_are_recognised(clip, known, style):
    ours = Clip(clip(style=style)).capture().position
    assert len(ours) == 15 and all(np.array_equal(ours[name], known[name]) for name in known)


def test_unknown_names_and_units_must_be_given_and_a_clip_fits_other_bodies(clip, cli):
    file = clip(style="unknown", metres=0.004)
    with pytest.raises(simlab.InputError, match=r"recognised for LeftUpperLeg.*names=.*L1, L2"):
        played("human-clip", file=file)
    names = {key: name for key, name in names_in("unknown").items() if key not in ("Pelvis", "T8")}
    with pytest.raises(simlab.InputError, match=r"no usual unit. Give --set unit="):
        played("human-clip", file=file, names=names)
    small = played("human-clip", "short-light", file=file, names=names, unit=0.004)
    result = simlab.run(
        "human-clip", runs=1, parameters={"file": file, "names": names, "unit": 0.004}
    )
    assert (
        cli.json(*shlex.split(result.settings["command"])[1:])["results"][0]["ate"] == result[0].ate
    )
    scale = small.body.leg_length / simlab.load_body("adult").leg_length
    assert small.truth.base.position[-1, 0] == pytest.approx(scale * 1.3 * 2.14, rel=0.03)
    swapped = clip(
        lambda text: text.replace("Left", "@").replace("Right", "Left").replace("@", "Right")
    )
    with pytest.raises(simlab.InputError, match="mirrored or its sides are swapped"):
        played("human-clip", file=swapped)
    with pytest.raises(simlab.InputError, match="for a human"):
        played("human-clip", "icub", file=clip())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("OFFSET 0 0 0", "OFFSET 0 0", "OFFSET takes 3 numbers"),
        ("OFFSET 0 0 0", "OFFSET 0 nan 0", "'nan' is not a usable number"),
        ("CHANNELS 3", "CHANNELS 4", "CHANNELS says 4"),
        ("Zrotation", "Wrotation", "'wrotation' is not a channel"),
        ("}\nMOTION", "MOTION", "a } is missing"),
        ("Frames: 215", "Frames: 300", "declares 300 frames, but 215 follow"),
        ("Frame Time: 0.010000", "Frame Time: 10", "must be in seconds"),
    ],
)
def test_a_malformed_file_gets_an_error_with_its_line(clip, stride, old, new, cause):
    line = bvh_of(stride).partition(old)[0].count("\n") + 1
    with pytest.raises(simlab.InputError, match=rf"a\.bvh: line {line}: .*{cause}"):
        Clip(clip(lambda text: text.replace(old, new, 1)))


def test_a_truncated_file_is_refused_and_other_encodings_give_the_same_digest(
    clip, stride, tmp_path
):
    text, plain = bvh_of(stride), Clip(clip()).digest
    with pytest.raises(simlab.InputError, match=f"line {text.count(chr(10))}: a frame .* takes 48"):
        Clip(clip(lambda text: text[:-40]))
    head, _, motion = text.replace("\n{", " {").partition("MOTION")
    saved = f"{head}\n\nmotion{motion.replace('.', ',').replace(' -', chr(9) + '-')}"
    (tmp_path / "b.bvh").write_text(saved, encoding="utf-16", newline="\r\n")
    assert Clip(tmp_path / "b.bvh").digest == plain


def test_a_published_human_model_plays_strides_and_clips(data, clip):
    body = data / "human" / "humanSubject08_48dof.urdf"
    for walk in (played("human-stride", body, duration=2), played("human-clip", body, file=clip())):
        assert slide(walk) < 0.01 and vertical_force(walk).mean() == pytest.approx(1, abs=0.03)


def test_a_dataset_keeps_each_clip_in_one_split(clip, tmp_path):
    from simlab.datasets.episodes import simulate_episode
    from simlab.datasets.specification import read_specification
    from simlab.datasets.splits import plan_splits

    for name, every in (("a", 1), ("copy", 1), ("b", 2), ("c", 3)):
        clip(name=f"{name}.bvh", every=every)
    (tmp_path / "spec.toml").write_text(
        'episodes = 40\nbodies = [{ name = "adult" }, { name = "tall-slim" }]\n[[scenarios]]\n'
        'name = "human-clip"\nparameters.file = { choice = ["a.bvh", "copy.bvh", "b.bvh", "c.bvh"] }\n'
    )
    spec = read_specification(tmp_path / "spec.toml")
    drawn = list(plan_splits(spec, 40))
    clip_splits = {(each.values["file"].replace("copy.bvh", "a.bvh"), each.split) for each in drawn}
    assert len(clip_splits) == 3 and len({split for _, split in clip_splits}) > 1
    assert simulate_episode(spec, drawn[0]).status == "ok"


def test_a_dataset_reads_a_names_file_beside_it_and_notices_a_change(clip, tmp_path):
    from simlab.datasets.episodes import build_episode_request, draw_episodes
    from simlab.datasets.specification import read_specification

    clip(name="a.bvh", style="unknown")
    names = {key: name for key, name in names_in("unknown").items() if key not in ("Pelvis", "T8")}
    lines = [f'{key} = "{name}"\n' for key, name in names.items()]
    (path := tmp_path / "spec.toml").write_text(
        'episodes = 1\nbodies = [{ name = "adult" }]\n[[scenarios]]\nname = "human-clip"\n'
        'parameters = { file = "a.bvh", names = "names.toml", unit = 0.01 }\n'
    )
    with pytest.raises(simlab.InputError, match=r"names\.toml"):
        read_specification(path)
    (tmp_path / "names.toml").write_text("".join(lines))
    spec = read_specification(path)
    assert (
        build_episode_request(spec, next(draw_episodes(spec, 1))).parameters["names"].table == names
    )
    (tmp_path / "names.toml").write_text("".join(lines[1:]))
    assert read_specification(path).user_files != spec.user_files


def test_minimum_jerk_correction_meets_its_constraints():
    values, lower_bound, acceleration = np.full((3, 300), np.nan)
    values[:20], lower_bound[100:120], acceleration[200:210] = 0.02, 0.05, -3.0
    curve = minimum_jerk_correction(0.05, values, lower_bound, acceleration)
    assert (curve[:20] == 0.02).all() and 0.0499 < curve[100:120].min() < 0.0501
    assert_allclose(np.diff(curve, 2)[199:209] * 100**2, -3, rtol=0.02)
    assert abs(curve[-1]) < 1e-3


def number_in_notes(plan, pattern):
    return float(re.search(pattern, " ".join(plan.notes))[1])


def planned(path):
    capture = (clip := Clip(path)).capture()
    return clip.plan(body := clip.subject(capture), capture), body, capture


def test_knee_angles_of_a_real_walk_stay_near_the_captured_ones(data):
    plan, body, capture = planned(data / "clips" / "walk-07_03.bvh")
    hip, knee, ankle = (capture.position[f"Left{n}"] for n in ("UpperLeg", "LowerLeg", "Foot"))
    thigh, shank = knee - hip, ankle - knee
    captured = np.arctan2(
        np.linalg.norm(np.cross(thigh, shank), axis=1), np.sum(thigh * shank, axis=1)
    )
    difference = np.degrees(np.abs(plan.joints[:, body.joint("jLeftKnee_roty")] - captured)).mean()
    assert difference < 5 and number_in_notes(plan, r"clip's by ([\d.]+)°") == pytest.approx(
        difference, abs=1
    )


@pytest.mark.filterwarnings("ignore::simlab.SimlabWarning")
@pytest.mark.parametrize("count", [6, *sweep(200)])
def test_a_clip_that_needs_large_corrections_is_refused(count, tmp_path):
    rng, refused = np.random.default_rng(0), []
    for speed in np.linspace(0.4, 3.5, count):
        (tmp_path / "gait.bvh").write_text(synthetic_gait(speed, rng))
        try:
            plan, body, capture = planned(tmp_path / "gait.bvh")
        except simlab.InputError as error:
            assert re.search(
                "would have to move by over 0.15 m|too short|no foot stands", str(error)
            )
            refused.append(speed)
            continue
        ankles = body.kinematics(["LeftFoot"], plan.joints).position[:, 0]
        ankles = plan.base_position + np.einsum("tij,tj->ti", plan.base_rotation, ankles)
        captured = capture.position["LeftFoot"] @ [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]
        difference = ankles - captured - np.median(ankles - captured, axis=0)
        assert np.linalg.norm(difference, axis=1).max() < 0.15
    assert refused and min(refused) > 1.8


def test_position_channels_of_zero_keep_the_offsets(tmp_path):
    text = synthetic_gait(1.0, np.random.default_rng(0))
    head, rows = text.split("Frame Time: 0.02\n")
    head = head.replace("CHANNELS 3 ", "CHANNELS 6 Xposition Yposition Zposition ")
    values = np.array([row.split() for row in rows.splitlines()])
    padded = np.insert(values, np.repeat(np.arange(6, 24, 3), 3), "0", axis=1)
    (tmp_path / "three.bvh").write_text(text)
    (tmp_path / "six.bvh").write_text(
        f"{head}Frame Time: 0.02\n" + "\n".join(map(" ".join, padded))
    )
    with pytest.warns(simlab.SimlabWarning, match="no joints were found for Head"):
        three, six = (Clip(tmp_path / f"{n}.bvh").capture().position for n in ("three", "six"))
    assert_allclose(six["LeftFoot"], three["LeftFoot"])


@pytest.mark.parametrize(
    ("name", "pattern"), [("a.npz", "AMASS"), ("a.C3D", "C3D"), ("a.mot", "OpenSim")]
)
def test_another_file_format_is_recognised_and_refused(name, pattern, tmp_path):
    (tmp_path / name).write_bytes(b"PK\0\1")
    with pytest.raises(simlab.InputError, match=f"{pattern}.*reads BVH"):
        Clip(tmp_path / name)


@pytest.mark.parametrize(
    ("frames", "period", "pattern"),
    [(200_000, 0.02, "3,600 s"), (7_000_000, 0.0005, "1,000,000 frames")],
)
def test_an_oversized_clip_is_refused_from_its_header(frames, period, pattern, tmp_path):
    head = synthetic_gait(1.0, np.random.default_rng(0)).partition("Frames:")[0]
    (tmp_path / "a.bvh").write_text(f"{head}Frames: {frames}\nFrame Time: {period}\nno frame\n")
    with pytest.raises(simlab.InputError, match=f"longer than the limit of {pattern}"):
        Clip(tmp_path / "a.bvh")

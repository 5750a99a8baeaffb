"""Test `simlab score` on the files that other programs write."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tabled import quietly, said

import simlab
from simlab.formats.recording import save_recording
from simlab.report.result_figures import plot_trajectory

TIME = np.arange(200) / 20
POSITION = np.column_stack([np.cos(TIME / 3), np.sin(TIME / 3), 0.6 + 0.05 * np.sin(TIME)])
TURNS = Rotation.from_euler("xyz", np.column_stack([0.1 * np.sin(TIME), 0.2 + 0 * TIME, TIME / 3]))
XYZW = TURNS.as_quat()
WXYZ = np.roll(XYZW, 1, axis=1)


@pytest.fixture
def score(tmp_path):
    """Return a function that scores columns against the path above, or against `truth`."""

    def call(*columns, header="", truth=(TIME, POSITION, XYZW), **options):
        delimiter = "," if "," in header else " "
        np.savetxt(tmp_path / "truth.txt", np.column_stack(truth), "%.9f")
        rows = np.column_stack(columns)
        np.savetxt(tmp_path / "a.txt", rows, "%.9f", delimiter, header=header, comments="")
        return quietly(simlab.score, tmp_path / "truth.txt", tmp_path / "a.txt", **options)

    return call


def exact(result):
    return result[0].ate["rotation_deg"] < 1e-4 and result[0].ate["position_m"] < 1e-6


@pytest.mark.parametrize(
    "header",
    [
        "time,base_x,base_y,base_z,base_qw,base_qx,base_qy,base_qz",
        "# timestamp tx ty tz qw qx qy qz",
        "Time (s),Pos X,Pos Y,Pos Z,Quat W,Quat X,Quat Y,Quat Z",
        "# poses: time, position, quaternion as w x y z".replace(",", ""),
    ],
)
@pytest.mark.parametrize("format", [None, "tum"])
def test_a_header_that_puts_w_first_sets_the_quaternion_order(score, header, format):
    assert exact(score(TIME, POSITION, WXYZ, header=header, estimate_format=format))


@pytest.mark.parametrize("names", ["q0,q1,q2,q3", "q1,q2,q3,q4", "a,b,c,d"])
def test_a_header_with_an_ambiguous_quaternion_order_is_refused(score, names):
    with pytest.raises(simlab.InputError, match="do not show one quaternion and its order"):
        score(TIME, POSITION, WXYZ, header=f"t,x,y,z,{names}")


@pytest.mark.parametrize("format", [None, "euroc", "orbslam"])
def test_orb_slam_files_are_read_with_nanoseconds_and_w_last(score, format):
    time = TIME + 1403636580
    result = score(1e9 * time, POSITION, XYZW, truth=(time, POSITION, XYZW), estimate_format=format)
    assert exact(result)


def test_rostopic_csv_files_are_read_with_their_header_timestamps(score):
    names = [f"position.{x}" for x in "xyz"] + [f"orientation.{x}" for x in "xyzw"]
    header = "%time,field.header.seq,field.header.stamp," + ",".join(
        f"field.pose.{n}" for n in names
    )
    assert exact(score(1e9 * TIME + 3e7, np.arange(200), 1e9 * TIME, POSITION, XYZW, header=header))


def test_kitti_pose_matrices_are_paired_by_row(score):
    poses = np.concatenate([TURNS.as_matrix(), POSITION[..., None]], axis=2).reshape(-1, 12)
    assert exact(score(poses)) and exact(score(poses, truth=[poses]))
    with pytest.raises(simlab.InputError, match="200 and 199 rows"):
        score(poses[1:])


@pytest.mark.parametrize("format", [None, "tum", "ov_eval"])
def test_ov_eval_covariances_are_evaluated_and_not_mistaken_for_velocity(score, format):
    """In ov_eval's format, the rotation covariance comes first and is in the body frame."""
    turned = (TURNS * Rotation.from_rotvec([0.02, 0, 0])).as_quat()
    blocks = np.tile([1e-4, 0, 0, 1, 0, 1, 1, 0, 0, 1e-2, 0, 1], (200, 1))
    (found,) = score(TIME, POSITION + np.array([0, 0.1, 0]), turned, blocks, estimate_format=format)
    assert found.ate.get("velocity_mps") is None
    assert found.consistency.anees == pytest.approx((4 + 1) / 6, rel=1e-3)


@pytest.mark.parametrize(("sigma", "verdict"), [(0.001, "overconfident"), (1, "conservative")])
def test_without_ground_truth_velocity_nees_covers_position_and_rotation(score, sigma, verdict):
    upper = np.triu_indices(9)
    names = ",".join(f"cov_{i}_{j}" for i, j in zip(*upper, strict=True))
    header = f"# convention: decoupled-world\nt,px,py,pz,qx,qy,qz,qw,vx,vy,vz,{names}"
    covariance = np.tile(sigma**2 * np.eye(9)[upper], (200, 1))
    (found,) = score(TIME, POSITION + 0.05, XYZW, 9 + POSITION, covariance, header=header)
    assert found.verdict == verdict
    assert found.consistency.anees == pytest.approx(3 * (0.05 / sigma) ** 2 / 6, rel=1e-3)


def test_a_missing_timestamp_or_an_empty_column_is_reported_as_an_input_problem(score):
    assert "row 8: a sample" in said(score(np.where(TIME[7] == TIME, np.nan, TIME), POSITION, XYZW))
    with pytest.raises(simlab.InputError, match=r"value 3 of the position .* every other row"):
        score(TIME, POSITION * [1, 1, np.nan], XYZW)


def test_a_velocity_that_no_file_has_is_not_drawn(score):
    panels = plot_trajectory(score(TIME, POSITION, XYZW)).axes
    drawn = [any(np.isfinite(line.get_ydata()).any() for line in each.lines) for each in panels]
    assert drawn == [True] * 6 + [False] * 3


def test_the_plotted_angles_do_not_jump_when_the_body_tips_past_the_horizontal(score):
    heading, tilt = 3 * TIME, 12 * TIME  # in degrees
    xyzw = Rotation.from_euler("ZY", np.column_stack([heading, tilt]), degrees=True).as_quat()
    panels = plot_trajectory(score(TIME, POSITION, xyzw, truth=(TIME, POSITION, xyzw))).axes[3:6]
    assert panels[1].get_ylabel() == "forward tilt from start (°)"
    for panel, expected in zip(panels, (0 * TIME, tilt, heading), strict=True):
        assert panel.lines[-1].get_ydata() == pytest.approx(expected, abs=1e-3)


def test_an_estimate_that_stops_early_raises_a_coverage_warning(score):
    result = score(TIME[:21], POSITION[:21], XYZW[:21])
    assert "covers 10%" in said(result) and result[0].coverage == pytest.approx(0.1, abs=0.001)


@pytest.mark.parametrize(("align", "speed", "words"), [("se3", 1, "straight"), ("yaw", 0, "spot")])
def test_a_path_that_does_not_constrain_the_alignment_raises_a_warning(score, align, speed, words):
    noise = np.random.default_rng(0).normal(scale=1e-3, size=(2, 200, 3))
    path, turn = np.outer(TIME, [speed, 0, 0]), Rotation.from_euler("z", 0.7)
    estimate = (TIME, turn.apply(path + noise[0]), (turn * TURNS).as_quat())
    result = score(*estimate, truth=(TIME, path + noise[1], XYZW), align=align)
    assert words in said(result) and result[0].ate["rotation_deg"] < 0.05


@pytest.mark.parametrize("value", [1e200, np.nan, np.inf])
def test_an_estimate_with_huge_or_non_finite_values_has_diverged(score, cli, tmp_path, value):
    score(TIME, np.where(TIME[:, None] < 5, POSITION, value), XYZW)
    (found,) = cli.json("score", tmp_path / "truth.txt", tmp_path / "a.txt")["results"]
    assert found["consistency"]["verdict"] == "diverged" and found["diverged"][0]["time"] == 5


def test_an_estimate_with_non_finite_rotation_matrices_has_diverged(cli, tmp_path):
    matrices = TURNS.as_matrix().reshape(-1, 9)
    estimated = np.where(TIME[:, None] < 5, matrices, np.nan)
    for name, rotations in (("truth.txt", matrices), ("estimate.txt", estimated)):
        np.savetxt(tmp_path / name, np.column_stack([TIME, POSITION, rotations]))
    channels = (
        'position = { columns = [2, 3, 4], unit = "m" }\n'
        f"matrix = {{ columns = {list(range(5, 14))} }}\n"
    )
    clock = 'time = { column = 1, unit = "s" }\n'
    (tmp_path / "map.toml").write_text(f"{clock}[truth]\n{channels}[estimate]\n{channels}")
    files = tmp_path / "truth.txt", tmp_path / "estimate.txt"
    (found,) = cli.json("score", *files, "--map", tmp_path / "map.toml")["results"]
    assert found["consistency"]["verdict"] == "diverged" and found["diverged"][0]["time"] == 5


def test_scoring_converts_between_the_frames_that_the_files_declare(tmp_path, short_walk):
    recording, base, imu = tmp_path / "a.h5", tmp_path / "base.tum", tmp_path / "imu.csv"
    save_recording(short_walk, recording)
    simlab.export(short_walk, "tum", base)
    simlab.export(short_walk, "euroc", imu)
    simlab.export(short_walk, "euroc", tmp_path / "base.csv", frame="base")
    for other in (imu, base, tmp_path / "base.csv"):
        assert exact(simlab.score(recording, other)) and exact(simlab.score(other, recording))
    assert re.search("frame base, .* of imu.*--body", said(quietly(simlab.score, imu, base)))
    assert exact(simlab.score(imu, base, body="icub"))


def test_a_log_with_a_log_map_can_be_the_ground_truth(tables, tmp_path):
    np.savetxt(tmp_path / "a.tum", tables["truth"])
    tables.turn_world((90, 0, 0))
    tables.map["truth"]["world_rpy_deg"] = [90, 0, 0]
    assert exact(simlab.score(tables.write(), tmp_path / "a.tum"))


def test_ov_eval_files_may_omit_their_covariances(score):
    names = "Pr11 Pr12 Pr13 Pr22 Pr23 Pr33 Pt11 Pt12 Pt13 Pt22 Pt23 Pt33"
    header = f"# timestamp(s) tx ty tz qx qy qz qw {names}"
    assert exact(score(TIME, POSITION, XYZW, header=header, estimate_format="ov_eval"))


@pytest.mark.parametrize("parts", [("sec", "nanosec"), ("secs", "nsecs")])
def test_plotjuggler_timestamps_are_read_from_two_columns(score, parts):
    names = [f"header/stamp/{each}" for each in parts] + [f"pose/position/{x}" for x in "xyz"]
    names += [f"pose/orientation/{x}" for x in "xyzw"]
    header = ",".join(["__time", *(f"/odom/{each}" for each in names)])
    assert exact(
        score(TIME + 0.02, TIME // 1, np.round(1e9 * (TIME % 1)), POSITION, XYZW, header=header)
    )


def mapped(folder, header, rows, section):
    """Score the path above against a motion-capture table that is read through a log map."""
    np.savetxt(folder / "take.csv", np.column_stack(rows), "%.9f", ",", header=header, comments="")
    np.savetxt(folder / "a.tum", np.column_stack([TIME, POSITION, XYZW]))
    (folder / "given.toml").write_text(f"[truth]\n{section}")
    return quietly(simlab.score, folder / "take.csv", folder / "a.tum", map=folder / "given.toml")


def test_vicon_angles_are_read_as_a_rotation_vector(tmp_path):
    header = "Objects\n20\n,,Global Angle a:a,,,,,\nFrame,Sub Frame,RX,RY,RZ,TX,TY,TZ\n"
    header += ",,rad,rad,rad,mm,mm,mm"
    rows = [np.arange(200), np.zeros(200), TURNS.as_rotvec(), 1e3 * POSITION]
    section = """time = { column = "Frame", rate_hz = 20 }
        position = { columns = ["TX", "TY", "TZ"], unit = "mm" }
        rotation_vector = { columns = ["RX", "RY", "RZ"], unit = "rad" }"""
    assert exact(mapped(tmp_path, header, rows, section))
    wrong = mapped(tmp_path, header, rows, section.replace("rotation_vector", "rpy"))
    assert "RX, RY and RZ are usually a rotation_vector" in said(wrong)
    with pytest.raises(simlab.InputError, match="draft"):
        simlab.replay(tmp_path / "take.csv", body="icub")
    (draft,) = set(tmp_path.glob("*.toml")) - {tmp_path / "given.toml"}
    assert "Three angles may be rpy or" in draft.read_text()


@pytest.mark.parametrize("identity", ['"1"', "1", "4F3A"])
def test_motives_id_row_is_not_read_as_a_sample(tmp_path, identity):
    header = "\n".join(
        [
            "Format Version,1.23,Take Name,walk",
            "",
            ",Name" + ",pelvis" * 7,
            ",ID" + f",{identity}" * 7,
        ]
    )
    header += "\n," + ",Rotation" * 4 + ",Position" * 3 + "\nFrame,Time (Seconds),X,Y,Z,W,X,Y,Z"
    section = """time = { column = 2, unit = "s" }
        quaternion_xyzw = { columns = [3, 4, 5, 6] }
        position = { columns = [7, 8, 9], unit = "m" }"""
    result = mapped(tmp_path, header, [np.arange(200), TIME, XYZW, POSITION], section)
    assert exact(result) and not result.warnings

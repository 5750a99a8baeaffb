"""Test `simlab score`, and compare its results with those of evo."""

import copy
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from conftest import EPOCH, sweep
from evo.core import metrics, sync
from evo.tools import file_interface
from numpy.testing import assert_allclose, assert_array_equal

import simlab
from simlab.formats.trajectories import read_poses, write_estimate, write_tum
from simlab.formats.units import absolute_timestamps_ns
from simlab.lie import angles, so3
from simlab.records.motion import Motion

PARTS = {
    "position_m": metrics.PoseRelation.translation_part,
    "rotation_deg": metrics.PoseRelation.rotation_angle_deg,
}


@pytest.fixture(scope="module")
def files(tmp_path_factory, short_walk):
    """Write ground-truth files and a noisy, displaced estimate that is slower and stamped later."""
    folder, recording = tmp_path_factory.mktemp("score"), replace(short_walk, epoch_ns=EPOCH)
    simlab.export(recording, "tum", folder / "truth.tum")
    simlab.export(recording, "euroc", folder / "truth.csv", frame="base")
    base, rng = short_walk.truth.base[::2], np.random.default_rng(0)
    noise = rng.normal(scale=0.01, size=(2, len(base.position), 3))
    turn = angles.from_rpy([0.02, -0.03, 0.4])
    estimate = Motion(
        (base.position + noise[0]) @ turn.T + 0.3,
        turn @ base.rotation @ so3.exp(noise[1]),
        None,
        None,
    )
    write_tum(folder / "estimate.tum", EPOCH, short_walk.truth.time[::2] + 0.002, estimate)
    return folder


@pytest.mark.parametrize(
    ("truth", "align"),
    [
        ("truth.csv", "none"),
        ("truth.tum", "se3"),
        *sweep(
            ("truth.tum", "first"),
            ("truth.tum", "none"),
            ("truth.csv", "first"),
            ("truth.csv", "se3"),
        ),
    ],
)
def test_scores_equal_evo(cli, files, truth, align):
    read = file_interface.read_tum_trajectory_file
    reference = (read if truth.endswith("tum") else file_interface.read_euroc_csv_trajectory)(
        files / truth
    )
    reference, estimate = sync.associate_trajectories(
        reference, read(files / "estimate.tum"), max_diff=0.01
    )
    estimate = copy.deepcopy(estimate)
    if align != "none":
        (estimate.align if align == "se3" else estimate.align_origin)(reference)
    ours = cli.json("score", files / truth, files / "estimate.tum", "--align", align)["results"][0]
    assert ours["ate"]["velocity_mps"] is None and ours["consistency"] is None
    for key, part in PARTS.items():
        for group, metric in (
            ("ate", metrics.APE(part)),
            ("rpe", metrics.RPE(part, 50, all_pairs=True)),
        ):
            metric.process_data((reference, estimate))
            assert ours[group][key] == pytest.approx(
                metric.get_statistic(metrics.StatisticsType.rmse), abs=1e-6
            )


@pytest.mark.filterwarnings("ignore:.*off by a constant 23°")
def test_yaw_alignment_does_not_change_the_tilt_error(files):
    plain, turned = (
        simlab.score(files / "truth.tum", files / "estimate.tum", align=how)[0].ate
        for how in ("none", "yaw")
    )
    assert turned["tilt_deg"] == pytest.approx(plain["tilt_deg"])
    assert turned["position_m"] < 0.02 and turned["rotation_deg"] < 3 < 20 < plain["rotation_deg"]


def test_tum_timestamps_are_exact(files, short_walk):
    assert_array_equal(
        read_poses(files / "truth.tum").timestamps_ns,
        absolute_timestamps_ns(EPOCH, short_walk.truth.time),
    )


def test_quaternion_order_and_units_are_never_guessed(files, tmp_path):
    rows = [row.split(",") for row in (files / "truth.csv").read_text().splitlines()[1:]]
    (tmp_path / "a.csv").write_text("\n".join(",".join(row[:8]) for row in rows) + "\n")
    with pytest.raises(simlab.InputError, match="no names that show the quaternion's order"):
        read_poses(tmp_path / "a.csv")
    assert_allclose(
        read_poses(tmp_path / "a.csv", "euroc").rotation,
        read_poses(files / "truth.tum").rotation,
        atol=1e-12,
    )
    (tmp_path / "ms.tum").write_text("".join(f"{k * 10} 0 0 0 0 0 0 1\n" for k in range(300)))
    (tmp_path / "s.tum").write_text("".join(f"{k / 100} 0 0 0 0 0 0 1\n" for k in range(300)))
    with pytest.raises(simlab.InputError, match=r"0\.000 to 2\.990 s.*2990\.000 s.*ms\.tum is ms"):
        simlab.score(tmp_path / "s.tum", tmp_path / "ms.tum")


@pytest.mark.usefixtures("drawing")
def test_an_external_program_gets_a_verdict_over_a_folder_of_runs(cli, tmp_path):
    """Record, estimate and score several runs, with invariant-kio as the external program."""
    options, expected = {"truth": "ideal", "parameters": {"distance": 0.1}}, []
    for seed in range(4):
        simlab.record("walking", tmp_path / "truth" / f"{seed}.h5", seed=seed, **options)
        score = simlab.run("walking", runs=1, seed=seed, **options)[0]
        write_estimate(tmp_path / "runs" / f"{seed}.csv", 0, score.trace.time, score.trace.estimate)
        expected.append(score.consistency.anees)
    simlab.export(tmp_path / "truth" / "3.h5", "csv", tmp_path / "export")
    start = tomllib.loads((tmp_path / "export" / "initial.toml").read_text())
    assert_allclose(start["position"], score.trace.estimate.position[0])
    for truth in ("truth", "truth/0.h5"):
        judged = cli.json(
            "score",
            tmp_path / truth,
            tmp_path / "runs",
            "--align",
            "se3",
            "--out",
            tmp_path / "out",
        )
        assert judged["results"][0]["consistency"]["anees"] == pytest.approx(np.mean(expected))
    path = tmp_path / "runs" / "0.csv"
    path.write_text(path.read_text().replace("# convention", "#"))
    assert "does not say of which error" in cli.refuses(
        "score", tmp_path / "truth", tmp_path / "runs"
    )
    path.unlink()
    assert "only one has 0" in cli.refuses("score", tmp_path / "truth", tmp_path / "runs")

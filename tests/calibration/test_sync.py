"""Test `simlab sync`, which estimates the time offset and the frames of the ground truth."""

import tomllib

import numpy as np
import pytest
from conftest import sweep
from scipy.spatial.transform import Rotation
from tabled import Tables, quietly

import simlab
from simlab.experiments.sources import open_source


def degrees_between(*angles):
    one, other = Rotation.from_euler("xyz", angles, degrees=True)
    return np.degrees((one * other.inv()).magnitude())


@pytest.mark.parametrize(
    ("late", "world", "markers", "lever"),
    [
        (0.1, (90, 0, 0), (20, -35, 110), (-0.08, 0.03, 0.15)),
        *sweep((-0.437, (3, -2, 0), (0, 180, 4), (0, 0, 0))),
        (1.7e9, (0, 0, 0), (0, 0, 0), (0, 0.1, 0)),
    ],
)
def test_sync_finds_the_time_offset_and_the_world_and_marker_frames(
    cli, tables, tmp_path, late, world, markers, lever
):
    tables.move_markers(markers, lever)
    tables.turn_world(world)
    tables["truth"][:, 0] += late
    found = cli.json("sync", tables.write(), "--out", tmp_path / "synced.toml")
    written = tomllib.loads((tmp_path / "synced.toml").read_text())["truth"]
    assert all(
        written[key] == found[key]["value"] for key in written.keys() & found.keys() - {"file"}
    )
    assert written["time_offset_s"] == pytest.approx(-late, abs=0.002)
    assert degrees_between(written["world_rpy_deg"], world) < 0.5
    assert degrees_between(written["marker_rpy_deg"], markers) < 0.5
    assert written["marker_xyz_m"] == pytest.approx(lever, abs=0.01)
    assert found["left_alone"] == ["the world's heading, which no IMU sees"]
    result = cli.json("replay", tables.folder, "--map", tmp_path / "synced.toml")
    assert not result["warnings"] and result["results"][0]["ate"]["position_m"] < 0.006


@pytest.mark.sweep
@pytest.mark.parametrize("draws", [2, 6])
def test_sync_uncertainties_match_the_actual_errors(tmp_path, draws):
    """The normalised error over several draws of sensor noise must be neither large nor small."""
    errors = []
    for seed in range(draws):
        walk = simlab.record("walking", seed=seed, parameters={"distance": 0.6, "turn_deg": 60})
        tables = Tables(walk, tmp_path)
        tables.move_markers((3, 4, 5))
        tables["truth"][:, 0] += 0.1
        found = simlab.sync(tables.write()).found
        for key, true in (("time_offset_s", -0.1), ("marker_rpy_deg", (3, 4, 5))):
            errors += list((np.array(found[key].value) - true) / found[key].sigma)
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 1.6


@pytest.mark.parametrize("kind", ["ideal", *sweep("physics")])
def test_sync_leaves_unobservable_parameters_unchanged(tmp_path, kind):
    tables = Tables(
        simlab.record("standing", truth=kind, parameters={"duration": 5}), tmp_path / "log"
    )
    tables.map["truth"] |= {"time_offset_s": 0.02, "marker_xyz_m": [0.1, 0, 0]}
    mapping = tables.write() / "map.toml"
    mapping.write_text(text := "# Measured with a ruler.\n" + mapping.read_text())
    synced = simlab.sync(tables.folder, mapping)
    assert {"the truth's clock", "the markers' place along the base's x"} < set(synced.left_alone)
    assert mapping.read_text().startswith("# Measured with a ruler.\n")
    truth = tomllib.loads(mapping.read_text())["truth"]
    assert truth == tomllib.loads(text)["truth"] | {"world_rpy_deg": [0, 0, 0]}


def test_sync_does_not_mistake_a_wrong_unit_for_a_frame_error(tables):
    tables["imu"][:, 4:] *= 57.3
    with pytest.raises(simlab.InputError, match="57 times the truth's rate"):
        quietly(simlab.sync, tables.write())


@pytest.mark.sweep
def test_the_time_offset_of_the_real_walk_agrees_with_cross_correlation(data):
    log, mapping = data / "icub" / "walking.mat", data / "icub" / "map.toml"
    (offset,) = simlab.sync(log, map=mapping, body="icub").found["time_offset_s"].value
    walk = open_source(log, mapping, "icub")
    imu, turns = walk.measurements.imu, Rotation.from_matrix(walk.truth.base.rotation)
    true = (turns[:-1].inv() * turns[1:]).magnitude() / np.diff(walk.truth.time)
    measured, shifts = np.linalg.norm(imu.gyroscope, axis=1), np.arange(0, 0.03, 0.0005)
    fits = [
        np.corrcoef(measured, np.interp(imu.time + s, imu.time[1:], true))[0, 1] for s in shifts
    ]
    assert 0.010 <= -offset <= 0.015
    assert -offset == pytest.approx(shifts[np.argmax(fits)], abs=0.004)

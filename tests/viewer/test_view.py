"""Write runs with `simlab view`, and read the files back with Rerun's own reader."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import simlab
from simlab.errors import InputError
from simlab.estimators import InvariantKio
from simlab.lie import angles
from simlab.records.truth import PartialTruth

pytestmark = pytest.mark.sweep


@pytest.fixture(autouse=True)
def strict_rerun():
    """Make Rerun raise for invalid data, which it otherwise leaves out with a warning."""
    import rerun

    rerun.set_strict_mode(True)


def read_file(path):
    """Return each entity's columns, in which a column with times is a list of (time, value)."""
    from rerun.chunk import RrdReader

    entities = {}
    for chunk in RrdReader(path).stream():
        batch = chunk.to_record_batch()
        columns = entities.setdefault(chunk.entity_path.replace("\\", ""), {})
        times = [None] * len(batch)
        if "time" in batch.column_names:
            times = 1e-9 * batch["time"].cast("int64").to_numpy()
        for name in (name for name in batch.column_names if ":" in name):
            columns.setdefault(name.partition(":")[2], []).extend(
                zip(times, batch[name].to_pylist(), strict=True)
            )
    return entities


def column(entity, name):
    times, values = zip(*sorted(entity[name], key=lambda pair: pair[0]), strict=True)
    return np.array(times), np.squeeze(values)


def poses(entity):
    time, position = column(entity, "translation")
    return time, position, Rotation.from_quat(column(entity, "quaternion")[1]).as_matrix()


class WithSignal(InvariantKio):
    def step(self, sample):
        return replace(super().step(sample), signals={"twice/the time": 2 * sample.time})


def test_the_file_has_the_true_and_the_estimated_poses_at_their_times(turning_walk, tmp_path):
    result = simlab.view(turning_walk, ["legged-odometry", WithSignal], out=tmp_path / "a.rrd")
    entities, truth, body = read_file(tmp_path / "a.rrd"), turning_walk.truth, turning_walk.body
    time, position, rotation = poses(entities["/world/truth/base"])
    np.testing.assert_allclose(time, truth.time, atol=1e-9)
    np.testing.assert_allclose(position, truth.base.position, atol=1e-6)
    np.testing.assert_allclose(rotation, truth.base.rotation, atol=1e-6)
    # The chain of transformations must put the sole where the physics engine had it.
    link, sole_in_link = body.mount("left_sole")
    _, offset, link_rotation = poses(entities[f"/world/truth/base/{body.link_names[link]}"])
    in_base = offset + link_rotation @ sole_in_link[:3, 3]
    sole = position + np.einsum("tij,tj->ti", rotation, in_base)
    np.testing.assert_allclose(sole, truth.feet.position[:, 0], atol=1e-4)
    for score in result:
        time, position, rotation = poses(entities[f"/world/estimates/{score.estimator}/base"])
        np.testing.assert_allclose(time, score.trace.time, atol=1e-9)
        np.testing.assert_allclose(position, score.trace.base.position, atol=1e-6)
        np.testing.assert_allclose(rotation, score.trace.base.rotation, atol=1e-6)
        assert abs(position - truth.base.position).max() > 1e-4
    time, signal = column(entities["/plots/Signals/WithSignal: twice/the time/0"], "scalars")
    np.testing.assert_allclose(signal, 2 * time)
    _, envelope = column(entities["/plots/Errors/height (mm)/2"], "scalars")
    np.testing.assert_allclose(envelope[:, 0], 3e3 * result["WithSignal"].trace.sigmas[:, 2])


def test_an_estimate_is_drawn_in_the_world_of_planar_ground_truth(turning_walk, tmp_path):
    truth = turning_walk.truth
    elsewhere = (truth.base.position @ angles.about_z(2.0).T + [5, -3, 0])[:, :2]
    track = PartialTruth(truth.time[::10], elsewhere[::10], None, np.zeros(3))
    simlab.view(replace(turning_walk, truth=None, track=track), out=tmp_path / "a.rrd")
    _, position, _ = poses(read_file(tmp_path / "a.rrd")["/world/estimates/invariant-kio/base"])
    np.testing.assert_allclose(position[:, :2], elsewhere, atol=0.02)
    np.testing.assert_allclose(position[:, 2], truth.base.position[:, 2], atol=0.02)


@pytest.mark.parametrize(
    ("scenario", "options", "entity"),
    [
        ("falling", {}, "/world/truth/ground_forces"),
        ("human-walk", {}, "/plots/Sensors/suit: gyroscope (rad/s)/0"),
        ("step-walking", {"estimators": "tilt-kf"}, "/world/ground"),
        ("hand-push", {"estimators": "centroidal-kf"}, "/world/truth/hand_loads"),
        ("landmark-walking", {"estimators": "invariant-kio-landmarks"}, "/events"),
        ("walking", {"sensors": "lidar-odometry"}, "/plots/Sensors/odometry: position (m)/0"),
        ("com-sinusoid", {"in_loop": True, "at": 1.0}, "/marked_moment"),
    ],
)
def test_each_kind_of_run_is_written(scenario, options, entity, tmp_path):
    simlab.view(scenario, out=tmp_path / "a.rrd", **options)
    assert entity in read_file(tmp_path / "a.rrd")


def test_a_log_without_ground_truth_has_its_warnings_and_only_the_estimate(data, cli, tmp_path):
    log, file = data / "t1/3-10.0s.csv", tmp_path / "a.rrd"
    warnings = cli.json("view", log, "--map", data / "t1/map.toml", "--out", file)["warnings"]
    entities = read_file(file)
    assert not any(name.startswith("/world/truth") for name in entities)
    (spike,) = [time for time, (text,) in entities["/events"]["text"] if "spikes" in text]
    assert any(f"t = {spike:.2f} s" in text for text in warnings)


def test_bad_arguments_and_a_viewer_that_fails_give_one_error(short_walk, tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"ends in \.rrd"):
        simlab.view(short_walk, out=tmp_path / "walk.h5")
    with pytest.raises(InputError, match="--at 99 is outside the run"):
        simlab.view(short_walk, out=tmp_path / "a.rrd", at=99)
    assert not list(tmp_path.iterdir())
    failure = subprocess.CompletedProcess([], 1, "", "Error: no display\n")
    monkeypatch.setattr("simlab.api.view.subprocess.run", lambda *_, **__: failure)
    with pytest.raises(InputError, match=r"no display.*--out FILE\.rrd"):
        simlab.view(short_walk)


def test_a_collada_mesh_gets_its_unit_and_keeps_its_axes(tmp_path):
    import rerun

    from simlab.bodies.urdf import Shape
    from simlab.viewer.world import _log_shape

    mesh = tmp_path / "link.DAE"
    mesh.write_text(
        '<COLLADA><asset><unit meter="0.001"/><up_axis>Y_UP</up_axis></asset></COLLADA>'
    )
    stream = rerun.RecordingStream("test")
    stream.save(tmp_path / "a.rrd")
    _log_shape(stream, "link", Shape("mesh", (1, 2, 3), np.eye(4), str(mesh)), (9, 9, 9, 9))
    stream.disconnect()
    link = read_file(tmp_path / "a.rrd")["/link"]
    np.testing.assert_allclose(column(link, "mat3x3")[1].reshape(3, 3), np.diag([1e-3, 2e-3, 3e-3]))
    assert column(link, "media_type")[1] == "model/vnd.collada+xml"
    assert b"Z_UP" in bytes(column(link, "blob")[1].tolist())

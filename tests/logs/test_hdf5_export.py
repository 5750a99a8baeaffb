"""A log that is loaded in Python, or exported to HDF5, replays to the same scores as the log."""

import h5py
import numpy as np
import pytest
from conftest import sweep
from scipy.spatial.transform import Rotation
from tabled import columns, quietly

import simlab


def reduce_ground_truth(tables, kind):
    truth = tables.map["truth"]
    if kind == "none":
        del tables.map["truth"]
    elif kind != "full":
        del truth["quaternion_xyzw"]
        truth["marker_xyz_m"] = [0.01, 0.0, 0.02]
    if kind == "planar":
        yaw = Rotation.from_quat(tables["truth"][:, 4:]).as_euler("xyz")[:, 2]
        tables["truth"] = np.column_stack([tables["truth"], yaw])
        truth |= {"position": columns(2, 2, "m"), "yaw": columns(9, 1, "rad")}


@pytest.mark.parametrize("kind", ["planar", *sweep("full", "position", "none")])
def test_the_file_and_the_loaded_log_have_the_scores_of_the_log(tables, tmp_path, kind):
    reduce_ground_truth(tables, kind)
    tables.map["facts"] = {"distance_m": 0.5, "level_floor": True}
    expected = tables.replay()[0]
    quietly(simlab.export, tables.folder, "h5", tmp_path / "log.h5")
    for source in (tmp_path / "log.h5", quietly(simlab.load_log, tables.folder)):
        score = quietly(simlab.replay, source)[0]
        assert score.metrics.keys() == expected.metrics.keys() >= {"facts"}
        for group, values in expected.metrics.items():
            assert score.metrics[group] == pytest.approx(values, rel=1e-6)
        assert score.shown_verdict == expected.shown_verdict
    with h5py.File(tmp_path / "log.h5") as file:
        assert file.attrs["format_version"] == 1


def test_damaged_partial_ground_truth_is_refused(tables, tmp_path):
    reduce_ground_truth(tables, "position")
    quietly(simlab.export, tables.write(), "h5", tmp_path / "log.h5")
    with h5py.File(tmp_path / "log.h5", "r+") as file:
        file["partial_truth/position"][7] = np.nan
    with pytest.raises(simlab.InputError, match="partial_truth, sample 7: position is NaN"):
        simlab.load_recording(tmp_path / "log.h5")


def test_an_export_never_overwrites_its_source(tmp_path):
    (tmp_path / "log.h5").write_text("the only copy")
    with pytest.raises(simlab.InputError, match="overwrite its own source"):
        simlab.export(tmp_path / "log.h5", "h5", tmp_path / "log.h5")
    assert (tmp_path / "log.h5").read_text() == "the only copy"


@pytest.mark.sweep
def test_exported_tables_keep_the_stated_facts(tables, tmp_path):
    tables.map["facts"] = {"closed_loop": True}
    simlab.export(tables.write(), "csv", tmp_path / "copy")
    assert simlab.load_log(tmp_path / "copy").metadata["facts"]["closed_loop"]

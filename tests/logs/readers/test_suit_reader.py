"""Reading of an inertial suit in the layouts that manufacturers export."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat
from suits import COLUMNS, tables_of, write_files, write_map

import simlab
from simlab.experiments.sources import open_source

pytestmark = pytest.mark.filterwarnings("error::simlab.SimlabWarning")
FREE = {key.replace("accelerometer", "free_acceleration"): each for key, each in COLUMNS.items()}


@pytest.fixture(scope="module")
def walk():
    return simlab.record("human-stride", sensors="suit-legs", parameters={"duration": 2})


def assert_read(folder, walk, gyroscope=1e-9):
    actual, expected = open_source(folder, None, None).measurements.suit, walk.measurements.suit
    assert_allclose(actual.rotation, expected.rotation, atol=1e-9)
    assert_allclose(actual.accelerometer, expected.accelerometer, atol=1e-9)
    assert_allclose(actual.gyroscope[1:], expected.gyroscope[1:], atol=gyroscope)


def one_table(walk):
    return pd.concat([t.add_prefix(f"{n}_") for n, t in reversed(tables_of(walk).items())], axis=1)


def prefixes(walk, end):
    return "[suit.imus]\n" + "\n".join(f'{n}.prefix = "{n}{end}"' for n in walk.body.suit)


def changed(walk, rotation=lambda r: r, force=None):
    suit = walk.measurements.suit
    new = replace(suit, rotation=rotation(suit.rotation))
    new = new if force is None else replace(new, accelerometer=force)
    return replace(walk, measurements=replace(walk.measurements, suit=new))


@pytest.mark.parametrize("how", ["prefixes", "their own columns", "named columns"])
def test_all_imus_are_read_from_one_table(walk, tmp_path, how):
    (table := one_table(walk)).to_csv(tmp_path / "log.csv", index=False)
    if how == "prefixes":
        write_map(tmp_path, prefixes(walk, "_"))
    elif how == "named columns":
        keys = {k: [c for c in table if c[-2:] in v] for k, v in COLUMNS.items()}
        write_map(tmp_path, keys={key: " ".join(names) for key, names in keys.items()})
    else:
        channels = [
            f"{name}.{key} = {{ columns = {[f'{name}_{c}' for c in names.split()]}{unit} }}"
            for name in walk.body.suit
            for (key, names), unit in zip(
                COLUMNS.items(), ["", ', unit = "m/s^2"', ', unit = "rad/s"'], strict=True
            )
        ]
        write_map(tmp_path, "\n".join(["[suit.imus]", *channels]), keys={})
    assert_read(tmp_path, walk)


def test_all_imus_are_read_from_a_matlab_struct(walk, tmp_path):
    parts = {"q": slice(4), "a": slice(4, 7), "g": slice(7, 10)}
    struct = {n: {k: t.values[:, c] for k, c in parts.items()} for n, t in tables_of(walk).items()}
    savemat(tmp_path / "log.mat", struct)
    write_map(tmp_path, prefixes(walk, "."), dict(zip(COLUMNS, parts, strict=True)), "field")
    assert_read(tmp_path, walk)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("", r"needs 51 columns.*name them under \[suit.imus\]"),
        ('[suit.imus]\nPelvis.prefix = ""\nLeftFoot.prefix = ""', "a prefix or columns of its own"),
        ('[suit.imus]\nPelvis.prefx = "a"', "Did you mean 'prefix'"),
    ],
)
def test_a_log_map_that_does_not_distinguish_the_imus_is_refused(walk, tmp_path, more, message):
    tables_of(walk)["Pelvis"].to_csv(tmp_path / "log.csv", index=False)
    write_map(tmp_path, more)
    with pytest.raises(simlab.InputError, match=message):
        open_source(tmp_path, None, None)


def test_rates_are_derived_from_orientations_without_a_gyroscope(walk, tmp_path):
    write_files(tmp_path, tables_of(walk), keys={k: COLUMNS[k] for k in list(COLUMNS)[:2]})
    with pytest.warns(simlab.SimlabWarning, match="rates are derived from the orientations"):
        assert_read(tmp_path, walk, gyroscope=0.25)


@pytest.mark.parametrize(("ned", "free"), [(True, False), (False, True), (True, True)])
def test_ned_and_free_acceleration_are_diagnosed_and_then_read(walk, tmp_path, ned, free):
    suit, world = walk.measurements.suit, np.diag([1, -1, -1]) if ned else np.eye(3)
    moving = np.einsum("tsij,tsj->tsi", suit.rotation, suit.accelerometer) - [0, 0, simlab.GRAVITY]
    tables = tables_of(changed(walk, lambda r: world @ r, moving @ world if free else None))
    if ned != free:
        write_files(tmp_path, tables)
        with pytest.warns(simlab.SimlabWarning, match="NED" if ned else "as free_acceleration"):
            open_source(tmp_path, None, None)
    write_files(tmp_path, tables, 'world = "ned"' * ned, FREE if free else COLUMNS)
    assert_read(tmp_path, walk)


@pytest.mark.parametrize("how", ["rows left out", "empty cells", "empty cells in one table"])
def test_an_imu_that_drops_out_causes_a_warning(walk, tmp_path, how):
    tables = tables_of(walk)
    if how == "rows left out":
        tables["LeftFoot"] = tables["LeftFoot"].drop(range(40, 70))
    else:
        tables["LeftFoot"].iloc[40:70] = np.nan
    if "one table" in how:
        whole = pd.concat([t.add_prefix(f"{name}_") for name, t in tables.items()], axis=1)
        whole.to_csv(tmp_path / "log.csv", index=False)
        write_map(tmp_path, prefixes(walk, "_"))
    else:
        write_files(tmp_path, tables)
    with pytest.warns(simlab.SimlabWarning) as caught:
        open_source(tmp_path, None, None)
    assert any("LeftFoot cover 0.5 s less" in str(each.message) for each in caught)


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_an_imu_without_any_valid_row_is_named(walk, tmp_path, value):
    table = one_table(walk)
    table[[column for column in table if column.startswith("LeftFoot_")]] = value
    table.to_csv(tmp_path / "log.csv", index=False)
    # Zero angles and a zero free acceleration are valid values, so cleaning does not drop them.
    keys = {"rpy": "qx qy qz", "free_acceleration": "ax ay az"}
    write_map(tmp_path, prefixes(walk, "_"), keys)
    text = (tmp_path / "map.toml").read_text()
    (tmp_path / "map.toml").write_text(text.replace("'qz'] }", "'qz'], unit = 'rad' }"))
    with pytest.raises(simlab.InputError, match="the readings of LeftFoot are empty, NaN or zero"):
        open_source(tmp_path, None, None)


def test_only_a_wrong_number_of_values_is_blamed_on_the_number_of_imus(tmp_path):
    folder = tmp_path / "who needs this"
    folder.mkdir()
    (folder / "log.csv").write_text("a,b\n1,2\n3,4\n")
    write_map(folder)
    with pytest.raises(simlab.InputError, match="That is for all 17 IMUs"):
        open_source(folder, None, None)
    keys = {key: " ".join([names] * 17) for key, names in COLUMNS.items()}
    write_map(folder, keys=keys)
    with pytest.raises(simlab.InputError, match="unknown column") as error:
        open_source(folder, None, None)
    assert "IMUs of the body" not in str(error.value)

"""Reading of text tables in the dialects that people save, and of damaged ones."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from conftest import EPOCH
from numpy.testing import assert_allclose, assert_array_equal

import simlab
from simlab.experiments.sources import MappedLog
from simlab.formats.tables import reader
from simlab.logs.checks.log_checks import check_log


@pytest.fixture(scope="module")
def exported(tmp_path_factory, short_walk):
    folder = tmp_path_factory.mktemp("export") / "csv"
    simlab.export(replace(short_walk, epoch_ns=EPOCH), "csv", folder)
    return folder


@pytest.fixture
def edit(exported, tmp_path):
    """Return a function that edits one file in a copy of the export, and then opens the copy."""
    folder = shutil.copytree(exported, tmp_path / "log")

    def change(name, how, encoding="utf-8", only=()):
        (folder / name).write_bytes(how((folder / name).read_text()).encode(encoding))
        log = MappedLog.open(folder, None)
        return check_log(log.read(None, only), log.log_map, str(folder))

    return change


def lines(change):
    return lambda text: "\n".join(change(text.splitlines())) + "\n"


def cell(row, column, value):
    def change(rows):
        cells = rows[row - 1].split(",")
        cells[column : column + 1] = [] if value is None else [value]
        return [*rows[: row - 1], ",".join(cells), *rows[row:]]

    return lines(change)


DIALECTS = {
    "byte-order mark": (str, "utf-8-sig"),
    "UTF-16": (lambda text: text.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
    "code page": (lambda text: "Mesures à 25 °C\n" + text, "cp1252"),
    "old Mac": (lambda text: text.replace("\n", "\r"),),
    "decimal commas": (lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),),
    "quoted decimal commas": (
        lines(lambda rows: ['"' + row.replace(",", '","').replace(".", ",") + '"' for row in rows]),
    ),
    "spaces": (lambda text: text.replace(",", "   "),),
    "trailing spaces": (lambda text: text.replace("\n", "  \n").replace(",", " , "),),
    "trailing separator": (lambda text: text.replace("\n", ",\n"),),
    "title": (lambda text: "Run 12, 2024, take 3,,,,\n,,,,,,\n" + text,),
    "blank rows": (lambda text: text.replace("\n", "\n\n,,,,,,\n") + "\n \n",),
    "header case": (lines(lambda rows: [rows[0].upper().replace("_", " "), *rows[1:]]),),
    "row of units": (lines(lambda rows: [rows[0], "ns,a,a,a,b,b,b", *rows[1:]]),),
    "text column": (lines(lambda rows: [row + ',"imu, base"' for row in rows]),),
    "no last line ending": (str.rstrip,),
    "typographic minus": (lambda text: text.replace("-", "−"),),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_reads_like_a_clean_file(edit, short_walk, dialect, monkeypatch):
    monkeypatch.setattr(reader, "_CHUNK_SIZE", 5000)
    recording = edit("imu.csv", *DIALECTS[dialect], only=["imu"])
    assert recording.epoch_ns == EPOCH
    for name, values in vars(short_walk.measurements.imu).items():
        assert_array_equal(getattr(recording.measurements.imu, name), values)


@pytest.mark.filterwarnings("ignore:.*repeated or rounded")
def test_decimal_seconds_and_other_units_and_rates_are_converted(edit, short_walk):
    def convert(rows):
        values = (row.split(",") for row in rows[1::2])
        scaled = (
            [f"{t[:10]}.{t[10:]}", *(str(float(v) / 9.80665) for v in rest[:3]), *rest[3:]]
            for t, *rest in values
        )
        return [rows[0], *map(",".join, scaled)]

    with pytest.warns(simlab.SimlabWarning, match='Set unit = "g"'):
        edit(
            "map.toml",
            lambda text: text.replace("[imu]\n", '[imu]\ntime = { column = 1, unit = "ns" }\n'),
            only=["imu"],
        )
        edit(
            "imu.csv",
            lines(lambda rows: [re.sub(r"^(\d{10})\.", r"\1", row) for row in convert(rows)]),
            only=["imu"],
        )
    with pytest.raises(simlab.InputError):
        edit("imu.csv", lambda text: re.sub(r"(?m)^(\d{10})", r"\1.", text))
    recording = edit(
        "map.toml",
        lambda text: text.replace('1, unit = "ns"', '1, unit = "s"').replace('"m/s^2"', '"g"', 1),
    )
    assert_array_equal(recording.measurements.imu.time, short_walk.measurements.imu.time[::2])
    assert_allclose(
        recording.measurements.imu.accelerometer, short_walk.measurements.imu.accelerometer[::2]
    )


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("imu.csv", cell(9, 1, "1.2.3"), "row 9: column 'accelerometer_x' is '1.2.3'"),
        ("imu.csv", cell(9, 0, "#DIV/0!"), "row 9: the timestamp is '#DIV/0!'"),
        ("imu.csv", cell(9, 1, None), "row 9: it has 6 columns"),
        ("imu.csv", cell(9, 1, "1,2"), "row 9: it has 8 columns"),
        ("imu.csv", cell(1, 4, "gyro_x"), "imu.csv, header row: unknown column 'gyroscope_x'"),
        ("imu.csv", lambda text: text.replace(".", ","), "no header above the numbers"),
        ("truth.csv", cell(30, 4, "0.5"), "truth.csv: row 30: the quaternion has length"),
        (
            "feet.csv",
            lambda text: re.sub(r"(?m)^1403", "1500", text),
            r"not overlap: imu runs from 1403636579\.759 .* feet from 15006",
        ),
        (
            "feet.csv",
            lambda text: re.sub(r"(?m)^(\d{13})\d{6}", r"\1", text),
            "likely unit of feet is 1,000,000 times",
        ),
        ("map.toml", lambda text: text.replace('"ns"', '"s"'), "likely unit is ns"),
    ],
)
def test_an_error_names_the_file_the_row_and_the_cause(edit, name, damage, message):
    with pytest.raises(simlab.InputError, match=message):
        edit(name, damage)


@pytest.mark.parametrize(
    ("damage", "row"),
    [
        (lambda text: "title\n\n" + cell(40, 2, "NaN")(text), 42),
        (cell(2, 6, ""), 2),
        (cell(9, 0, ""), 9),
        (cell(9, 1, "#N/A"), 9),
    ],
)
def test_a_row_with_a_missing_value_is_dropped_with_a_warning(edit, short_walk, damage, row):
    with pytest.warns(simlab.SimlabWarning, match=f"imu.csv: row {row}: .* lost.*dropped 1 row "):
        imu = edit("imu.csv", damage, only=["imu"]).measurements.imu
    assert len(imu.time) == len(short_walk.truth.time) - 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        lambda rows: ["0,1,2", *rows],
        lambda rows: ["1,2,3", *rows],
        lambda rows: ["t,a,b,note", *(row + "," for row in rows[:-1]), rows[-1] + ",5"],
        lambda rows: ["t,a,b,c", *(row + "," for row in rows[:9]), *(r + ",5" for r in rows[9:])],
        lambda rows: ["t,a,b,c", *(row + ",on" for row in rows[:9]), *(r + "," for r in rows[9:])],
    ],
)
def test_the_first_and_last_rows_of_data_are_identified(tmp_path, text):
    rows = [f"{k / 100},{k},{-k}" for k in range(300)]
    (tmp_path / "a.csv").write_text("\n".join(text(rows)) + "\n")
    stamps, values = reader.TextTable(tmp_path / "a.csv").read(1, 1.0, {"a": [2]})
    assert_array_equal(stamps, 10**7 * np.arange(300))
    assert_array_equal(values["a"][:, 0], np.arange(300))


def test_a_slightly_long_quaternion_is_normalised(edit, short_walk):
    def lengthen(rows):
        values = (row.split(",") for row in rows[1:])
        return [
            rows[0],
            *(",".join([*v[:4], *(str(1.003 * float(q)) for q in v[4:8]), *v[8:]]) for v in values),
        ]

    assert_allclose(
        edit("truth.csv", lines(lengthen)).truth.base.rotation,
        short_walk.truth.base.rotation,
        atol=1e-12,
    )


def test_joints_in_degrees_and_a_truncated_last_line_cause_warnings(edit, short_walk):
    with pytest.warns(simlab.SimlabWarning, match=r"row \d+, the last, is cut off"):
        assert (
            len(edit("imu.csv", lambda text: text[:-40]).measurements.imu.time)
            == len(short_walk.truth.time) - 1
        )
    with pytest.warns(simlab.SimlabWarning, match='unit = "deg"'):
        edit(
            "encoders.csv",
            lambda text: re.sub(r"-?\d\.\d+(e-\d+)?", lambda m: str(57.3 * float(m[0])), text),
        )


def test_the_size_limit_is_checked_before_reading(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(reader.MAX_DATA_BYTES + 1)
    with pytest.raises(simlab.InputError, match="over the limit of 8,192 MiB"):
        simlab.allan(tmp_path / "huge.csv")

"""Handling of late starts, early ends, gaps, lost samples and faulty timestamps."""

import re

import numpy as np
import pytest
from conftest import sweep
from tabled import quietly, said

import simlab

STREAMS = ["imu", "encoders", "feet", "truth"]
LATE, EARLY = ((0, 2), "starts 2 s late"), ((5, 99), "ends .* early")


@pytest.mark.parametrize(
    ("name", "span", "words"),
    [
        ("truth", *LATE),
        ("encoders", *EARLY),
        *sweep(*((name, *LATE) for name in ("imu", "encoders", "feet"))),
        *sweep(*((name, *EARLY) for name in ("imu", "feet", "truth"))),
    ],
)
def test_only_the_shared_span_is_used(tables, name, span, words):
    tables.remove(name, *span)
    result = tables.replay("ocekf")
    assert re.search(rf"\[{name}\] {words}", said(result))
    for other in STREAMS[:-1]:  # The derived true velocity depends on poses beyond the span.
        tables.remove(other, *span)
    assert result[0].ate == pytest.approx(tables.replay("ocekf")[0].ate, rel=0.01)


def test_a_stream_that_no_estimator_needs_does_not_shorten_the_log(tables):
    tables.remove("feet", 0, 2)
    result = tables.replay("dead-reckoning")
    assert not result.warnings and result[0].coverage == 1


@pytest.mark.usefixtures("drawing")
def test_time_without_ground_truth_is_not_scored(tables, cli, tmp_path):
    whole = tables.replay()[0].trace
    tables.remove("truth", 2, 3.8)
    result = quietly(cli.json, "replay", tables.write(), "--out", tmp_path)
    kept = (whole.time < 2 - 1e-6) | (whole.time > 3.8 - 1e-6)
    errors = (whole.base.position - whole.truth.base.position)[kept]
    (score,), (warning,) = result["results"], result["warnings"]
    assert score["ate"]["position_m"] == pytest.approx(np.sqrt(3 * np.mean(errors**2)), rel=1e-3)
    assert score["coverage"] == pytest.approx(1 - 1.8 / whole.time[-1], abs=0.005)
    assert "[truth] has a gap of 1.81 s, from t = 1.99 s" in warning
    page = (tmp_path / "report.html").read_text()
    assert page.index("has a gap of 1.81 s") < page.index("<table")


@pytest.mark.parametrize("name", ["imu", *sweep("encoders", "feet")])
def test_estimators_do_not_integrate_across_a_gap(tables, clean, name):
    tables.remove(name, 2, 3.8)
    result = tables.replay()
    assert f"[{name}] has a gap of 1.81 s" in said(result) and "estimators restart" in said(result)
    # Height is a part of the position, and its error is under a millimetre either way. The
    # rotation error includes the yaw error that is carried across the gap, so its tilt is tested.
    for key in ("tilt_deg", "position_m", "velocity_mps"):
        assert result[0].ate[key] < 1.5 * clean[key]
    assert result[0].coverage < 0.8


def test_converge_uses_the_longest_segment(tables):
    tables.remove("imu", 1, 2)
    tables.remove("truth", 0, 0.5)
    result = quietly(simlab.converge, tables.write(), "invariant-kio", trials=3).to_dict()
    assert "only the longest segment" in result["warnings"][-1]
    assert result["results"][0]["converged"] == 3


LOSSES = {
    "NaN": lambda rows: np.full_like(rows, np.nan),
    "zeros": np.zeros_like,
    "the identity": lambda rows: np.zeros_like(rows) + np.eye(7)[6],
    "another marker": lambda rows: rows + 0.2 * np.eye(7)[1],
    "frozen": lambda rows: rows[[0] * len(rows)],
}


@pytest.mark.parametrize("how", LOSSES)
def test_ground_truth_outliers_are_dropped(tables, clean, how):
    tables["truth"][300:320, 1:] = LOSSES[how](tables["truth"][300:320, 1:])
    result = tables.replay()
    assert re.search(r"truth.csv: row 30[12]: .* lost: .* dropped (19|20) rows", said(result))
    assert result[0].ate == pytest.approx(clean, rel=0.1)


@pytest.mark.parametrize("name", ["imu", *sweep("encoders")])
def test_sensor_rows_of_zeros_are_dropped(tables, name):
    tables[name][[300, 301, 450], 1:] = 0
    result = tables.replay()
    assert f"{name}.csv: row 301" in said(result) and "dropped 3 rows" in said(result)
    tables[name] = np.delete(tables[name], [300, 301, 450], axis=0)
    assert result[0].ate == pytest.approx(tables.replay()[0].ate, rel=1e-6)


def test_a_lasting_jump_in_the_ground_truth_causes_a_warning(tables):
    tables["truth"][300:, 1] += 0.3
    assert "row 301: the ground truth jumps by 0.3" in said(tables.replay())


def swap(rows):
    rows[[50, 51]] = rows[[51, 50]]


def set_timestamp(row, value):
    return lambda rows: rows.__setitem__((row, 0), value)


def round_down(rows):
    rows[:, 0] = np.floor(rows[:, 0] * 20 + 1e-6) / 20


def stall(rows):
    rows[300:350, 0] = rows[350, 0] - 1e-5 * np.arange(50, 0, -1)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (swap, "row 5[12]: .* out of order. simlab moved 1 row"),
        (
            set_timestamp(50, 0.0),
            "row 51: .* out of order. simlab interpolated the timestamp of 1 row",
        ),
        (
            set_timestamp(50, 1e6),
            "row 51: .* out of order. simlab interpolated the timestamp of 1 row",
        ),
        (set_timestamp(-1, 1e6), "far from all others. simlab dropped 1 row"),
        (round_down, "repeated or rounded. simlab spread out the timestamps"),
        (stall, "row 301: a burst of samples follows a stall"),
    ],
)
def test_faulty_timestamps_are_repaired(tables, clean, damage, words):
    damage(tables["imu"])
    result = tables.replay()
    assert len(result.warnings) == 1 and re.search(words, said(result))
    assert result[0].ate == pytest.approx(clean, rel=0.01)


def test_a_duplicated_row_is_dropped(tables, clean):
    tables["imu"] = np.repeat(tables["imu"], 2, axis=0)
    result = tables.replay()
    assert "removed duplicates" in said(result) and result[0].ate == clean


def test_damage_beyond_the_limits_is_refused(tables):
    whole = dict(tables)
    for name, rows, words in (
        ("truth", whole["truth"][[100, 101]] * [0.1, *[1] * 7] + np.eye(8)[0] / 300, "no sample"),
        (
            "truth",
            np.where(whole["truth"][:, :1] > 2, [[1, *[np.nan] * 7]], 1) * whole["truth"],
            "50%",
        ),
        ("imu", np.delete(whole["imu"], np.s_[50:-50], axis=0), "limit of 75%"),
        ("imu", np.random.default_rng(0).permutation(whole["imu"]), "limit of 5%"),
    ):
        tables.update(whole, **{name: rows})
        with pytest.raises(simlab.InputError, match=words):
            tables.replay()


def test_a_log_with_few_encoder_readings_still_gives_json(tables, cli):
    tables["encoders"] = tables["encoders"][::10]
    tables["imu"][:, 0] *= 2
    (score,) = quietly(cli.json, "replay", tables.write())["results"]
    assert score["innovations"]["conclusive"] is False

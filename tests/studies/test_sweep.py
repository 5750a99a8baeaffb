"""Test the sweep's summary of synthetic curves, and compare its points with those of `run`."""

from collections import deque
from dataclasses import replace

import pytest

import simlab
from simlab.estimators import InvariantKio
from simlab.studies.sweep.curves import SweepCurve, SweepPoint, sort_curves_by_cost
from simlab.studies.sweep.imperfections import STANDARD_IMPERFECTIONS, standard_sweep_values
from simlab.studies.sweep.result import SweepResult, summarise_sweep, sweep_table

SHORT = {"truth": "ideal", "parameters": {"distance": 0.2}}


def point(factor, verdict="consistent"):
    return SweepPoint(verdict, (factor, 2 * factor, 3 * factor), 1.0)


def curve(key, factors, failing=(), early=None):
    points = [
        point(f, "overconfident" if i in failing else "consistent") for i, f in enumerate(factors)
    ]
    probes = {value: point(f) for value, f in (early or {}).items()}
    return SweepCurve(key, "a", list(STANDARD_IMPERFECTIONS[key].values), points, point(1), probes)


def result_of(*curves):
    return SweepResult("", sort_curves_by_cost(list(curves)), {"standard": True})


def test_the_sweep_summary_names_the_costliest_imperfection_and_failures_at_typical_values():
    late = curve("imu.latency_s", [1, 1.1, 1.3, 9, 30], failing=[3, 4])
    ground = curve("ground_sink_mm", [1.2, 1.8, 2.5], failing=[1, 2])
    filtered = curve("imu.bandwidth_hz", [1.1, 1, 1, 1], failing=[0])
    assert (late.limit, late.doubled, late.cost) == (0.02, 0.02, pytest.approx(1.3))
    result = result_of(late, filtered, ground)
    assert summarise_sweep(result, "a") == (
        "What costs a most is soft ground (ground_sink_mm): at 0.5 mm, its error is 1.8 "
        "times as large. "
        "At typical sizes it fails on soft ground."
    )
    assert sweep_table(result)[1][1] == [
        "a",
        "a late IMU",
        "10 ms",
        "1.30",
        "10 ms",
        "20 ms",
        "20 ms",
    ]


def test_a_failure_that_the_profiles_latency_causes_is_not_blamed_on_other_imperfections():
    failing = point(3, "overconfident")
    late = curve("imu.latency_s", [1, 1, 2, 3, 9], failing=[4])
    backlash = replace(curve("backlash_deg", [3] * 5, failing=range(5)), plain=failing)
    result = result_of(replace(late, plain=failing, absent=point(1)), backlash)
    assert [row[5] for row in sweep_table(result)[1]] == ["40 ms", "also without it"]
    assert "but not after removing the latencies of the sensors" in summarise_sweep(result, "a")
    assert summarise_sweep(result_of(backlash), "a").endswith("with nothing varied.")


def test_the_sweep_summary_reports_an_estimators_internal_delay_first():
    late = curve("imu.latency_s", [1, 1, 1.1, 2, 3], early={-0.01: 0.7, -0.02: 0.5, -0.04: 1})
    other = curve("encoders.latency_s", [1, 0.9, 0.8, 0.7, 1], early={-0.01: 1.2})
    result = result_of(curve("ground_sink_mm", [2, 5, 9]), other, late)
    assert [each.key for each in result.curves][:2] == ["imu.latency_s", "ground_sink_mm"]
    assert late.own_delay == pytest.approx((0.02, 2)) and other.own_delay[0] == -0.02
    assert summarise_sweep(result, "a").startswith(
        "a has a delay of its own on the IMU: it does best when that"
    )


def test_a_drift_that_shrinks_by_chance_is_not_reported_as_a_delay():
    lucky = {-0.01: SweepPoint("consistent", (0.3, 0.6, 3), 1.0)}
    assert replace(curve("imu.latency_s", [1] * 5), early=lucky).own_delay is None


def test_the_sweep_summary_reports_a_late_estimate_first_and_warns_of_too_few_runs():
    plain = replace(point(1), lag=0.03, weak=True)
    curves = curve("ground_sink_mm", [2, 5, 9]), curve("imu.latency_s", [1] * 5)
    result = result_of(*(replace(each, plain=plain) for each in curves))
    assert result.curves[0].key == "imu.latency_s"
    assert "is 30 ms late" in summarise_sweep(
        result, "a"
    ) and "a pass is inconclusive" in summarise_sweep(result, "a")


def test_a_divergence_has_the_highest_cost_and_a_fall_is_not_blamed_on_the_estimator():
    ground = curve("ground_sink_mm", [1, 1, 1])
    diverged, fell = (
        replace(ground, points=[point(1), SweepPoint(v), SweepPoint(v)])
        for v in ("diverged", "fell")
    )
    assert (diverged.limit, fell.limit, fell.cost) == (0.5, None, None)
    assert "it diverges" in summarise_sweep(
        result_of(curve("imu.latency_s", [9] * 5), diverged), "a"
    )
    assert "body failed" in summarise_sweep(SweepResult("", [fell], {"standard": False}), "a")


def test_the_standard_sweep_varies_only_what_the_estimator_reads():
    assert all(each.typical_value in each.values for each in STANDARD_IMPERFECTIONS.values())
    keys = standard_sweep_values(["suit"], physical=False)
    assert "suit.latency_s" in keys and not {"imu.latency_s", "ground_sink_mm"} & keys.keys()
    assert not any(key.startswith("odometry.") for key in keys)


@pytest.mark.sweep
def test_the_standard_sweep_finds_what_harms_an_estimator_that_ignores_the_odometrys_delay():
    class FollowsOdometry:
        needs, provides = ("odometry",), ("position",)

        def __init__(self, setup):
            self.position = setup.initial.position

        def step(self, sample):
            if sample.odometry_fresh:
                self.position = sample.odometry_position.copy()
            return simlab.Estimate(self.position)

    odometry = {"frame": "imu", "own_world": False, "rate_hz": 50, "transport_delay_s": 0.05}
    options = {"truth": "ideal", "parameters": {"distance": 0.1}, "runs": 1, "jobs": 1}
    sensors = {"base": "perfect", "odometry": odometry}
    result = simlab.sweep("walking", FollowsOdometry, sensors=sensors, **options)
    curves = {curve.key: curve for curve in result.curves}
    assert not any(point.reason for curve in curves.values() for point in curve.points)
    delay = curves["odometry.transport_delay_s"]
    # The profile's own delay is removed for the reference, so that the same delay has a cost.
    assert delay.factors == sorted(delay.factors) and delay.factors[delay.values.index(0.05)] > 2
    assert curves["odometry.position_noise"].cost > 1.5
    assert curves["odometry.reported_std_ratio"].absent is None
    assert "odometry that arrives late" in str(result)


@pytest.mark.sweep
def test_each_sweep_point_equals_the_result_of_run():
    vary = {
        "imu.latency_s": [0.02],
        "link_error": [0.01],
        "distance": [0.1],
        "feet.enabled": [False],
    }
    curves = simlab.sweep("walking", vary=vary, runs=3, seed=2, **SHORT).curves
    changes = [
        {"sensors": {"base": "icub", "imu": {"latency_s": 0.02}}},
        {"parameters": {"distance": 0.2, "link_error": 0.01}},
        {"parameters": {"distance": 0.1}},
        {"sensors": {"base": "icub", "feet": {"enabled": False}}},
    ]
    for each, change in zip(curves, changes, strict=True):
        (score,) = simlab.run("walking", runs=3, seed=2, **SHORT | change)
        assert each.points[0].errors[1] == pytest.approx(score.ate["position_m"], rel=1e-9)
        assert each.points[0].anees == pytest.approx(score.consistency.anees, rel=1e-9)


def test_the_sweep_command_writes_json_and_a_report(cli, tmp_path, drawing):
    start = ["sweep", "walking", "--truth", "ideal", "--set", "distance=0.2", "--runs", 5]
    vary = ["--vary", "imu.latency_s=0,0.1", "--vary", "imu.latency_s=0.2"]
    (found,) = cli.json(*start, *vary, "--out", tmp_path)["sweeps"]
    assert found["values"] == [0, 0.1, 0.2] and found["limit"] == 0.1
    assert found["verdicts"][1:] == ["overconfident"] * 2
    assert found["velocity_mps"] == sorted(found["velocity_mps"])
    assert "is first overconfident at 0.1" in (tmp_path / "report.html").read_text("utf-8")
    assert "latency_s" in cli.refuses(*start, "--vary", "imu.latency=0.1")
    assert "give a list" in cli.refuses(*start, "--vary", "imu.latency_s=")


class Late:
    """A filter that uses the IMU samples of 30 ms ago."""

    def __init__(self, setup):
        self.filter, self.held = InvariantKio(setup), deque(maxlen=4)

    def step(self, sample):
        self.held.append((sample.accelerometer.copy(), sample.gyroscope.copy()))
        force, rate = self.held[0]
        return self.filter.step(replace(sample, accelerometer=force, gyroscope=rate))


@pytest.mark.sweep
@pytest.mark.parametrize(("estimator", "late"), [(Late, True), (InvariantKio, False)])
def test_the_standard_sweep_finds_a_delay_only_if_there_is_one(estimator, late, tmp_path, drawing):
    result = simlab.sweep("walking", estimator, runs=1, out=tmp_path, **SHORT)
    text = summarise_sweep(result, result.estimators[0])
    assert ("a delay of its own on the IMU" in text) == late == ("of its own" in text)
    assert not late or result.curves[0].key == "imu.latency_s"


@pytest.mark.sweep
def test_workers_and_a_cluster_give_the_same_sweep_curves(cluster):
    options = {"vary": {"imu.latency_s": [0, 0.01], "distance": [0.1, 0.15]}, "runs": 2} | SHORT
    alone, *others = (
        simlab.sweep("walking", ["invekf@thesis", Late], **options, **where).curves
        for where in ({"jobs": 1}, {"jobs": 2}, {"scheduler": cluster[0]})
    )
    assert others == [alone, alone]


STANDING = {"truth": "ideal", "parameters": {"duration": 1}, "runs": 2}


def test_a_point_that_cannot_be_scored_is_named_and_the_others_are_kept():
    result = simlab.sweep("standing", vary={"imu.latency_s": [0, 20, 0.01]}, **STANDING)
    first, failed, last = result.curves[0].points
    assert first.errors and last.errors and failed.verdict == "error"
    assert result.curves[0].limit is None
    assert f"The point imu.latency_s=20 failed: {failed.reason}" in str(result)


def test_a_sweep_shows_the_verdict_and_the_delay_that_run_shows():
    class Smoother(InvariantKio):
        causal = False

    (score,) = simlab.run("standing", Smoother, **STANDING)
    result = simlab.sweep("standing", Smoother, vary={"imu.latency_s": [0]}, **STANDING)
    assert score.shown_verdict == "inconclusive"
    assert sweep_table(result)[1][0][-2:] == ["inconclusive", "not causal"]
    row = result.to_dict()["results"][-1]
    assert (row["verdict"], row["conclusive"], row["causal"]) == ("consistent", False, False)


def test_a_cost_is_relative_to_the_absence_of_an_imperfection_that_the_profile_has():
    late = {"base": "icub", "imu": {"latency_s": 0.03}}
    options = {"vary": {"imu.latency_s": [0.01]}, "runs": 1} | SHORT
    (on_time,), (delayed,) = (
        simlab.sweep("walking", sensors=sensors, **options).curves for sensors in ("icub", late)
    )
    assert delayed.plain.over(on_time.plain) > 1
    assert delayed.cost == pytest.approx(on_time.cost)


@pytest.mark.sweep
@pytest.mark.parametrize(("estimator", "late"), [(Late, True), (InvariantKio, False)])
def test_the_delay_of_the_sensors_is_not_blamed_on_the_estimator(estimator, late):
    sensors = {"base": "icub", "imu": {"latency_s": 0.03, "bandwidth_hz": 20}}
    result = simlab.sweep("walking", estimator, sensors=sensors, runs=1, **SHORT)
    assert ("of its own" in summarise_sweep(result, result.estimators[0])) == late


@simlab.scenario
def standing_on_a_mat(body, duration=1.0):
    terrain = simlab.motion.Terrain(sink_mm=1.0)
    return simlab.Scene(simlab.motion.plan(body, simlab.motion.stand(body, duration)), terrain)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("scenario", "realistic"), [("standing", True), (standing_on_a_mat, False)]
)
def test_the_cost_of_soft_ground_is_relative_to_rigid_ground(scenario, realistic):
    options = {"realistic": realistic, "parameters": {"duration": 0.5}, "runs": 1}
    (curve,) = simlab.sweep(scenario, vary={"ground_sink_mm": [0, 0.5]}, **options).curves
    assert curve.factors[0] == pytest.approx(1)
    assert curve.points[0].errors != curve.plain.errors

"""The shortcuts of `make results` give what the long way would."""

from importlib import import_module

import numpy as np
import pytest
from conftest import ROOT
from faults import Correct, HeightBiased

import simlab


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return import_module


def test_ten_milliseconds_late_is_the_sample_before(benchmark_module):
    class Echo:
        def run(self, samples):
            return samples

    time, values = np.arange(4) / 100, np.arange(12.0).reshape(4, 3)
    seen = (
        benchmark_module("runs").late(Echo, 10)().run(simlab.Samples(time, time, values, -values))
    )
    assert seen.accelerometer == pytest.approx(values[[0, 0, 1, 2]]) == -seen.gyroscope


def test_a_misreport_put_on_afterwards_scores_as_one_in_the_filter(benchmark_module):
    runs = benchmark_module("runs")
    made = runs.experiment("standing", duration=0.3)
    ((sound, faulty),) = runs.outcomes(made, [Correct, HeightBiased], 0, range(1), traced=True)
    afterwards = runs.misreported(sound, runs.misreport_of(HeightBiased))
    assert afterwards.axes == pytest.approx(faulty.axes) != sound.axes
    assert afterwards.nees == pytest.approx(faulty.nees)


def test_a_section_is_due_when_its_code_changes_and_not_for_a_comment(
    benchmark_module, monkeypatch, tmp_path
):
    update = benchmark_module("update")
    monkeypatch.setattr(update, "ROOT", tmp_path)
    monkeypatch.setattr(update, "SECTIONS", dict.fromkeys(["short", "long", "new"]))
    records = {}
    for name, seconds in (("short", 1), ("long", 9)):
        (path := tmp_path / "simlab" / name / "a.py").parent.mkdir(parents=True)
        path.write_text('"""One."""\nx = 1\n')
        inputs = [update.name_of(path)]
        records[name] = {"seconds": seconds, "inputs": inputs, "digest": update.digest_of(inputs)}
    path.write_text('"""Two."""\nx = 1  # the same\n')
    assert update.chosen([], records) == ["new"]
    path.with_name("b.py").write_text("y = 2\n")
    assert update.chosen([], records) == ["long", "new"]
    assert update.chosen(["short"], records) == ["short"]
    assert update.chosen(["all"], records) == ["long", "short", "new"]

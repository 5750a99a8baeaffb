"""`make results` selects the right sections, and its shortcuts do not change any result."""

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


def test_an_imu_delay_of_one_period_gives_the_previous_sample(benchmark_module):
    class Echo:
        def run(self, samples):
            return samples

    time, values = np.arange(4) / 100, np.arange(12.0).reshape(4, 3)
    delayed_filter = benchmark_module("runs").with_imu_delay(Echo, 10)()
    received = delayed_filter.run(simlab.Samples(time, time, values, -values))
    assert received.accelerometer == pytest.approx(values[[0, 0, 1, 2]]) == -received.gyroscope


def test_a_fault_applied_after_the_run_scores_like_the_faulty_filter(benchmark_module):
    runs = benchmark_module("runs")
    experiment = runs.experiment("standing", duration=0.3)
    ((correct, faulty),) = runs.run_outcomes(
        experiment, [Correct, HeightBiased], 0, range(1), traced=True
    )
    afterwards = runs.apply_misreport(correct, runs.misreport_of(HeightBiased))
    afterwards, faulty, correct = afterwards.normalised, faulty.normalised, correct.normalised
    assert afterwards.axes == pytest.approx(faulty.axes) != correct.axes
    assert afterwards.nees == pytest.approx(faulty.nees)


@pytest.fixture
def update(benchmark_module, monkeypatch):
    """The script behind `make results`, with three sections that cannot be measured."""
    script, pages = benchmark_module("update"), benchmark_module("pages")
    sections = {
        "short": pages.Section("results.md", None, minutes=1),
        "long": pages.Section("../README.md", None, minutes=9),
        "medium": pages.Section("gaits.md", None, minutes=4),
    }
    monkeypatch.setattr(script, "MODULES", ())
    monkeypatch.setattr(script, "SECTIONS", sections)
    return script


def test_the_requested_sections_are_selected_with_the_slowest_first(update):
    assert update.select_sections(["short", "medium"]) == ["medium", "short"]
    assert update.select_sections(["all"]) == ["long", "medium", "short"]


def test_an_unknown_section_is_refused_with_the_list_of_sections(update):
    with pytest.raises(SystemExit, match=r"no section lung\. .* short, long, medium"):
        update.main(["short", "lung"])


def test_without_arguments_the_sections_are_listed(update, capsys):
    update.main([])
    printed = capsys.readouterr().out
    rows = [line.split() for line in printed.splitlines()]
    assert ["short", "docs/results.md", "1"] in rows
    assert ["long", "README.md", "9"] in rows
    assert "make results SECTIONS=all" in printed

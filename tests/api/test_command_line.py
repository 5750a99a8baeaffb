"""Test the command that a result states for reproducing it."""

import inspect
from importlib import import_module

import pytest

import simlab

# These change how the work is done or shown, and not its result.
HANDLING = {"cache", "jobs", "scheduler", "out", "gui", "video", "save_input", "progress"}
HANDLING |= {"figure_format"}
STILL = {"truth": "ideal", "parameters": {"duration": 0.2}}


@pytest.mark.parametrize("name", ["run", "replay", "converge", "score"])
def test_the_command_contains_every_option_that_affects_the_result(name, monkeypatch, tmp_path):
    seen, function = {}, getattr(simlab, name)
    module = import_module(function.__module__)
    monkeypatch.setattr(module, "format_command_line", lambda *_, **options: seen.update(options))
    simlab.record("standing", path := tmp_path / "still.h5", **STILL)
    simlab.export(path, "tum", tmp_path / "still.tum")
    calls = {
        "run": lambda: function("standing", runs=1, **STILL),
        "replay": lambda: function(path),
        "converge": lambda: function(path, trials=1),
        "score": lambda: function(path, tmp_path / "still.tum"),
    }
    calls[name]()
    listed = inspect.signature(function).parameters.values()
    options = {each.name for each in listed if each.kind is each.KEYWORD_ONLY}
    assert seen.keys() == options - HANDLING - {"parameters"}

"""Tests of the Makefile's choice of Python, and of tools/install.py with a fake pip."""

import os
import shutil
import subprocess

import install
import pytest
from conftest import ROOT
from packaging.requirements import Requirement


@pytest.fixture
def calls(monkeypatch):
    """Record pip's arguments on a system where only a fork of PyBullet has a wheel."""
    recorded = []

    def pip(*arguments, quietly=False):
        recorded.append(arguments)
        return not (quietly and arguments[-1].startswith("pybullet>"))

    monkeypatch.setattr(install, "pip", pip)
    monkeypatch.setattr(install.importlib.util, "find_spec", lambda name: name != "pybullet")
    return recorded


def test_a_build_from_source_is_announced(calls, capsys, monkeypatch):
    monkeypatch.setenv("CXX", "true")
    install.main([])
    assert "so it compiles one" in capsys.readouterr().out
    assert calls[1][0].startswith("pybullet>")


def test_without_a_compiler_it_stops_before_installing_anything(calls, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(SystemExit, match=r"no C\+\+ compiler.*environment\.yml"):
        install.main([])
    assert len(calls) == 1


def test_a_fork_replaces_pybullet_and_extras_are_expanded(calls):
    install.main(["dev", "--pybullet", "a-fork"])
    requested = [each.partition(">")[0] for call in calls for each in call]
    assert {"a-fork", "numba", "rosbags", "pytest"} <= set(requested)
    assert "pybullet" not in requested


def test_pip_accepts_the_pybullet_of_conda_forge():
    """That build reports version 3.2.5. If the bound rejected it, pip would compile another."""
    requirements = [Requirement(each) for each in install.requirements([])]
    (pybullet,) = (each for each in requirements if each.name == "pybullet")
    assert "3.2.5" in pybullet.specifier


@pytest.mark.parametrize(("status", "chosen"), [(0, "python3.11"), (127, "python3")])
def test_make_prefers_a_python_3_11_that_works(tmp_path, status, chosen):
    (tmp_path / "python3.11").write_text(f"#!/bin/sh\nexit {status}\n")
    (tmp_path / "python3.11").chmod(0o755)
    command = [shutil.which("make"), "--dry-run", "demo", f"VENV={tmp_path}/venv"]
    env = {"PATH": f"{tmp_path}{os.pathsep}{os.defpath}"}
    assert subprocess.check_output(command, cwd=ROOT, env=env, text=True).split()[0] == chosen

"""Test the installation requirements and the package versions that simlab reports."""

import re
import tomllib
from importlib import metadata

from conftest import ROOT

from simlab.support import versions


def test_the_version_of_a_pybullet_fork_is_reported_with_its_name(monkeypatch):
    def version(name):
        if name == "pybullet":
            raise metadata.PackageNotFoundError(name)
        return "3.2.8" if name == "a-fork" else metadata.version(name)

    monkeypatch.setattr(versions, "version", version)
    providers = {"pybullet": ["a-fork"]}
    monkeypatch.setattr(versions, "packages_distributions", lambda: providers, raising=False)
    assert versions.package_versions.__wrapped__()["pybullet"] == "3.2.8 (a-fork)"


def test_the_required_typer_version_supports_current_click():
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (floor,) = (each.removeprefix("typer>=") for each in required if each.startswith("typer"))
    assert tuple(map(int, floor.split("."))) >= (0, 18)


def test_nothing_tells_users_to_install_simlab_from_an_index():
    for folder in ("examples", "docs", "simlab", "scenarios"):
        for path in [ROOT / "README.md", *(ROOT / folder).rglob("*.[pm][yd]")]:
            assert not re.search(r"pip install \W?simlab(?!\S* @ )", path.read_text("utf-8")), path

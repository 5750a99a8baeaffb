"""The manual's code runs, in the order of each page, and its links lead somewhere.

A Python block that opens with `# name.py` is saved under that name. Blocks of `text` are not run.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from policies import network

import simlab

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(language, code) for language, code in found if language in languages]


def provide_users_files(page):
    shutil.copytree(ROOT / "examples", "examples")
    if page.stem == "robots":
        Path("my_robot.urdf").write_text(simlab.load_body("g1").urdf)
    if page.stem == "gaits":
        Path("policy.toml").write_text(blocks(page, "toml")[0][1])
        Path("policy.onnx").write_bytes(network(np.zeros((2, 11))).SerializeToString())
    if page.stem == "sensors":
        still = simlab.record("standing", truth="ideal", parameters={"duration": 60})
        simlab.export(still, "euroc", "still")
        shutil.copy("still/mav0/imu0/data.csv", "imu.csv")


def python(*arguments):
    env = os.environ | {"PYTHONPATH": "examples"}
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=env)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh", "python")], ids=lambda p: p.stem
)
def test_the_code_runs(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    provide_users_files(page)
    for language, code in blocks(page, "sh", "python"):
        if language == "python" and (name := re.match(r"# (\w+\.py)\n", code)):
            Path(name[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, {})
        for line in code.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            if program == "simlab":
                status, _, err = cli(*arguments)
                assert status == 0, f"{line}\n{err}"
            else:
                python(*{"python": [], "pytest": ["-m", "pytest"]}[program], *arguments)
    if page.stem == "README":
        assert "1 passed" in python("-m", "pytest", "test_my_filter.py")
    if page.stem == "datasets":
        printed = python("examples/learned_contact.py", "data/small")
        assert float(re.search(r"([\d.]+)%", printed)[1]) > 90


@pytest.mark.parametrize(("page", "option"), [("tuning", "tuning"), ("sensors", "sensors")])
def test_the_example_settings_load(page, option, tmp_path):
    ((_, text),) = blocks(ROOT / "docs" / f"{page}.md", "toml")
    (tmp_path / "example.toml").write_text(text, encoding="utf-8")
    result = simlab.run("walking", truth="ideal", runs=1, **{option: tmp_path / "example.toml"})
    assert result.settings[option] == "example" and result[0].ate


def test_the_example_map_reads_the_real_walk(data, real, tmp_path):
    (tmp_path / "map.toml").write_text(blocks(ROOT / "docs" / "maps.md", "toml")[0][1])
    result = simlab.replay(data / "icub" / "walking.mat", map=tmp_path / "map.toml", body="icub")
    assert result[0].ate == pytest.approx(real("walking", None)[0].ate)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text(encoding="utf-8")
    assert not re.search(r"<!-- \w+ -->\s*<!-- /", text)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", text):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]

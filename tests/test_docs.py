"""The manual's code runs, in the order of each page, and its links lead somewhere."""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
from conftest import ROOT, need_program, skip_drawing, sweep
from manual import blocks, follow, python, shell
from policies import network
from tracking_policies import write_network

import simlab
from simlab.cli import app

PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "examples/README.md", *sorted(ROOT.glob("docs/*.md"))]
WITH_CODE = [page for page in PAGES if blocks(page, "sh", "python")]
BRIEF = ("humans",)


def provide_users_files(page):
    if page.stem not in ("README", "tutorial"):  # these work outside the checkout
        shutil.copytree(ROOT / "examples", "examples")
    if page.stem == "outside-programs":
        need_program("g++")
    if page.stem == "robots":
        Path("my_robot.urdf").write_text(simlab.load_body("g1").urdf)
    if page.stem == "gaits":
        Path("policy.toml").write_text(blocks(page, "toml")[0][1])
        Path("policy.onnx").write_bytes(network(np.zeros((2, 11))).SerializeToString())
    if page.stem == "odometry":
        Path("robot.toml").write_text(blocks(page, "toml")[0][1])
    if page.stem == "motion-tracking":
        write_network(Path())
    if page.stem == "allan":
        still = simlab.record("standing", truth="ideal", parameters={"duration": 60})
        simlab.export(still, "euroc", "still")
        shutil.copy("still/mav0/imu0/data.csv", "imu.csv")


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.stem)
def test_the_code_compiles_and_the_commands_take_their_options(page):
    for _, code in blocks(page, "python"):
        compile(code, page.name, "exec")
    commands = typer.main.get_command(app).commands
    for line in (line for _, code in blocks(page, "sh") for line in code.splitlines()):
        program, name, *arguments = shlex.split(line, comments=True)
        if program == "simlab":
            commands[name].make_context(name, arguments)


@pytest.mark.parametrize(
    ("page", "drawn"),
    [
        *((page, False) for page in WITH_CODE if page.stem in BRIEF),
        *sweep(*((page, True) for page in WITH_CODE)),
    ],
    ids=lambda value: getattr(value, "stem", "drawn" if value else "undrawn"),
)
def test_the_code_runs(page, drawn, cli, tmp_path, monkeypatch):
    if not drawn:
        skip_drawing(monkeypatch)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    provide_users_files(page)

    def command(*arguments):
        status, out, err = cli(*arguments)
        assert status == 0, f"{arguments}\n{err}"
        return out

    printed = follow(page, command)
    if page.stem == "tutorial":
        first, fixed = (
            float(re.search(r"([\d.]+) +overconfident", each)[1]) for each in printed[:2]
        )
        assert first > 3 * fixed and " consistent" in printed[3] and "1 passed" in printed[4]
    if page.stem == "outside-programs":
        assert " consistent" in printed[1] and "still is overconfident" in printed[2]
        if shutil.which("cmake"):
            assert "Built target still" in shell("cmake -B build && cmake --build build")
    if page.stem == "odometry":
        assert "invariant-kio-odometry has the lowest error" in printed[2]
    if page.stem == "datasets":
        printed = python("examples/learned_contact.py", "data/small")
        assert float(re.search(r"([\d.]+)%", printed)[1]) > 90


@pytest.mark.sweep
@pytest.mark.parametrize("option", ["tuning", "sensors"])
def test_the_example_settings_load(option, tmp_path):
    examples = blocks(ROOT / "docs" / f"{option}.md", "toml")
    assert examples
    for _, text in examples:
        (tmp_path / "example.toml").write_text(text, encoding="utf-8")
        result = simlab.run(
            "walking",
            truth="ideal",
            runs=1,
            parameters={"distance": 0.1},
            **{option: tmp_path / "example.toml"},
        )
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

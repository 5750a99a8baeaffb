import csv
import json
import shlex
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

import simlab
from simlab.report.result_figures import find_load_intervals, plot_result

HOSTILE = {"<script>document.title='run'</script>": "legged-odometry", "=1+1": "invariant-kio"}


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    simlab.run(
        "walking", HOSTILE, truth="ideal", runs=3, seed=2, parameters={"distance": 0.3}, out=out
    )
    return out


def test_the_html_report_is_self_contained_and_escapes_names(folder):
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert [text for text in page.texts if text in HOSTILE][:2] == list(HOSTILE)[::-1]
    assert page.tags.index("table") < page.tags.index("img") < page.tags.index("pre")
    assert all(link.startswith("data:") for link in page.links)
    assert {link[:14] for link in page.links} >= {"data:image/png", "data:image/gif"}
    assert f"simlab {simlab.__version__}" in "".join(page.texts)


def test_the_csv_report_matches_the_json_and_escapes_formulas(folder):
    results = json.loads((folder / "results.json").read_text())["results"]
    with (folder / "results.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["estimator"] for row in rows] == [next(iter(HOSTILE)), "'=1+1"]
    assert [float(row["ate.position_m"]) for row in rows] == [
        r["ate"]["position_m"] for r in results
    ]
    assert [row["consistency.verdict"] for row in rows] == ["", "consistent"]


def test_the_reported_command_reproduces_the_result(folder, cli):
    first = json.loads((folder / "results.json").read_text())
    again = cli.json(*shlex.split(first["command"])[1:])
    for key in ("ate", "consistency"):
        assert [each[key] for each in again["results"]] == [each[key] for each in first["results"]]


@pytest.mark.sweep
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_chromium_runs_no_script_from_the_report(folder, tmp_path):
    options = ["--headless", "--no-sandbox", f"--user-data-dir={tmp_path}", "--dump-dom"]
    options += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    address = (folder / "report.html").as_uri()
    dom = subprocess.run(
        ["chromium", *options, address], capture_output=True, text=True, timeout=120
    )
    assert "<title>walking: icub" in dom.stdout and "<script" not in dom.stdout


def test_figures_mark_when_a_load_acts(short_walk):
    time = short_walk.truth.time
    wrench = np.outer((time > 1.005) & (time < 2.005), [0, 0, 0, 0, 3, 0])
    pushed = replace(short_walk, truth=replace(short_walk.truth, external_wrench=wrench))
    assert find_load_intervals(short_walk.truth) == []
    assert find_load_intervals(pushed.truth) == [pytest.approx((1.0, 2.0))]
    carrying = replace(short_walk.truth, payload_mass=np.ones(len(time)))
    assert find_load_intervals(carrying) == [(time[0], time[-1])]
    _, figure = next(plot_result(simlab.replay(pushed)))
    assert "a load acts" in [text.get_text() for text in figure.legends[0].get_texts()]

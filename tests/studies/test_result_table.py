"""Test the table of several results as a data frame, as CSV, as LaTeX and as a figure."""

import io
import shutil
import subprocess
from dataclasses import replace

import pandas as pd
import pytest
from made_up import score

import simlab
from simlab.report.canvas import add_legend_below, new_figure_grid
from simlab.report.folder import write_report
from simlab.summary.latex import escape_latex

AWKWARD_NAMES = ["my_filter 100% & more", "[a] #1 $x^2$ {b} ~ \\ <c>", "=Müller's σ-filter 滤波"]


@pytest.fixture(scope="module")
def table():
    first, second, third = AWKWARD_NAMES
    easy = [
        score(first, 10, error=0.01),
        score(second, 10, error=0.02),
        score(third, 10, diverged=2),
    ]
    tied = [score(first, 10), replace(score(second, 10), causal=False), score(third, 10)]
    return simlab.ResultTable(
        {"easy_walk": simlab.Result("", easy, {}), "50%": simlab.Result("", tied, {})}
    )


def test_the_data_frame_has_a_row_for_each_scenario_and_estimator(table):
    frame = table.to_dataframe()
    first = table.results["easy_walk"][0]
    assert frame["scenario"].tolist() == 3 * ["easy_walk"] + 3 * ["50%"]
    assert frame["rank"].tolist() == [1, 2, 3, 1, 1, 1]
    assert frame["position_m"][0] == first.ate["position_m"]
    assert (frame["position_m_low"][0], frame["position_m_high"][0]) == first.intervals[
        "position_m"
    ]
    assert len(table.runs_to_dataframe()) == 60
    assert pd.read_csv(io.StringIO(table.to_csv()))["estimator"][2] == f"'{AWKWARD_NAMES[2]}"


def test_only_a_significant_winner_is_bold(table):
    _, easy, tied = table.to_latex().split(r"\midrule")
    error_mm = 1e3 * table.results["easy_walk"][0].ate["position_m"]
    assert rf"\textbf{{{error_mm:#.3g}}}" in easy and "(2 of 10 diverged)" in easy
    assert r"\textbf" not in tied.replace(r"{\bfseries ?}", "") and "(not causal)" in tied


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore:Glyph")
def test_the_printed_table_and_the_report_say_why_an_estimator_diverged(table, tmp_path):
    write_report(table, tmp_path)
    for text in (str(table), (tmp_path / "report.html").read_text()):
        assert "(2 of 10 diverged)" in text and "on purpose" in text
        assert "Inconclusive: with 10 runs" in text


def test_errors_of_different_frames_are_labelled():
    scores = [score("a", 3), replace(score("b", 3), frame="foot")]
    table = simlab.ResultTable({"walking": simlab.Result("", scores, {})})
    for text in (str(table), table.to_latex()):
        assert "a (frame base)" in text and "b (frame foot)" in text


def test_names_are_escaped_for_latex():
    assert escape_latex("a_b 5% c&d\n[e]") == r"{a\_b 5\% c\&d [e]}"


@pytest.mark.sweep
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_latex_table_compiles(table, tmp_path):
    table.to_latex(tmp_path / "table.tex")
    document = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    (tmp_path / "paper.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout


def test_results_of_the_same_scenario_need_labels():
    result = simlab.Result("", [score(runs=2)], {"scenario": "walking"})
    assert list(simlab.ResultTable([result]).results) == ["walking"]
    with pytest.raises(simlab.InputError, match="several results are of walking"):
        simlab.ResultTable([result, result])


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize(("suffix", "signature"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_figures_are_written_in_the_chosen_format(table, tmp_path, suffix, signature):
    write_report(table, tmp_path, suffix)
    content = (tmp_path / f"errors.{suffix}").read_bytes()
    assert content.startswith(signature) and b"/Type3" not in content
    assert not (tmp_path / "errors.png").exists()
    assert "data:image/png" in (tmp_path / "report.html").read_text()


def test_a_figure_format_applies_or_is_refused():
    with pytest.raises(simlab.InputError, match="so it needs --out"):
        simlab.run("standing", figure_format="pdf")
    with pytest.raises(simlab.InputError, match="unknown figure format 'jpg'"):
        simlab.compare("standing", out="unused", figure_format="jpg")


@pytest.mark.parametrize("length", [10, 45, 200])
def test_a_legend_is_never_wider_than_its_figure(length):
    figure, panels = new_figure_grid("", 1, 1)
    for index in range(6):
        panels[0, 0].plot([0, 1], label=f"{index}{'e' * length}")
    add_legend_below(figure)
    assert figure.legends[0].get_window_extent().width <= figure.bbox.width


@pytest.mark.sweep
def test_compare_gives_the_results_of_separate_runs():
    options = {"runs": 2, "truth": "ideal", "jobs": 1}
    table = simlab.compare(["standing", "com-sinusoid"], ["invekf", "ocekf"], **options)
    alone = simlab.run("com-sinusoid", "ocekf", **options)
    assert table.results["com-sinusoid"]["ocekf"].errors == alone[0].errors
    assert table.settings["command"].startswith("simlab compare standing com-sinusoid -e invekf")

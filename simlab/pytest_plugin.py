"""The pytest plug-in, which provides the fixtures `simlab_run` and `simlab_scenario`.

pytest loads it for every test run in the environment, including those of unrelated projects. It
therefore imports the rest of simlab only when a test uses it, leaves other tests untouched, and uses
only features of pytest 6.2 and pluggy 1.0.
"""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Callable, Generator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

import simlab

if TYPE_CHECKING:
    from simlab.experiments.result import Result

# This list never changes, so that a new and harder scenario cannot break users' tests.
DEFAULT_SCENARIOS = (
    "ankle-limit-fall", "com-sinusoid", "landmark-walking", "path-walking", "perturbed-stance",
    "slippery-walking", "slope-walking", "standing", "step-walking", "walking",
)  # fmt: skip
_RESULTS = "simlab_results"  # This attribute of a test item holds the results of `simlab_run`.


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add the options that set the defaults of `simlab_run`."""
    add = parser.getgroup("simlab").addoption
    add("--simlab-runs", type=int, default=50, metavar="N", help="Monte Carlo runs (default 50)")
    add("--simlab-seed", type=int, default=0, metavar="S", help="random seed (default 0)")
    add("--simlab-engine", default="pybullet", help="pybullet (the default) or mujoco")
    add("--simlab-realistic", action="store_true", help="add the imperfections of real hardware")
    add("--simlab-no-cache", action="store_true", help="do not use cached ground truth")
    add(
        "--simlab-out",
        default="simlab-failures",
        metavar="DIR",
        help="where the reports of failed tests go (default simlab-failures)",
    )


def pytest_configure(config: pytest.Config) -> None:
    """Register the marker `simlab_scenarios`."""
    config.addinivalue_line(
        "markers", "simlab_scenarios(*names): the scenarios that simlab_scenario ranges over"
    )


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """Parametrise `simlab_scenario` with the marker's scenarios, or else with the default ones."""
    if "simlab_scenario" not in metafunc.fixturenames:
        return
    for mark in metafunc.definition.iter_markers("parametrize"):
        if "simlab_scenario" in _parametrised_names(mark):
            return
    marker = metafunc.definition.get_closest_marker("simlab_scenarios")
    scenarios = (marker.args if marker else ()) or DEFAULT_SCENARIOS
    names = [Path(item).stem if isinstance(item, str | Path) else item.name for item in scenarios]
    metafunc.parametrize("simlab_scenario", scenarios, ids=names)


def _parametrised_names(mark: Any) -> list[str]:
    """Return the names of a `parametrize` mark, which takes a list or a comma-separated text."""
    names = mark.args[0] if mark.args else mark.kwargs.get("argnames", ())
    return [name.strip() for name in names.split(",")] if isinstance(names, str) else list(names)


@pytest.fixture
def simlab_run(request: pytest.FixtureRequest) -> Callable[..., Result]:
    """Provide `simlab.run` with pytest's options as defaults. A failing test gets its reports saved."""
    option = request.config.option
    results = vars(request.node).setdefault(_RESULTS, [])
    defaults = {
        "runs": option.simlab_runs,
        "seed": option.simlab_seed,
        "engine": option.simlab_engine,
        "realistic": option.simlab_realistic,
        "cache": not option.simlab_no_cache,
        # Under pytest-xdist, the other cores are already running tests.
        "jobs": 1 if "PYTEST_XDIST_WORKER" in os.environ else None,
    }

    def run(*arguments: Any, **options: Any) -> Result:
        result = simlab.run(*arguments, **(defaults | options))
        results.append(result)
        return result

    return run


@pytest.hookimpl(hookwrapper=True, tryfirst=True)
def pytest_runtest_makereport(
    item: pytest.Item, call: pytest.CallInfo[None]
) -> Generator[None, Any, None]:
    """Write simlab's reports for a failed test, and list their paths in pytest's output."""
    outcome = yield
    if call.when == "call" and not outcome.excinfo:
        report = outcome.get_result()
        test_results = vars(item).get(_RESULTS, [])
        error = call.excinfo.value if call.excinfo else None
        asserted = vars(error).get("simlab_result") if type(error) is AssertionError else None
        # An assertion on a single score has no body to draw, so the full results are preferred.
        results = test_results
        if asserted and (asserted.body is not None or not test_results):
            results = [asserted]
        if report.failed and results:
            report.sections.append(("simlab", _write_reports(item, results)))
        test_results.clear()


def _write_reports(item: pytest.Item, results: list[Result]) -> str:
    from simlab.report.folder import write_report
    from simlab.report.replacement import PAGE

    digest = hashlib.sha256(item.nodeid.encode()).hexdigest()[:6]
    name = re.sub(r"[^\w.-]+", "-", item.name).strip("-.")[:80]
    root = item.config.invocation_params.dir / item.config.option.simlab_out / f"{name}-{digest}"
    lines = []
    for number, result in enumerate(results, start=1):
        folder = root / str(number) if len(results) > 1 else root
        try:
            write_report(result, folder)
            lines.append(f"report and figures: {folder / PAGE}")
        except Exception as error:  # This must not hide the test's own failure.
            lines.append(f"no report: {error}")
    return "\n".join(lines)

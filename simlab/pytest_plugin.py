"""The pytest plug-in. It imports the rest of simlab only for a test that uses it.

pytest loads it into every run in the environment, so it uses nothing that pytest 6.2 and pluggy 1.0
lack, and touches no object of a test that does not use simlab.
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

# Fixed, so that an upgrade with a harder scenario breaks nobody's tests.
DEFAULT_SCENARIOS = (
    "ankle-limit-fall", "com-sinusoid", "landmark-walking", "path-walking", "perturbed-stance",
    "slippery-walking", "slope-walking", "standing", "step-walking", "walking",
)  # fmt: skip
_RESULTS = "simlab_results"  # the attribute of a test that holds what `simlab_run` returned


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("simlab").addoption
    add("--simlab-runs", type=int, default=50, metavar="N", help="runs of simlab_run (default 50)")
    add("--simlab-seed", type=int, default=0, metavar="S", help="seed of simlab_run (default 0)")
    add("--simlab-engine", default="pybullet", help="pybullet (the default) or mujoco")
    add("--simlab-realistic", action="store_true", help="let simlab_run add what hardware does")
    add("--simlab-no-cache", action="store_true", help="let simlab_run simulate anew")
    add(
        "--simlab-out",
        default="simlab-failures",
        metavar="DIR",
        help="where the reports of failed tests go (default simlab-failures)",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "simlab_scenarios(*names): the scenarios that simlab_scenario ranges over"
    )


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """`simlab_scenario` ranges over the marker's scenarios, or else `DEFAULT_SCENARIOS`."""
    parametrised = (str(mark.args[:1]) for mark in metafunc.definition.iter_markers("parametrize"))
    if "simlab_scenario" not in metafunc.fixturenames or "simlab_scenario" in "".join(parametrised):
        return
    marker = metafunc.definition.get_closest_marker("simlab_scenarios")
    scenarios = (marker.args if marker else ()) or DEFAULT_SCENARIOS
    names = [Path(each).stem if isinstance(each, str | Path) else each.name for each in scenarios]
    metafunc.parametrize("simlab_scenario", scenarios, ids=names)


@pytest.fixture
def simlab_run(request: pytest.FixtureRequest) -> Callable[..., Result]:
    """`simlab.run`, with defaults from the command line. If the test fails, its reports are saved."""
    option, results = request.config.option, vars(request.node).setdefault(_RESULTS, [])
    defaults = {
        "runs": option.simlab_runs,
        "seed": option.simlab_seed,
        "engine": option.simlab_engine,
        "realistic": option.simlab_realistic,
        "cache": not option.simlab_no_cache,
        "jobs": 1 if "PYTEST_XDIST_WORKER" in os.environ else None,  # the cores are taken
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
    outcome = yield
    if call.when == "call" and not outcome.excinfo:
        report, made = outcome.get_result(), vars(item).get(_RESULTS, [])
        error = call.excinfo.value if call.excinfo else None
        blamed = vars(error).get("simlab_result") if type(error) is AssertionError else None
        results = [blamed] if blamed and not (made and blamed.body is None) else made
        if report.failed and results:
            report.sections.append(("simlab", _save(item, results)))
        made.clear()


def _save(item: pytest.Item, results: list[Result]) -> str:
    from simlab.report.folder import PAGE, write_report

    digest = hashlib.sha256(item.nodeid.encode()).hexdigest()[:6]
    name = re.sub(r"[^\w.-]+", "-", item.name).strip("-.")[:80]
    root = item.config.invocation_params.dir / item.config.option.simlab_out / f"{name}-{digest}"
    lines = []
    for number, result in enumerate(results, start=1):
        folder = root / str(number) if len(results) > 1 else root
        try:
            write_report(result, folder)
            lines.append(f"report and figures: {folder / PAGE}")
        except Exception as error:  # it must not hide the test's own failure
            lines.append(f"no report: {error}")
    return "\n".join(lines)

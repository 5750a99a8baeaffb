"""Test the import isolation of user scripts whose helper modules have the same names."""

import sys

import pytest
from conftest import sweep

import simlab

STILL = """
import simlab
import settings
from simlab.motion import plan, stand

@simlab.scenario
def still(body):
    from tools.later import EXTRA
    return simlab.Scene(plan(body, stand(body, settings.SECONDS + EXTRA)))

class Raised:
    def __init__(self, setup):
        import settings as again
        assert again.SECONDS == settings.SECONDS
        self.start = setup.initial
    def step(self, sample):
        from tools.later import EXTRA
        position = self.start.position + [0, 0, settings.SECONDS + EXTRA]
        return simlab.Estimate(position, self.start.rotation, self.start.velocity)
"""


@pytest.fixture
def scripts(tmp_path):
    """Return two scripts with their own helpers. `tools` is a package without an __init__.py."""
    for name, seconds in (("a", 0.1), ("b", 0.3)):
        (tmp_path / name / "tools").mkdir(parents=True)
        (tmp_path / name / "still.py").write_text(STILL)
        (tmp_path / name / "settings.py").write_text(f"SECONDS = {seconds}\n")
        (tmp_path / name / "tools" / "later.py").write_text(
            "from settings import SECONDS as EXTRA\n"
        )
    return tmp_path / "a" / "still.py", tmp_path / "b" / "still.py"


def duration(script):
    return simlab.record(script, truth="ideal").truth.time[-1]


def test_each_scenario_imports_its_own_helper_modules(scripts):
    a, b = map(simlab.load_scenario, scripts)
    assert [duration(each) for each in (b, a, b)] == pytest.approx([0.6, 0.2, 0.6])


@pytest.mark.parametrize("jobs", [1, *sweep(2)])
def test_each_estimator_imports_its_own_helper_modules(scripts, jobs):
    names = [f"{script}:Raised" for script in scripts]
    result = simlab.run(scripts[0], names, truth="ideal", runs=3, jobs=jobs)
    assert [score.divergences for score in result] == [[], []]
    assert [score.ate["height_m"] for score in result] == pytest.approx([0.2, 0.6], abs=0.005)


def test_the_main_program_shares_its_module_only_with_a_script_in_the_same_folder(
    scripts, monkeypatch
):
    monkeypatch.syspath_prepend(scripts[0].parent)
    import settings

    try:
        settings.SECONDS = 0.2
        assert [duration(each) for each in scripts[::-1]] == pytest.approx([0.6, 0.4])
        assert sys.modules["settings"] is settings
    finally:
        for name in ("settings", "tools", "tools.later"):
            sys.modules.pop(name, None)


def test_a_module_beside_a_script_does_not_shadow_an_installed_package(scripts):
    for name in ("numpy", "colorsys"):
        scripts[0].with_name(f"{name}.py").write_text("raise RuntimeError('the neighbour')\n")
    scripts[0].write_text("import colorsys, numpy\n" + STILL)
    assert duration(scripts[0]) == pytest.approx(0.2)

"""Test that compiled kernels run wherever simlab is installed, in any state of their cache."""

import json
import os
import subprocess
import sys

import pytest
from conftest import ROOT

import simlab
from simlab.support.compiled import kernel, needs_compilation

ONE_KERNEL = "from simlab.lie import so3; print(round(so3.exp([0, 0, 0.5])[1, 0], 6))"
SINE = "0.479426"


def python(code, **environment):
    env = os.environ | {name: str(value) for name, value in environment.items()}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=env)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


def double(x):
    return 2 * x


def test_a_damaged_kernel_cache_is_replaced_and_an_intact_one_is_reused(tmp_path, monkeypatch):
    def zeros_inside(data):
        return data[: len(data) // 20] + bytes(len(data) // 4) + data[len(data) * 3 // 10 :]

    monkeypatch.setenv("SIMLAB_CACHE", str(tmp_path))
    assert needs_compilation(first := kernel(double))
    assert first(1.5) == 3 and not needs_compilation(kernel(double))
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert files
    for damage in (lambda data: b"", lambda data: data[: len(data) // 2], zeros_inside):
        damaged = [damage(path.read_bytes()) for path in files]
        for path, data in zip(files, damaged, strict=True):
            path.write_bytes(data)
        assert kernel(double)(1.5) == 3
        assert all(path.read_bytes() != data for path, data in zip(files, damaged, strict=True))
    written = [path.stat().st_mtime_ns for path in files]
    assert kernel(double)(1.5) == 3
    assert [path.stat().st_mtime_ns for path in files] == written


@pytest.mark.parametrize(
    ("definition", "use"),
    [
        ("from simlab.constants import GAIN", "GAIN"),
        pytest.param("from simlab.constants import GAINS", "GAINS[0]", marks=pytest.mark.sweep),
        pytest.param("from simlab.constants import TABLE", "LATE", marks=pytest.mark.sweep),
    ],
)
def test_a_kernel_is_compiled_again_when_an_imported_constant_changes(tmp_path, definition, use):
    (tmp_path / "scaling.py").write_text(
        f"from simlab.support.compiled import kernel\n{definition}\n"
        f"@kernel\ndef scale(x):\n    return {use} * x\n"
        "LATE = globals().get('TABLE', {}).get('gain')\n"
    )
    code = f"import simlab; simlab.__path__.append({str(tmp_path)!r})\n"
    code += "from simlab.scaling import scale; print(scale(1.0))"
    for gain in (2.0, 3.0):
        (tmp_path / "constants.py").write_text(
            f"import numpy as np\nGAIN = {gain}\nGAINS = np.full(2, GAIN)\nTABLE = {{'gain': GAIN}}\n"
        )
        printed, _ = python(code, SIMLAB_CACHE=tmp_path / "cache", PYTHONDONTWRITEBYTECODE=1)
        assert float(printed) == gain


def test_without_a_writable_cache_kernels_still_compile_and_warn_once(tmp_path):
    """Put files where the cache folders would be created, since permissions do not stop root."""
    (home := tmp_path / "home").touch()
    for path in [*(ROOT / "simlab").rglob("*.py"), ROOT / "simlab/__init__.pyi"]:
        copy = tmp_path / "site" / path.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(path.read_bytes())
        copy.with_name("__pycache__").touch()
    code = f"import sys; sys.path.insert(0, {str(tmp_path / 'site')!r}); {ONE_KERNEL}"
    out, err = python(code, SIMLAB_CACHE="", HOME=home, XDG_CACHE_HOME=home)
    assert out == SINE and err.count("Set SIMLAB_CACHE") == 1


@pytest.mark.sweep
def test_the_filters_give_the_same_results_without_jit_compilation():
    names = ["invariant-kio", "diligent-kio", "invekf", "ocekf", "swa"]
    options = {"truth": "ideal", "runs": 1, "parameters": {"duration": 0.2}}
    code = f"import json, simlab; r = simlab.run('standing', {names}, **{options})"
    out, _ = python(f"{code}; print(json.dumps([each.ate for each in r]))", NUMBA_DISABLE_JIT=1)
    for plain, compiled in zip(
        json.loads(out), simlab.run("standing", names, **options), strict=True
    ):
        assert plain == pytest.approx(compiled.ate, rel=1e-6)

"""Install this checkout into the Python that runs this script, and warn if that will be slow.

This differs from `pip install -e .` only for PyBullet, which has no wheel for many systems. The
script accepts any distribution that provides the module `pybullet`, whereas pip requires that name.
"""

import argparse
import importlib.util
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ALTERNATIVES = (
    "To install without compiling, use the conda environment in environment.yml, or Python 3.11 on "
    "Linux x86-64. docs/installing.md describes both, and also a third party's wheel."
)


def pip(*arguments: str, quietly: bool = False) -> bool:
    """Run `pip install` and return whether it succeeded. `quietly` hides its error messages."""
    # Skipping the bytecode compilation saves time, because few installed modules are ever imported.
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", *arguments]
    return subprocess.run(command, capture_output=quietly).returncode == 0


def requirements(extras: list[str]) -> list[str]:
    """Return the requirements of simlab and of the given extras.

    An extra that includes others, as in `simlab[a,b]`, is expanded.
    """
    import tomllib  # Python 3.10 lacks this module, and `main` must be able to say so.

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    collected, pending = project["dependencies"], list(extras)
    while pending:
        for each in project["optional-dependencies"][pending.pop()]:
            if each.startswith("simlab["):
                pending += each.removeprefix("simlab[").rstrip("]").split(",")
            else:
                collected.append(each)
    return list(collected)


def install_pybullet(requirement: str) -> bool:
    """Install PyBullet from a wheel or else from source, and return whether that succeeded."""
    if pip("--only-binary", ":all:", requirement, quietly=True):
        return True
    no_wheel = f"pip finds no wheel of {requirement} for Python {platform.python_version()} here"
    compilers = os.environ.get("CXX", "").split()[:1] or ["c++", "g++", "clang++"]
    if not any(map(shutil.which, compilers)):
        sys.exit(f"{no_wheel}, and there is no C++ compiler to build one. {ALTERNATIVES}")
    print(f"{no_wheel}, so it compiles one. The first time, that takes about seven minutes.")
    print(ALTERNATIVES, flush=True)
    return pip(requirement)


def main(arguments: list[str]) -> None:
    """Install PyBullet, then the other requirements, and then simlab in editable mode."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extras", nargs="*", help="extras to install, such as dev or ros2")
    parser.add_argument("--pybullet", default="", help="another distribution of PyBullet")
    options = parser.parse_args(arguments)
    if not importlib.util.find_spec("tomllib"):
        sys.exit(f"simlab needs Python 3.11 or newer, and this is {platform.python_version()}.")
    needed = requirements(options.extras)
    default_pybullet = next(each for each in needed if each.startswith("pybullet"))
    needed.remove(default_pybullet)
    has_pybullet = importlib.util.find_spec("pybullet") or install_pybullet(
        options.pybullet or default_pybullet
    )
    if not (has_pybullet and pip(*needed) and pip("--no-deps", "--editable", str(ROOT))):
        sys.exit(1)


if __name__ == "__main__":
    main(sys.argv[1:])

"""Installs this checkout into the Python that runs this script, and says when that will be slow.

It differs from `pip install -e .` only about PyBullet, which has no wheel for many systems. Any
distribution that provides the module `pybullet` will do, where pip would insist on that name.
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
OTHER_WAYS = (
    "To install without compiling, use the conda environment in environment.yml, or Python 3.11 on "
    "Linux x86-64. docs/installing.md describes both, and also a third party's wheel."
)


def pip(*arguments: str, quietly: bool = False) -> bool:
    # Python compiles what it imports, which is a small part of what is installed.
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", *arguments]
    return subprocess.run(command, capture_output=quietly).returncode == 0


def requirements(extras: list[str]) -> list[str]:
    """The dependencies and those of `extras`, one of which may name others as simlab[a,b]."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    found, waiting = project["dependencies"], list(extras)
    while waiting:
        for each in project["optional-dependencies"][waiting.pop()]:
            if each.startswith("simlab["):
                waiting += each.removeprefix("simlab[").rstrip("]").split(",")
            else:
                found.append(each)
    return list(found)


def install_pybullet(requirement: str) -> bool:
    if pip("--only-binary", ":all:", requirement, quietly=True):
        return True
    lacking = f"pip finds no wheel of {requirement} for Python {platform.python_version()} here"
    compilers = os.environ.get("CXX", "").split()[:1] or ["c++", "g++", "clang++"]
    if not any(map(shutil.which, compilers)):
        sys.exit(f"{lacking}, and there is no C++ compiler to build one. {OTHER_WAYS}")
    print(f"{lacking}, so it compiles one. The first time, that takes about seven minutes.")
    print(OTHER_WAYS, flush=True)
    return pip(requirement)


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extras", nargs="*", help="as in pyproject.toml, such as dev or ros2")
    parser.add_argument("--pybullet", default="", help="another distribution that provides it")
    options = parser.parse_args(arguments)
    if not importlib.util.find_spec("tomllib"):
        sys.exit(f"simlab needs Python 3.11 or newer, and this is {platform.python_version()}.")
    needed = requirements(options.extras)
    needed.remove(own := next(each for each in needed if each.startswith("pybullet")))
    ready = importlib.util.find_spec("pybullet") or install_pybullet(options.pybullet or own)
    if not (ready and pip(*needed) and pip("--no-deps", "--editable", str(ROOT))):
        sys.exit(1)


if __name__ == "__main__":
    main(sys.argv[1:])

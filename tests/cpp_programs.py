"""Building the C++ programs that the tests run."""

import subprocess
import sysconfig
from pathlib import Path

from conftest import need_program

import simlab

PROGRAMS = Path(__file__).parent / "harness" / "programs"
# Pinocchio's wheels install Eigen here.
EIGEN_FLAGS = ("-isystem", Path(sysconfig.get_path("purelib"), "cmeel.prefix", "include", "eigen3"))


def built(source, to, *flags):
    """Compile a program with all warnings as errors. A header in `flags` precedes simlab's own."""
    strict = ["-std=c++17", "-Wall", "-Wextra", "-Wpedantic", "-Werror"]
    command = [need_program("g++"), *strict, *flags, "-I", simlab.get_include(), source, "-o", to]
    subprocess.run(command, check=True)
    return simlab.Program(to)

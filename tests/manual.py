"""Follow a page of the manual as a reader would, in the current folder.

A block that opens with a file's name in a comment is saved under that name, and a `diff` changes
the file that was saved last. Blocks of `text` are not run.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import simlab


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(language, code) for language, code in found if language in languages]


def python(*arguments):
    env = os.environ | {
        "PYTHONPATH": os.pathsep.join(["examples", str(Path(simlab.__file__).parents[1])])
    }
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=env)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def shell(line):
    return subprocess.run(line, shell=True, check=True, stdout=subprocess.PIPE, text=True).stdout


def follow(page, simlab=lambda *arguments: python("-m", "simlab", *arguments)):
    """Run the code blocks of a page, and return what each command printed."""
    programs = {"simlab": simlab, "python": python, "pytest": lambda *a: python("-m", "pytest", *a)}
    printed, saved = [], None
    for language, code in blocks(page, "sh", "python", "diff", "cpp", "cmake"):
        if name := re.match(r"(?:#|//) (\w+\.\w+)\n", code):
            (saved := Path(name[1])).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, {})
        elif language == "diff":
            old, new = (line[1:] + "\n" for line in code.splitlines())
            text = saved.read_text(encoding="utf-8")
            assert old in text
            saved.write_text(text.replace(old, new), encoding="utf-8")
        elif language == "sh":
            for line in code.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                printed.append(
                    programs[program](*arguments) if program in programs else shell(line)
                )
    return printed

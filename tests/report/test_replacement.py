import errno
import json
import os
import signal
from pathlib import Path

import pytest

import simlab
from simlab.report.replacement import MANIFEST, replace_report
from simlab.support.files import write_file

OLD = {"report.html": "old", "results.csv": "old", "nis.png": "old"}
NEW = {"report.html": "new", "results.csv": "new", "figures/nees.pdf": "new"}
USER = {"notes.txt": "mine", "path.png": "mine"}


def write(folder, files):
    for name, text in files.items():
        write_file(folder / name, text)


def write_report(folder, files, command=""):
    with replace_report(folder, command) as staging:
        write(staging, files)


def read(folder):
    paths = [path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST]
    return {path.relative_to(folder).as_posix(): path.read_text() for path in paths}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working directory, with an older report and the user's own files."""
    monkeypatch.chdir(tmp_path)
    write_report(Path(), OLD)
    write(Path(), USER)
    return Path()


def test_a_new_report_removes_the_old_files_and_keeps_those_of_the_user(folder):
    write_report(folder, NEW)
    assert read(folder) == NEW | USER


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, ""), RuntimeError()])
def test_an_error_while_writing_leaves_the_old_report(folder, error):
    expected = simlab.InputError if isinstance(error, OSError) else type(error)
    with pytest.raises(expected), replace_report(folder) as staging:
        write(staging, NEW)
        raise error
    assert read(folder) == OLD | USER


@pytest.mark.parametrize("failing_rename", range(8))
@pytest.mark.parametrize("is_interrupt", [False, True])
def test_a_failure_at_any_rename_leaves_one_whole_report(
    folder, monkeypatch, failing_rename, is_interrupt
):
    rename, calls = Path.replace, []

    def fail_once(source, target):
        if not source.name.endswith(".partial"):
            calls.append(source)
            if len(calls) == failing_rename + 1:
                if not is_interrupt:
                    raise OSError(errno.ENOSPC, "")
                signal.raise_signal(signal.SIGINT)
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", fail_once)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt if is_interrupt else simlab.InputError):
            write_report(folder, NEW)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert read(folder) == (NEW if is_interrupt else OLD) | USER


def test_an_error_names_the_final_path_of_the_file(folder, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(simlab.InputError, match=r"^out/report\.html: cannot write: No space"):
        write_report(folder / "out", NEW)


def test_edited_files_and_inputs_of_the_command_are_kept(folder):
    write(folder, {"results.csv": "edited"})
    with pytest.warns(simlab.SimlabWarning, match=r"kept as results\.backup-1\.csv"):
        write_report(folder, NEW, "simlab replay nis.png")
    assert read(folder) == NEW | USER | {"results.backup-1.csv": "edited", "nis.png": "old"}


def test_a_report_of_an_earlier_release_is_recognised_without_a_manifest(tmp_path):
    results = {"versions": {"simlab": "0.3.0"}, "results": [{"estimator": "my.py:Filter"}]}
    write(tmp_path, OLD | {"results.json": json.dumps(results)})
    write(tmp_path, {"axes-1-my-py-Filter.png": "old", "estimate-1-my-py-Filter.tum": "old"})
    users_files = {"estimate-1-other.tum": "mine", "figure.png": "mine"}
    write(tmp_path, users_files)
    write_report(tmp_path, NEW)
    assert read(tmp_path) == NEW | users_files

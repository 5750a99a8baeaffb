"""The list of releases, and the comparison of what a release had with what today's code has."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import sweep

HERE = Path(__file__).parent
RELEASES = ["aef55df", "5295073", "d462864"]  # The oldest comes first.
# Old files rightly cause these warnings, as do the very short recordings.
EXPECTED_WARNINGS = pytest.mark.filterwarnings(
    "ignore:.*(other versions|not identifiable|too short|no longer|cannot be proved)"
)


def cases(releases):
    """Return the releases as pytest parameters. `make test` runs only the last one."""
    return [*sweep(*releases[:-1]), releases[-1]]


since_second_release = pytest.mark.parametrize("release", cases(RELEASES[1:]), indirect=True)
since_third_release = pytest.mark.parametrize("release", cases(RELEASES[2:]), indirect=True)
latest_release = pytest.mark.parametrize("release", RELEASES[-1:], indirect=True)


@pytest.fixture(params=cases(RELEASES))
def release(request, tmp_path):
    """A copy of a release's folder, which the test may change."""
    return shutil.copytree(HERE / request.param, tmp_path / "release")


def expected(folder, topic):
    """Return what `capture.py` stored about a topic, such as "names", in a release's folder."""
    return json.loads((folder / f"{topic}.json").read_text())


def lost(released, today):
    """Return a line for each thing that `released` has and that `today` lacks or changes.

    Both are nested dicts. A released None promises only that its key exists, and a released list
    of texts only that each of them is still there. Numbers may differ by rounding errors.
    """
    return list(_lost(released, today, ""))


def _lost(released, today, path):
    changed = f"{path} was {released}, and is {today}"
    if isinstance(released, dict):
        for key, value in released.items():
            if key not in (today or {}):
                yield f"{path} {key} is gone"
            else:
                yield from _lost(value, today[key], f"{path} {key}")
        for key in (today or {}).keys() - released.keys():
            if str(today[key]).endswith(" required"):
                yield f"{path} {key} is new and required"
    elif isinstance(released, str) and released.endswith(" required"):
        if not str(today).startswith(released.removesuffix("required")):
            yield changed
    elif isinstance(released, list) and all(isinstance(each, str) for each in released):
        yield from (f"{path} {each} is gone" for each in released if each not in today)
    elif isinstance(released, list | float):
        same_form = np.shape(today) == np.shape(released) and not isinstance(today, str | None)
        if not (same_form and np.allclose(today, released, rtol=1e-9, atol=1e-9)):
            yield changed
    elif released is not None and released != today:
        yield changed

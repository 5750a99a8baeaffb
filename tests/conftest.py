import gc
import json
import os
import pickle
import shutil
import subprocess
import sys
import time
from copy import deepcopy
from functools import cache
from itertools import islice
from pathlib import Path

import pytest
from tabled import Tables

import simlab
from simlab.bodies import loader

ROOT = Path(__file__).resolve().parent.parent
EPOCH = 1403636579758555393  # This timestamp (ns) has more digits than a float can hold.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if "PYTEST_XDIST_WORKER" in os.environ:  # Every core is busy, so more processes would not help.
    os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")


def sweep(*cases):
    """Mark cases that are slow, or repeat a check on more bodies or seeds. `make test` omits them."""
    return [
        pytest.param(*(each if isinstance(each, tuple) else [each]), marks=pytest.mark.sweep)
        for each in cases
    ]


def need_program(name):
    """Return a program's path. If it is missing, skip the test, or fail it in CI."""
    if not (path := shutil.which(name)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def pytest_collection_finish():
    gc.freeze()  # Otherwise, each full garbage collection would scan every imported object.


@pytest.fixture(scope="session", autouse=True)
def installed_models_are_parsed_once():
    """Cache the installed URDF files, which cannot change and which hundreds of tests load."""
    read, once = loader.read_urdf, cache(loader.read_urdf)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            loader, "read_urdf", lambda p: (once if p.is_relative_to(sys.prefix) else read)(p)
        )
        yield


@pytest.fixture(scope="session", autouse=True)
def each_walk_of_the_icub_is_planned_once():
    """Cache the iCub's walking plans, which many tests share and the ground-truth cache omits."""
    from simlab.motion import gait_search

    planned, plans = gait_search._plan_with_gait, {}

    def once(body, *walk):
        if body.name != "icub" or os.environ.get("SIMLAB_NO_CACHE"):
            return planned(body, *walk)
        if (key := (body.urdf, repr(body.description), pickle.dumps(walk))) not in plans:
            plans[key] = planned(body, *walk)
        return deepcopy(plans[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gait_search, "_plan_with_gait", once)
        yield


@pytest.fixture(scope="session", autouse=True)
def installed_meshes_are_fitted_once():
    """Cache the convex hulls of the installed meshes, and the capsules that are fitted to a solid."""
    from simlab.bodies import contact_draft

    to_balls, fit, results = contact_draft._to_balls, contact_draft.fit_capsules, {}

    def once(function, *arguments):
        if (key := pickle.dumps(arguments)) not in results:
            results[key] = function(*arguments)
        return results[key]

    def to_balls_once(shape, folder):
        if shape.mesh.startswith("package://example-robot-data"):
            return once(lambda shape: to_balls(shape, folder), shape)
        return to_balls(shape, folder)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(contact_draft, "_to_balls", to_balls_once)
        patch.setattr(contact_draft, "fit_capsules", lambda *arguments: once(fit, *arguments))
        yield


def skip_drawing(patch):
    """Build figures but save only the PNG signature, and limit animations to two frames."""
    patch.setattr("matplotlib.figure.Figure.savefig", lambda _, to, **__: to.write(b"\x89PNG"))
    patch.setattr("matplotlib.figure.Figure.get_layout_engine", lambda _: None)
    patch.setattr("simlab.report.animation._MAX_FRAMES", 2)


@pytest.fixture(params=["undrawn", *sweep("drawn")])
def drawing(request, monkeypatch):
    """Skip rendering, which takes seconds, in a test that does not inspect its figures."""
    if request.param == "undrawn":
        skip_drawing(monkeypatch)


@pytest.fixture(
    params=[
        pytest.param(2, id="two gaits"),
        pytest.param(None, id="all gaits", marks=pytest.mark.sweep),
    ]
)
def gaits(request, monkeypatch):
    """Try only two gaits in a test of an infeasible walk, since trying all of them takes seconds."""
    from simlab.motion import gait_search

    variants = gait_search._gait_variants
    monkeypatch.setattr(
        gait_search, "_gait_variants", lambda *given: islice(variants(*given), request.param)
    )


def skip_workers(patch):
    """Generate a dataset's episodes in this process, because a worker takes seconds to start."""
    patch.setattr(
        "simlab.parallel.executor.Executor.map_isolated",
        lambda _, task, items, *__: ((item, task(item)) for item in items),
    )


@pytest.fixture
def no_workers(monkeypatch):
    skip_workers(monkeypatch)


@pytest.fixture(scope="session")
def data():
    """Return the folder of public recordings and models. docs/data.md says where to get them."""
    folder = Path(os.environ.get("SIMLAB_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"no test data in {folder}: set SIMLAB_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def real(data):
    """Return a function that replays one of the real iCub recordings."""

    def replay(name, estimators, **options):
        log, mapping = data / "icub" / f"{name}.mat", data / "icub" / "map.toml"
        return simlab.replay(log, estimators, map=mapping, body="icub", **options)

    return replay


@pytest.fixture(scope="session")
def h1(data):
    return simlab.robot(data / "robots/h1/urdf/h1.urdf").body


@pytest.fixture
def mujoco_log(data, h1, tmp_path):
    """Return a function that opens a MuJoCo log with both its wrenches and its joint torques."""
    from simlab.experiments.sources import open_source

    def read(name):
        text = (data / "mujoco" / f"{name}-wrenches.toml").read_text()
        torque = '[encoders]\ntorque = { field = "tau", unit = "Nm" }'
        (tmp_path / "both.toml").write_text(text.replace("[encoders]", torque))
        body = h1 if name == "h1" else simlab.robot(data / "robots/g1/g1_12dof.urdf").body
        return open_source(data / "mujoco" / f"{name}.mat", tmp_path / "both.toml", body)

    return read


@pytest.fixture(scope="session")
def icub():
    return simlab.load_body("icub")


@pytest.fixture(scope="session")
def short_walk():
    return simlab.record("walking", truth="ideal", parameters={"distance": 0.3, "turn_deg": 20})


@pytest.fixture(scope="session")
def walk_with_attitude():
    options = {"truth": "ideal", "sensors": {"base": "icub", "imu": {"attitude": {}}}}
    return simlab.record("walking", parameters={"distance": 0.3, "turn_deg": 20}, **options)


@pytest.fixture(scope="session")
def turning_walk():
    return simlab.record("walking", parameters={"distance": 0.6, "turn_deg": 60})


@pytest.fixture
def tables(turning_walk, tmp_path):
    return Tables(turning_walk, tmp_path / "log")


@pytest.fixture(scope="session")
def clean(turning_walk, tmp_path_factory):
    """Return the absolute trajectory errors of a replay of the unmodified `tables`."""
    return Tables(turning_walk, tmp_path_factory.mktemp("clean")).replay()[0].ate


@pytest.fixture
def cli(capfd):
    """Return a function that runs the command line in this process.

    `cli(...)` returns (status, stdout, stderr). `cli.json(...)` returns the parsed JSON output, and
    `cli.refuses(...)` returns the error message of a command that must be refused.
    """
    from simlab.cli import app

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            app([str(each) for each in arguments], prog_name="simlab")
        return (stop.value.code, *capfd.readouterr())

    def as_json(*arguments):
        status, out, err = call(*arguments, "--json")
        assert status == 0, err
        return json.loads(out)

    def refuses(*arguments):
        status, out, err = call(*arguments)
        assert (status, out) == (2, ""), err
        assert err.count("error:") == 1 and "Traceback" not in err
        return err

    call.json, call.refuses = as_json, refuses
    return call


def spawn(*arguments, **options):
    """Start the command line in a separate process."""
    command = [sys.executable, "-m", "simlab", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture
def cluster(tmp_path):
    """Start a Dask scheduler and two workers on loopback, in a folder without the project's files."""
    dask, processes = [sys.executable, "-m", "dask"], []
    quiet = {"cwd": tmp_path, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    try:
        processes.append(
            subprocess.Popen(
                [*dask, "scheduler", *local, "--port", "0", "--scheduler-file", "at.json"], **quiet
            )
        )
        wait_until(
            lambda: (
                (tmp_path / "at.json").exists() and (tmp_path / "at.json").read_text().endswith("}")
            )
        )
        address = json.loads((tmp_path / "at.json").read_text())["address"]
        processes += [
            subprocess.Popen(
                [*dask, "worker", address, *local, "--no-nanny", "--nthreads", "1"], **quiet
            )
            for _ in range(2)
        ]
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()

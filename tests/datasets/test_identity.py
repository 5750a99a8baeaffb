"""A dataset resumes on any machine, and is refused if one of the user's files has changed."""

import json
import re
import shutil
import warnings
from dataclasses import replace

import pytest
from conftest import ROOT, skip_drawing, skip_workers, sweep

import simlab
from simlab.bodies import reduction
from simlab.datasets import legacy_identity, specification
from simlab.motion import Clip

RELEASED = ROOT / "tests" / "released" / "5295073"
SPEC = """episodes = 1
truth = "ideal"
splits = {{ train = 1 }}
sensors = "profile.toml"
realistic = "world.toml"
bodies = [{{ name = "biped.toml" }}]
scenarios = [{{ name = "bow.py" }}]
parameters.link_error = {link_error}
"""
SCRIPT = """import simlab
from simlab.motion import plan, stand

@simlab.scenario
def bow(body):
    moves = stand(body, 0.5)
    moves.pelvis_rpy[:, 1] = 0.02 * moves.time**2
    return simlab.Scene(plan(body, moves))
"""
# For each of the user's files, a pattern and a replacement that really change the dataset.
CHANGES = {
    "bow.py": (r"0\.02", "0.021"),
    "profile.toml": ("50", "40"),
    "biped.urdf": ('mass value="15"', 'mass value="15.001"'),
    "biped.toml": (r"x = \[\s*[-\d.]+", "x = [-0.05"),
    "world.toml": (r"0\.002", "0.003"),
}
pytestmark = pytest.mark.usefixtures("no_workers")


@pytest.fixture(scope="module", autouse=True)
def no_figures():
    with pytest.MonkeyPatch.context() as patch:
        skip_drawing(patch)
        yield


def make_legacy(folder):
    """Rewrite `dataset.json` as simlab 0.2 wrote it. tests/released has real ones of that kind."""
    spec = specification.read_specification(folder / "spec.toml", legacy=True)
    models = {0: legacy_identity._ModelText.of(spec.bodies[0].body)}
    (digest,) = legacy_identity._legacy_digests(spec, models, [spec.bodies[0].sensors])
    stored = json.loads((folder / "data/dataset.json").read_text())
    del stored["input_files"]
    stored["format_version"] = 1
    stored["specification"][legacy_identity.DIGEST_KEY] = digest
    (folder / "data/dataset.json").write_text(json.dumps(stored))


@pytest.fixture(scope="module", params=["current", "legacy", *sweep("legacy without model errors")])
def original(request, tmp_path_factory):
    """Return a folder with the user's files, and a dataset of one episode under `data`."""
    folder = tmp_path_factory.mktemp("identity")
    for name in ("biped.toml", "biped.urdf"):
        shutil.copy(RELEASED / name, folder)
    has_model_errors = "without" not in request.param
    (folder / "spec.toml").write_text(SPEC.format(link_error=0.01 if has_model_errors else 0))
    (folder / "bow.py").write_text(SCRIPT)
    (folder / "profile.toml").write_text('base = "icub"\nimu.rate_hz = 50\n')
    world = "sensors.imu.latency_s = 0.002\n"
    (folder / "world.toml").write_text(
        world if has_model_errors else world + "options.imu_mount_deg = 0"
    )
    with pytest.MonkeyPatch.context() as patch:
        skip_workers(patch)
        simlab.dataset(folder / "spec.toml", folder / "data")
    if request.param != "current":
        make_legacy(folder)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "moved")


@pytest.fixture(params=["same processor", "other processor"])
def processor(request, monkeypatch):
    """Another processor is imitated by changing the last digits of the computed model."""
    reduce = reduction.reduce_urdf

    def reduce_with_other_rounding(*arguments):
        model = reduce(*arguments)
        links = {k: replace(v, inertia=v.inertia * (1 + 4e-16)) for k, v in model.links.items()}
        return replace(model, links=links)

    if request.param == "other processor":
        monkeypatch.setattr(reduction, "reduce_urdf", reduce_with_other_rounding)


def edit(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text(), count=1)
    assert count == 1
    path.write_text(text)


def verify(folder):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cannot be proved")
        return simlab.dataset(folder / "spec.toml", folder / "data", verify=True)["problems"]


@pytest.mark.usefixtures("processor")
@pytest.mark.filterwarnings("ignore:.*cannot be proved")
def test_a_dataset_verifies_and_grows_without_changing_its_episodes(folder):
    first = folder / "data/episodes/0000/0000000-0.h5"
    before = first.read_bytes()
    assert verify(folder) == []
    edit(folder / "spec.toml", "episodes = 1", "episodes = 2")
    assert simlab.dataset(folder / "spec.toml", folder / "data")["made"] == 1
    assert first.read_bytes() == before and verify(folder) == []
    assert "bow.py" in json.loads((folder / "data/dataset.json").read_text())["input_files"]


@pytest.mark.usefixtures("processor")
@pytest.mark.parametrize("name", CHANGES)
def test_a_changed_file_is_refused_by_name(folder, name):
    edit(folder / name, *CHANGES[name])
    with pytest.raises(simlab.InputError, match="different specification") as refusal:
        verify(folder)
    named = {each for each in CHANGES if each in str(refusal.value)}
    is_legacy = "input_files" not in (folder / "data/dataset.json").read_text()
    # The recordings of a legacy dataset can narrow a change down to two files.
    assert name in named and len(named) <= (2 if is_legacy else 1)


def test_comments_line_endings_and_rounding_are_not_changes(folder):
    edit(
        folder / "profile.toml", "imu.rate_hz = 50", 'source = "Our lab"\nimu.rate_hz = 50.0  # Hz'
    )
    edit(folder / "biped.urdf", 'mass value="15"', 'mass value="15.0000000000001"')
    edit(folder / "spec.toml", "episodes = 1", "episodes = 1\nseed = 0  # the default")
    (folder / "bow.py").write_bytes(SCRIPT.replace("\n", "\r\n").encode())
    assert verify(folder) == []


def test_a_key_that_a_later_simlab_adds_with_a_default_is_not_a_change(folder, monkeypatch):
    class LaterFile(specification._SpecificationFile):
        new_option: float = 0.5

    monkeypatch.setattr(specification, "_SpecificationFile", LaterFile)
    assert verify(folder) == []
    edit(folder / "spec.toml", "episodes = 1", "episodes = 1\nnew_option = 1")
    with pytest.raises(simlab.InputError, match="differ in new_option"):
        verify(folder)


@pytest.mark.parametrize("original", ["legacy"], indirect=True)
@pytest.mark.parametrize("processor", ["other processor"], indirect=True)
def test_a_warning_says_when_a_script_could_only_be_checked_by_its_motion(folder, processor):
    with pytest.warns(simlab.SimlabWarning, match=r"cannot be proved.*bow\.py"):
        simlab.dataset(folder / "spec.toml", folder / "data", verify=True)


def test_a_policys_network_is_one_of_the_tracked_input_files(tmp_path):
    for name in ("policy.toml", "net.onnx"):
        shutil.copy(RELEASED / name, tmp_path)
    (tmp_path / "spec.toml").write_text(
        'episodes = 1\nbodies = [{ name = "g1" }]\n'
        'scenarios = [{ name = "policy-walking", parameters.policy = "policy.toml" }]'
    )
    files = specification.read_specification(tmp_path / "spec.toml").user_files.values()
    assert [file.path.name for file in files] == ["policy.toml", "net.onnx"]


def test_policies_and_clips_keep_the_checksums_that_legacy_datasets_hold(data):
    """simlab 0.2 computed these values. They depend on the names of fields and of a class."""
    assert simlab.Policy(RELEASED / "policy.toml").digest.startswith("2cca4e72bf5052e6")
    assert Clip(min(data.glob("clips/*.bvh"))).digest.startswith("665f68de23f38d1a")

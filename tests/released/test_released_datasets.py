"""The datasets of every release verify, resume and grow, whichever processor wrote them."""

import re

import contents
import numpy as np
import processors
import pytest
import releases
from conftest import skip_drawing, skip_workers
from releases import HERE, RELEASES, lost, since_third_release

import simlab

pytestmark = releases.EXPECTED_WARNINGS
release, processor = releases.release, processors.processor
FIRST_EPISODE = "episodes/0000/0000000-0.h5"


def folders(pattern, quick):
    """Return a (release, folder name) parameter for each folder that matches a pattern.

    `make test` runs only the latest release's folder that is named by `quick`.
    """
    found = []
    for name in RELEASES:
        for folder in sorted(path for path in (HERE / name).glob(pattern) if path.is_dir()):
            is_quick = name == RELEASES[-1] and folder.name == quick
            found.append(
                pytest.param(name, folder.name, marks=() if is_quick else pytest.mark.sweep)
            )
    return found


def every_folder(pattern, quick):
    return pytest.mark.parametrize("release, name", folders(pattern, quick), indirect=["release"])


@pytest.fixture(autouse=True)
def no_workers_or_figures(monkeypatch):
    """Episodes are made in this process, where the imitation of another processor applies."""
    skip_workers(monkeypatch)
    skip_drawing(monkeypatch)


def episode_files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("episodes/*/*.h5")}


def drawn_values(folder):
    """Return the manifest's columns, except those that depend on the recordings' last digits."""
    manifest = simlab.open_dataset(folder).manifest.drop(columns=["sha256", "bytes"])
    return contents.columns_of(manifest)


def test_the_imitation_changes_only_the_last_digits_of_a_model(monkeypatch):
    def numbers(urdf):
        return [float(each) for each in re.findall(r'(?<=[" ])-?\d[\d.e+-]*(?=[" ])', urdf)]

    here = simlab.load_body("adult")
    processors.imitate_another_processor(monkeypatch)
    there = simlab.load_body("adult")
    assert there.urdf != here.urdf and there.description != here.description
    assert not np.array_equal(there.sole_vertices, here.sole_vertices)
    np.testing.assert_allclose(numbers(there.urdf), numbers(here.urdf), rtol=1e-14, atol=1e-17)


def test_every_dataset_verifies(release, processor):
    specifications = sorted(release.glob("dataset*.toml"))
    assert specifications
    for path in specifications:
        summary = simlab.dataset(path, path.with_suffix(""), verify=True)
        assert summary["problems"] == [] and summary["status"] == {"ok": 2}


@every_folder("dataset*", quick="dataset")
def test_a_dataset_grows_and_keeps_its_episodes(release, name, processor):
    specification, folder = release / f"{name}.toml", release / name
    files, manifest = episode_files(folder), simlab.open_dataset(folder).manifest
    specification.write_text(specification.read_text().replace("episodes = 2", "episodes = 3"))

    assert simlab.dataset(specification, folder, jobs=1)["made"] == 1
    summary = simlab.dataset(specification, folder, verify=True)
    assert summary["problems"] == [] and summary["status"] == {"ok": 3}
    assert episode_files(folder).items() > files.items()
    kept = ["episode", "draw", "split", "file", "sha256", "seed", "scenario", "body"]
    assert simlab.open_dataset(folder).manifest[kept][: len(manifest)].equals(manifest[kept])


@every_folder("interrupted*", quick="interrupted-own-files")
def test_an_interrupted_dataset_resumes_and_keeps_its_episode(release, name, processor):
    folder, finished = release / name, release / name.replace("interrupted", "dataset")
    specification = finished.with_suffix(".toml")

    assert simlab.dataset(specification, folder, jobs=1)["made"] == 1
    assert simlab.dataset(specification, folder, verify=True)["problems"] == []
    assert (folder / FIRST_EPISODE).read_bytes() == (finished / FIRST_EPISODE).read_bytes()
    assert lost(drawn_values(finished), drawn_values(folder)) == []


@since_third_release
@pytest.mark.parametrize(
    "name, file, old, new",
    [
        ("dataset-own-files", "sway.py", "duration=1.2", "duration=1.3"),
        ("dataset-own-files", "biped.urdf", '<mass value="15"', '<mass value="15.001"'),
        ("dataset-own-files", "biped.toml", "x = [-0.07, 0.13]", "x = [-0.07, 0.131]"),
        ("dataset-own-files", "profile.toml", "jitter_s = 0.001", "jitter_s = 0.002"),
        ("dataset-world-file", "world.toml", "latency_s = 0.008", "latency_s = 0.009"),
        ("dataset-policy", "policy.toml", "action_clip = 0.8", "action_clip = 0.1"),
    ],
)
def test_a_dataset_is_refused_if_one_of_its_files_has_changed(
    release, name, file, old, new, processor
):
    """The change to the policy is large enough to alter the stored episodes.

    Released datasets have only one digest for all their files. On another processor, a change that
    does not show in the stored episodes cannot be detected, and simlab warns instead.
    """
    specification, folder = release / f"{name}.toml", release / name
    assert simlab.dataset(specification, folder, verify=True)["problems"] == []
    (release / file).write_text((release / file).read_text().replace(old, new))
    with pytest.raises(simlab.InputError, match=f"{re.escape(file)}.* changed"):
        simlab.dataset(specification, folder, verify=True)


@every_folder("dataset*", quick="dataset")
def test_a_specification_still_makes_the_same_episodes(release, name):
    """Recordings are compared only if they are kinematic and are stored in double precision."""
    specification, stored, anew = release / f"{name}.toml", release / name, release / "anew"
    assert simlab.dataset(specification, anew, jobs=1)["status"] == {"ok": 2}
    then, now = (simlab.open_dataset(folder) for folder in (stored, anew))
    kept = ["episode", "draw", "seed", "scenario", "body", "duration_s"]
    assert now.manifest[kept].equals(then.manifest[kept])

    text = specification.read_text()
    if 'truth = "ideal"' in text and "compact = true" not in text:
        released = contents.without_versions(contents.content([*then]))
        assert lost(released, contents.content([*now], released)) == []

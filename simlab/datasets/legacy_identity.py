"""The check of the user's files for datasets that simlab 0.2 or older wrote.

Those versions stored no fingerprint per file. They stored one digest of all inputs, including the
last digits of the computed model, so the digest cannot always be reproduced on another processor.
The check therefore uses the following evidence, in this order:

1. If the digest can be reproduced, nothing has changed.
2. Every recording holds its model and its sensor profile, which are compared with the files.
3. If the recordings show the exact text of every model that went into the digest, then a
   mismatch is due to one of the remaining files, such as a script.
4. Otherwise a few episodes are simulated again, and their motion is compared with the recordings.
"""

import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tomli_w

from simlab.bodies.body import Body
from simlab.bodies.loader import body_from_text
from simlab.datasets.episodes import Episode, build_episode_request, draw_episodes, recording_path
from simlab.datasets.input_files import Role, equal_up_to_rounding, model_fingerprint
from simlab.datasets.specification import Specification
from simlab.errors import InputError, ScenarioError
from simlab.experiments.experiment import simulate_experiment
from simlab.formats.hdf5 import open_hdf5
from simlab.formats.recording import load_recording, read_stored_text
from simlab.records.sensor_spec import SensorSpec
from simlab.sensors.mismatch import draw_mismatched_model
from simlab.simulation.scenario import builtin_scenarios
from simlab.support.aliases import SCENARIO_OPTIONS, to_released_keys
from simlab.support.messages import warn
from simlab.support.seeds import random_stream

DIGEST_KEY = "contents_of_the_files_it_names"
# The first release put the text of a built-in scenario into the digest. Later ones put its name.
_FIRST_RELEASE_SCRIPTS = Path(__file__).with_name("scripts_of_version_1.json")
_MOST_SIMULATED_EPISODES = 10
# The largest RMS difference in joint positions (rad) between two runs of the same episode. Compact
# recordings are rounded to float32, and contact dynamics amplify rounding errors.
_JOINT_TOLERANCE = {"ideal": 1e-6, "physics": 0.02}


@dataclass(frozen=True)
class _ModelText:
    """A body as the text of its URDF and its description. The digest and recordings store these."""

    urdf: str
    description: str

    @classmethod
    def of(cls, body: Body) -> "_ModelText":
        # Those versions had no hand frames, which the built-in bodies have gained since.
        description = body.description.model_dump(exclude={"hands"})
        return cls(body.urdf, tomli_w.dumps(description))

    @classmethod
    def read(cls, recording: Path) -> "_ModelText":
        with open_hdf5(recording) as file:
            return cls(
                read_stored_text(file, "body/urdf"), read_stored_text(file, "body/description")
            )

    def has_same_model(self, other: "_ModelText") -> bool:
        first, second = self._load(), other._load()
        return equal_up_to_rounding(model_fingerprint(first.model), model_fingerprint(second.model))

    def has_same_description(self, other: "_ModelText") -> bool:
        descriptions = (text._load().description for text in (self, other))
        first, second = (each.model_dump(mode="json", exclude={"hands"}) for each in descriptions)
        return equal_up_to_rounding(first, second)

    def _load(self) -> Body:
        return body_from_text(self.description, self.urdf, "the body of a recording")


def check_legacy_files(
    folder: Path, digest: object, spec: Specification, finished: Collection[int]
) -> list[Path]:
    """Return files of which at least one has changed, or an empty list if none has.

    Args:
        folder: The dataset's folder.
        digest: The value that its `dataset.json` has under `DIGEST_KEY`.
        spec: The specification, whose keys are known to equal the stored ones.
        finished: The indices of the episodes that have recordings.
    """
    models = {
        index: _ModelText.of(entry.body) for index, entry in enumerate(spec.bodies) if entry.body
    }
    profiles = [entry.sensors for entry in spec.bodies]
    # Step 1 of the module's docstring: try to reproduce the digest.
    if not spec.user_files or not finished or digest in _legacy_digests(spec, models, profiles):
        return []

    recorded = [
        episode
        for episode in draw_episodes(spec, max(finished) + 1)
        if (folder / recording_path(episode.index, 0)).is_file()
    ]
    # Later entries overwrite earlier ones, so reversing keeps each body's first episode.
    first_episodes = {episode.body: episode for episode in reversed(recorded)}
    # Step 2: compare the files with one recording of each body. This also corrects `models` and
    # `profiles` to what the older release saw, so that the digest can be tried again.
    exact_models = set()  # These bodies' texts in `models` are known to be those of the digest.
    for index, episode in first_episodes.items():
        try:
            stored = _ModelText.read(folder / recording_path(episode.index, 0))
            stored_sensors = load_recording(folder / recording_path(episode.index, 0)).sensors
        except (InputError, KeyError):
            continue  # The recording is damaged, which `--verify` reports.
        assert stored_sensors is not None
        expected = _expected_model(spec, episode)
        if changed := _changed_body_files(spec, episode, stored, expected):
            return changed
        if changed := _changed_sensor_files(spec, episode, stored_sensors):
            return changed
        # A profile's `source` is only a comment, which may have been reworded since.
        profiles[index] = profiles[index].model_copy(update={"source": stored_sensors.source})
        if expected == models.get(index):
            # This episode has no model errors, so its recording holds the nominal model.
            models[index] = stored
            exact_models.add(index)
        elif expected == stored:
            # This machine computes the same digits as the one that wrote the recording.
            exact_models.add(index)

    unverified_files = _find_files(spec, ("script", "parameter", "realistic"))
    if not unverified_files or digest in _legacy_digests(spec, models, profiles):
        return []
    # Step 3: if every model's text is known exactly, only the other files can explain the mismatch.
    if exact_models >= models.keys():
        return unverified_files
    # Step 4: simulate a few episodes again.
    if changed := _files_with_changed_motion(folder, spec, recorded):
        return changed
    warn(
        f"{folder}: an older simlab wrote this dataset on another machine, so it cannot be proved "
        f"that these files are unchanged: {', '.join(map(str, unverified_files))}. The "
        "episodes that were "
        "simulated again as a check agree with their recordings."
    )
    return []


def _legacy_digests(
    spec: Specification, models: dict[int, _ModelText], profiles: list[SensorSpec]
) -> set[str]:
    """Return the digests that the older releases would compute with these models and profiles."""
    contents = []
    for scenario in (entry.scenario for entry in spec.scenarios):
        is_builtin = builtin_scenarios().get(scenario.name) == scenario.path
        contents.append(scenario.name if is_builtin else scenario.path.read_text(errors="replace"))
    for index, profile in enumerate(profiles):
        contents.append(profile.model_dump_json(exclude_defaults=True))
        if index in models:
            contents += [models[index].urdf, models[index].description]
    for scenario_entry in spec.scenarios:
        contents += [spec.digests[path] for _, path in scenario_entry.file_choices()]
    if spec.realism:
        options = to_released_keys(spec.realism.values.options, SCENARIO_OPTIONS)
        world = spec.realism.values.model_copy(update={"options": options})
        contents.append(world.model_dump_json())
    # The first release used the text of each built-in scenario in place of its name.
    scripts = json.loads(_FIRST_RELEASE_SCRIPTS.read_text(encoding="utf-8"))
    variants = (contents, [scripts.get(text, text) for text in contents])
    return {hashlib.sha256(json.dumps(variant).encode()).hexdigest() for variant in variants}


def _find_files(
    spec: Specification, roles: Collection[Role], names: Collection[str] | None = None
) -> list[Path]:
    """Return the user's files that have one of `roles` and, if they are given, one of `names`."""
    return [
        file.path
        for name, file in spec.user_files.items()
        if file.role in roles and (names is None or name in names)
    ]


def _expected_model(spec: Specification, episode: Episode) -> _ModelText:
    """Return the body that the episode's first recording would hold, with its model errors."""
    request = build_episode_request(spec, episode)
    preset = request.realism.options_for(request.body) if request.realism else {}
    options = preset | request.conditions.model_dump(exclude_unset=True)
    conditions = request.conditions.model_copy(update=options)
    generator = random_stream(episode.seed, 0, "model")
    return _ModelText.of(draw_mismatched_model(request.body, conditions, generator))


def _changed_body_files(
    spec: Specification, episode: Episode, stored: _ModelText, expected: _ModelText
) -> list[Path]:
    """Return the body's files that could explain a difference from the recorded body."""
    names = spec.bodies[episode.body].file_names
    descriptions = _find_files(spec, ["description"], names)
    models = _find_files(spec, ["model"], names)
    if not stored.has_same_description(expected):
        return descriptions or models
    if not stored.has_same_model(expected):
        return models + descriptions  # A description also poses the joints that it locks.
    return []


def _changed_sensor_files(spec: Specification, episode: Episode, stored: SensorSpec) -> list[Path]:
    """Return the files that could explain a difference from the recorded sensor profile."""
    expected = build_episode_request(spec, episode).sensors
    ignored = {"name", "source"}
    if expected.commands is None:
        ignored.add("commands")  # The simulation adds this stream if the scene has commands.
    if stored.model_dump(exclude=ignored) == expected.model_dump(exclude=ignored):
        return []
    profiles = _find_files(spec, ["profile"], spec.bodies[episode.body].file_names)
    return profiles + _find_files(spec, ["realistic"])


def _files_with_changed_motion(
    folder: Path, spec: Specification, recorded: list[Episode]
) -> list[Path]:
    """Simulate the first episode of each scenario again, and compare it with its recording."""
    # Later entries overwrite earlier ones, so reversing keeps each scenario's first episode.
    first_episodes = {episode.scenario: episode for episode in reversed(recorded)}
    for index, episode in sorted(first_episodes.items())[:_MOST_SIMULATED_EPISODES]:
        names = spec.scenarios[index].file_names
        suspects = _find_files(spec, ("script", "parameter"), names)
        suspects += _find_files(spec, ["realistic"])
        if suspects and not _has_same_motion(folder, spec, episode):
            return suspects
    return []


def _has_same_motion(folder: Path, spec: Specification, episode: Episode) -> bool:
    """Simulate an episode again, and return whether its joint angles match the recording."""
    try:
        stored = load_recording(folder / recording_path(episode.index, 0))
    except InputError:
        return True  # The recording is damaged, which `--verify` reports.
    request = build_episode_request(spec, episode)
    try:
        scene = request.build_scene()
        simulated = simulate_experiment(request, scene=scene).sample_recording(0)
    except ScenarioError:
        return False
    assert stored.truth and simulated.truth
    stored_joints = np.asarray(stored.truth.joint_positions)
    simulated_joints = np.asarray(simulated.truth.joint_positions)
    if stored_joints.shape != simulated_joints.shape:
        return False
    if scene.controller and not request.uses_kinematic_playback(scene):
        # Under feedback, two runs of one gait drift apart in phase. Only their start is compared.
        start = stored.truth.time <= stored.truth.time[0] + 1.0
        stored_joints, simulated_joints = stored_joints[start], simulated_joints[start]
    tolerance = _JOINT_TOLERANCE["ideal" if request.uses_kinematic_playback(scene) else "physics"]
    return bool(np.sqrt(np.mean((stored_joints - simulated_joints) ** 2)) <= tolerance)

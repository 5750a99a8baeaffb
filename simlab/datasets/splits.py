"""Assign the episodes of a dataset to the training, validation and test splits.

Episodes that share a stretch of motion belong in one split. Some of them can be recognised from
their parameters, before anything is simulated. The others are recognised from their ground truth.
Episodes are assigned in the order of their numbers, so no split depends on a later episode.
"""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simlab.datasets.episodes import Episode, draw_episodes, partition_values, recording_path
from simlab.datasets.similarity import SegmentIndex, Segments, read_segments
from simlab.datasets.specification import SPLITS, Specification
from simlab.errors import InputError
from simlab.simulation.mismatch import PHYSICS_OPTIONS, PLANT_OPTIONS, ModelMismatch, option_name
from simlab.simulation.scenario import builtin_scenarios
from simlab.support.aliases import SCENARIO_OPTIONS
from simlab.support.arrays import Array
from simlab.support.messages import format_count, warn

# Two episodes share a stretch of motion if their near-copies last this long, or if they make up this
# fraction of the time in which one of the two moves. Less does not count, because nearly all walks
# begin with the same shift of the weight.
SHARED_MOTION_S = 2.0
SHARED_MOTION_FRACTION = 0.5

# These change what sensors and estimators see, but not the motion.
_OPTIONS_WITHOUT_MOTION_EFFECT = {*ModelMismatch.model_fields, *SCENARIO_OPTIONS} - {
    "mismatch",
    *PHYSICS_OPTIONS,
}
# Under the rule of the format versions 1 and 2, a scenario's own parameter may have these names.
_OPTIONS_NEWER_THAN_LEGACY_RULE = {"stride_scale", "imu_mount_rpy_deg", "joint_offsets_deg"}
# These describe the ground. The body follows the same plan on it, as long as no foot slips.
_GROUND_OPTIONS = {"mismatch", "friction", "ground_sink_mm"}
# In every built-in scenario that has one of these parameters, it changes only how long the motion
# continues, or only the landmarks. Nothing is assumed about the parameters of a user's scenario.
_BUILTIN_PARAMETERS_WITH_SHARED_MOTION = {"duration", "repeats", "steps", "spacing", "surveyed"}


class SplitAssigner:
    """Assigns episodes to splits, one after the other.

    Args:
        spec: The dataset's specification.
        legacy: Whether to follow the rule of the format versions 1 and 2. It treats episodes as
            different motions even if only their duration or their ground differs.
    """

    def __init__(self, spec: Specification, legacy: bool = False) -> None:
        self._spec = spec
        self._split_by_key: dict[bytes, str] = {}
        self._counts = dict.fromkeys((name for name in SPLITS if getattr(spec.splits, name)), 0)
        self._preset_options = spec.realism.values.options if spec.realism else {}
        builtin_paths = set(builtin_scenarios().values())
        self._ignored_by_scenario = []
        for entry in spec.scenarios:
            ignored = set(_OPTIONS_WITHOUT_MOTION_EFFECT)
            if not legacy and entry.scenario.path in builtin_paths:
                ignored |= _GROUND_OPTIONS | _BUILTIN_PARAMETERS_WITH_SHARED_MOTION
            elif not legacy:
                # A user's scenario may have a parameter of its own with the name of an option.
                ignored |= _GROUND_OPTIONS
                ignored -= entry.scenario.defaults.keys()
            else:
                ignored -= _OPTIONS_NEWER_THAN_LEGACY_RULE & entry.scenario.defaults.keys()
            self._ignored_by_scenario.append(ignored)

    def assign(self, episode: Episode, stored: str = "", measured: str = "") -> Episode:
        """Return the episode with its split.

        A new motion goes to the split that is furthest below its share, which keeps even a small
        dataset in proportion.

        Args:
            episode: The next episode.
            stored: The split that the dataset's manifest already gives it. This is never changed.
            measured: The split with which its ground truth shares a stretch of motion.
        """
        if split_of_body := self._spec.bodies[episode.body].split:
            return replace(episode, split=stored or split_of_body)
        key = self._motion_key(episode)
        if key not in self._split_by_key:
            self._split_by_key[key] = stored or measured or self._most_underfilled_split()
        split = stored or self._split_by_key[key]
        if split in self._counts:
            self._counts[split] += 1
        return replace(episode, split=split)

    def _most_underfilled_split(self) -> str:
        counts, shares = self._counts, self._spec.splits
        total = sum(counts.values()) + 1  # This counts the present episode too.
        return max(counts, key=lambda name: getattr(shares, name) * total - counts[name])

    def _motion_key(self, episode: Episode) -> bytes:
        """Return a key that is equal for episodes whose parameters show that they share a split.

        When splitting by body, the key depends only on the body. Otherwise, episodes that play the
        same motion clips share a key, whatever their body. Without clips, the key depends on the body,
        the scenario, the parameters that affect the motion, and the seed if the motion is random.
        """
        spec = self._spec
        parameters, human_parameters, _ = partition_values(episode.values)
        key: list[Any] = [episode.body, sorted(human_parameters.items())]
        if spec.splits.by != "body":
            scenario = spec.scenarios[episode.scenario].scenario
            clip_parameters = [name for name, loader in scenario.files.items() if loader.is_motion]
            motion_files = map(parameters.get, clip_parameters)
            if clips := [spec.digests[path] for path in motion_files if isinstance(path, str)]:
                return repr(clips).encode()
            # Defaults are filled in, so that stating a default value does not change the key.
            defaults = {"mismatch": "none", "ground_sink_mm": 0} | scenario.defaults
            ignored = self._ignored_by_scenario[episode.scenario]
            # Integers become floats, so that 1 and 1.0 give the same key.
            motion_parameters = {
                name: float(value) if isinstance(value, int) else value
                for name, value in (defaults | parameters).items()
                if option_name(name) not in ignored
            }
            # The motion is random if the scenario is, or if the simulated body has random errors.
            options = self._preset_options | parameters
            is_random = scenario.random or any(options.get(name) for name in PLANT_OPTIONS)
            key += [scenario.name, sorted(motion_parameters.items()), is_random and episode.seed]
        return hashlib.blake2b(repr(key).encode(), digest_size=12).digest()


def plan_splits(spec: Specification, count: int, legacy: bool = False) -> Iterator[Episode]:
    """Yield the first `count` episodes, with the splits that follow from their parameters alone."""
    return map(SplitAssigner(spec, legacy).assign, draw_episodes(spec, count))


def assign_splits(
    spec: Specification, count: int, folder: Path, stored_splits: Mapping[int, str], legacy: bool
) -> Iterator[Episode]:
    """Yield the first `count` episodes with their final splits, once they have been simulated.

    Args:
        spec: The dataset's specification.
        count: The number of episodes.
        folder: The dataset's folder, which holds the recordings.
        stored_splits: The splits that episodes already have, by episode number. They are kept.
        legacy: Whether the dataset has format version 1 or 2, whose splits ignore the ground truth.
    """
    assigner, motions = SplitAssigner(spec, legacy), _MotionsBySplit()
    has_several_splits = sum(getattr(spec.splits, name) > 0 for name in SPLITS) > 1
    has_new_episodes = len(stored_splits) < count
    uses_ground_truth = (
        has_several_splits and has_new_episodes and spec.splits.by != "body" and not legacy
    )
    for episode in draw_episodes(spec, count):
        stored = stored_splits.get(episode.index, "")
        segments = try_read_segments(folder, episode.index) if uses_ground_truth else None
        measured = motions.find_split(segments) if segments and not stored else ""
        assigned = assigner.assign(episode, stored, measured)
        # A body with a fixed split must not draw the episodes of other bodies into that split.
        if segments and not spec.bodies[episode.body].split:
            motions.add(assigned, segments)
        yield assigned


def try_read_segments(folder: Path, episode: int) -> Segments | None:
    """Return an episode's segments, or None if it has no recording that can be read."""
    try:
        return read_segments(folder / recording_path(episode, 0))
    except InputError:
        return None


class _MotionsBySplit:
    """The motions that each split has received so far.

    Nearly every episode begins at rest, so rest does not count as shared motion. The exception is an
    episode in which the body never moves. It is compared with the other episodes of that kind.
    """

    def __init__(self) -> None:
        self._indexes = {
            (split, moves): SegmentIndex() for split in SPLITS for moves in (False, True)
        }
        self._relevant_time_s: dict[int, float] = {}

    def add(self, episode: Episode, segments: Segments) -> None:
        self._indexes[episode.split, segments.has_motion].add(episode.index, segments)
        self._relevant_time_s[episode.index] = segments.covered_time(self._is_relevant(segments))

    def find_split(self, segments: Segments) -> str:
        """Return the split that shares the longest stretch of motion with an episode, or ""."""
        is_relevant = self._is_relevant(segments)
        best_split, longest_s = "", 0.0
        for split in SPLITS:
            originals = self._indexes[split, segments.has_motion].find_originals(segments)
            is_copy = is_relevant & (originals >= 0)
            shared_s = segments.covered_time(is_copy)
            if shared_s <= longest_s:
                continue
            original = int(np.bincount(originals[is_copy]).argmax())
            shorter_s = min(segments.covered_time(is_relevant), self._relevant_time_s[original])
            if shared_s >= min(SHARED_MOTION_S, SHARED_MOTION_FRACTION * shorter_s):
                best_split, longest_s = split, shared_s
        return best_split

    @staticmethod
    def _is_relevant(segments: Segments) -> Array:
        return segments.is_moving if segments.has_motion else ~segments.is_moving


def warn_of_unbalanced_splits(spec: Specification, counts: Counter[tuple[str, str]]) -> None:
    """Warn of a split that is empty or far too small, or that lacks a scenario which another has.

    `counts` holds the number of simulated episodes for each pair of a split and a scenario's name.
    """
    sizes: Counter[str] = Counter()
    for (split, _), count in counts.items():
        sizes[split] += count
    total = sizes.total()
    fixed_splits = [entry.split for entry in spec.bodies]
    findings = []
    for split in SPLITS:
        share = getattr(spec.splits, split)
        # The shares apply only to the bodies without a fixed split.
        if share > 0 and not sizes[split] and not all(fixed_splits):
            state = "has no simulated episode" if spec.logs else "is empty"
            findings.append(f"the {split} split {state}")
        elif sizes[split] + 1 < share * total / 2 and not any(fixed_splits):
            findings.append(f"the {split} split has less than half of its share")
    if total and findings:
        warn(
            f"{spec.source}: with {format_count(total, 'episode')}, {' and '.join(findings)}. "
            f"{_explain_small_split(spec, total)}"
        )
    scenarios = {scenario for _, scenario in counts}
    for split in sizes:
        if lacking := sorted(name for name in scenarios if not counts[split, name]):
            warn(
                f"{spec.source}: the split {split} has no episode of {', '.join(lacking)}, which "
                "another has. Episodes of one motion share a split: vary it, or make more."
            )


def _explain_small_split(spec: Specification, episode_count: int) -> str:
    if spec.splits.by == "body":
        return "All episodes of one body are in the same split, so add more bodies."
    advice = (
        "There are too few different motions, because episodes that share a stretch of motion are "
        "in the same split. Vary a parameter that changes the whole motion, such as a speed or a "
        "step time, and not only the duration, the ground or the sensors."
    )
    shares = [getattr(spec.splits, split) for split in SPLITS]
    if any(0 < share * episode_count < 1 for share in shares):
        return f"{advice} The smallest share also needs more `episodes`."
    return advice

"""Measure the similarity between the splits of a dataset, and warn of near-copies."""

import hashlib
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simlab.datasets import store
from simlab.datasets.dataset import Dataset
from simlab.datasets.episodes import recording_path
from simlab.datasets.identity import FIRST_LOG_EPISODE
from simlab.datasets.similarity import SegmentIndex, Segments
from simlab.datasets.specification import SPLITS, Specification
from simlab.datasets.splits import SHARED_MOTION_S, try_read_segments
from simlab.support.arrays import Array
from simlab.support.messages import format_count, warn
from simlab.support.progress import Progress

# Nearly every episode begins with a moment of rest. Shared rest causes a warning only if one episode
# has at least this much of it.
_LEAST_REPORTED_REST_S = 1.0


@dataclass
class _NearCopies:
    """The near-copies of one kind, in motion or at rest, that a split has of another split.

    Attributes:
        total_s: Their total duration (s).
        episode_count: The number of episodes that have any.
        longest_s: Their duration in the episode that has the most (s).
        example: That episode, the episode that it resembles, and the start of its first near-copy (s).
    """

    total_s: float = 0.0
    episode_count: int = 0
    longest_s: float = 0.0
    example: tuple[int, int, float] = (0, 0, 0.0)

    def add(self, episode: int, segments: Segments, originals: Array, selected: Array) -> None:
        """Count those of an episode's selected segments that have an original."""
        is_copy = selected & (originals >= 0)
        if not is_copy.any():
            return
        seconds = segments.covered_time(is_copy)
        self.total_s += seconds
        self.episode_count += 1
        if seconds > self.longest_s:
            original = int(np.bincount(originals[is_copy]).argmax())
            self.longest_s = seconds
            self.example = (episode, original, float(segments.start[is_copy][0]))


def check_leakage(
    dataset: Dataset, spec: Specification, legacy: bool, progress: Progress
) -> list[dict[str, Any]]:
    """Compare each split with the ones before it in `SPLITS`, and warn of near-copies.

    Args:
        dataset: The whole dataset.
        spec: Its specification.
        legacy: Whether its splits follow the rule of the format versions 1 and 2.
        progress: The callback that shows the progress.

    Returns:
        For each pair of splits, the fractions of the later split's duration that are near-copies of
        the earlier split, in motion and at rest.
    """
    episodes = dataset.rows.drop_duplicates("episode").set_index("episode")
    if "log.real" in episodes:  # A real log has no true joint angles, which the comparison needs.
        episodes = episodes[~episodes["log.real"]]
    splits = [name for name in SPLITS if (episodes["split"] == name).any()]
    if len(splits) < 2:
        return []
    pairs = list(combinations(splits, 2))
    indexes = {name: SegmentIndex() for name in splits[:-1]}
    moving, resting = ({pair: _NearCopies() for pair in pairs} for _ in range(2))
    duration_s = dict.fromkeys(splits, 0.0)
    unreadable = []
    ordered = [(name, int(i)) for name in splits for i in episodes.index[episodes["split"] == name]]
    for done, (split, episode) in enumerate(ordered):
        progress("Comparing the splits", done, len(ordered))
        segments = try_read_segments(dataset.folder, episode)
        if segments is None:
            unreadable.append(episode)
            continue
        duration_s[split] += segments.duration
        for earlier in splits[: splits.index(split)]:
            originals = indexes[earlier].find_originals(segments)
            moving[earlier, split].add(episode, segments, originals, segments.is_moving)
            resting[earlier, split].add(episode, segments, originals, ~segments.is_moving)
        if split in indexes:
            indexes[split].add(episode, segments)
    if unreadable:
        warn(
            f"{dataset.folder}: the comparison of the splits omits "
            f"{format_count(len(unreadable), 'episode')} whose ground truth cannot be read. The "
            f"first is episode {min(unreadable)}."
        )

    similarity, rest_shares = [], []
    for earlier, split in pairs:
        if not (duration_s[earlier] and duration_s[split]):
            continue
        copies, rest = moving[earlier, split], resting[earlier, split]
        motion_fraction, rest_fraction = (
            each.total_s / duration_s[split] for each in (copies, rest)
        )
        similarity.append(
            {
                "split": split,
                "compared_with": earlier,
                "shared_motion_fraction": motion_fraction,
                "shared_rest_fraction": rest_fraction,
            }
        )
        if copies.episode_count:
            reason = _explain(dataset.folder, spec, episodes, copies, legacy)
            warn(
                f"{dataset.folder}: {motion_fraction:.1%} of the {split} split, in "
                f"{format_count(copies.episode_count, 'episode')}, is a near-copy of motion in the "
                f"{earlier} split, so results on it may be too optimistic. "
                f"{_describe_example(episodes, copies)} {reason}"
            )
        if earlier == "train" and rest.longest_s >= _LEAST_REPORTED_REST_S:
            rest_shares.append(f"{rest_fraction:.0%} of the {split} split")
    if rest_shares:
        warn(
            f"{dataset.folder}: in {' and '.join(rest_shares)}, the body is at rest in the same "
            "posture as in the train split. Windows from those times are near-copies of training "
            "windows, so leave them out if you want to measure generalisation."
        )
    return similarity


def _describe_example(episodes: pd.DataFrame, copies: _NearCopies) -> str:
    """Name the episode with the most near-copies, and how it differs from the one it resembles."""
    episode, original, start_s = copies.example
    parameters = [name for name in episodes.columns if name not in store.FIXED_COLUMNS]
    if "log.file" in episodes:
        parameters.append("log.file")
    both = episodes.loc[[episode, original], ["scenario", "body", *parameters]]
    differing = both.columns[both.nunique(dropna=False) > 1]
    return (
        f"Episode {episode} has the most, {copies.longest_s:.1f} s beginning at t = {start_s:.1f} s. "
        f"It resembles episode {original}, from which it differs in "
        f"{', '.join(differing) or 'its random seed'}."
    )


def _explain(
    folder: Path, spec: Specification, episodes: pd.DataFrame, copies: _NearCopies, legacy: bool
) -> str:
    """Say why the episodes of the example are in different splits, and what the user can do."""
    for episode in copies.example[:2]:
        name = recording_path(episode, 0)
        checksum = hashlib.sha256((folder / name).read_bytes()).hexdigest()
        if checksum != episodes.loc[episode, "sha256"]:
            return f"{name} differs from its checksum, so another recording may have replaced it."
    if max(copies.example[:2]) >= FIRST_LOG_EPISODE:
        return (
            "At least one of them is a simulated recording under [[logs]], whose split does not "
            "depend on its motion. Choose its split with the keys `group` and `split`."
        )
    bodies = set(episodes.loc[list(copies.example[:2]), "body"])
    has_fixed_split = any(entry.split for entry in spec.bodies if entry.name in bodies)
    if has_fixed_split or spec.splits.by == "body":
        return "The specification assigns the splits by body, and these bodies move alike."
    if legacy:
        return (
            "An earlier simlab began this dataset and assigned its splits from the parameters "
            "alone. They are kept. To assign them by motion, generate the dataset in a new folder."
        )
    if copies.longest_s < SHARED_MOTION_S:
        return (
            f"A shared stretch of less than {SHARED_MOTION_S:g} s does not put two episodes into one "
            "split. To avoid it, also vary a parameter that changes that part of the motion."
        )
    return (
        "The motions are too close together to be separated, because an episode can resemble "
        "episodes of several splits. Vary more parameters, or draw them from a `choice` of values "
        "that lie further apart."
    )

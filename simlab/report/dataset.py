"""The description that a dataset carries with it."""

import re

import pandas as pd
from matplotlib.figure import Figure

from simlab.datasets import store
from simlab.datasets.dataset import Dataset
from simlab.datasets.specification import SPLITS
from simlab.formats.recording import iter_stored_arrays
from simlab.report.canvas import escape_label, estimator_colour, new_figure_grid, render_png
from simlab.support.files import write_file

_MOST_PANELS = 16
_ABOUT = """\
Made by `simlab dataset`; `dataset.json` has the specification. `manifest.csv` has a row per
recording, with its split, status, checksum and every drawn parameter. Episodes with the same motion
are in the same split, and the draws of an episode differ only in their noise.

![Drawn parameters](summary.png)

## In each recording

HDF5 with time on the first axis, z up. Everything under `truth` is a label, in world axes, except that
wrenches (force, torque) and biases are in their own frames. Feet are left, right; a sole's vertices
are front left, front right, rear left, rear right. `contact` is a load over 0.1% of the weight,
`vertex_contact` a vertex of such a foot within 1 mm of the ground, and `slip_velocity` the velocity
along the ground of its centre of pressure.
"""


def write_description(dataset: Dataset) -> None:
    manifest = dataset.manifest
    episodes = manifest.drop_duplicates("episode")
    by_split = [
        [name, str((rows["draw"] == 0).sum()), str(len(rows)), f"{rows['duration_s'].sum():,.0f}"]
        for name in SPLITS
        if len(rows := dataset.split(name).rows)
    ]
    outcomes = [
        [*key, str(count)]
        for key, count in episodes.groupby(["scenario", "body", "status"]).size().items()
    ]
    channels = {
        (f"{group}/{entry.path}", ", ".join(["time", *map(str, entry.shape)]), entry.unit): None
        for body in dataset.rows["body"].unique()
        for group, entry, _ in iter_stored_arrays(next(iter(dataset.bodies(body))))
    }
    parts = [
        "# A simlab dataset",
        _table(["split", "episodes", "recordings", "seconds"], by_split),
        _table(["scenario", "body", "status", "episodes"], outcomes),
        _ABOUT,
        _table(["array", "shape", "unit"], [list(each) for each in channels]),
    ]
    write_file(dataset.folder / store.SUMMARY, render_png(_summary(episodes)))
    write_file(dataset.folder / store.DESCRIPTION, "\n\n".join(parts) + "\n")


def _table(headings: list[str], rows: list[list[str]]) -> str:
    """A user's names stay text: whatever Markdown or HTML could act on is written as an entity."""
    escaped = [
        [re.sub(r"[^\w /^,.'-]", lambda m: f"&#{ord(m[0])};", cell) for cell in row] for row in rows
    ]
    return "\n".join(
        "| " + " | ".join(row) + " |" for row in (headings, ["---"] * len(headings), *escaped)
    )


def _summary(episodes: pd.DataFrame) -> Figure:
    drawn = [
        name for name in episodes.columns[len(store.COLUMNS) :] if episodes[name].nunique() > 1
    ]
    names = ["scenario", "body", "status", "duration_s", *drawn][:_MOST_PANELS]
    figure, axes = new_figure_grid(f"{len(episodes):,} episodes", -(-len(names) // 4), 4)
    for each, name in zip(axes.flat, names, strict=False):
        values = episodes[name].dropna()
        if pd.api.types.is_float_dtype(values):
            each.hist(values, bins=min(30, len(values) // 3 + 2), color=estimator_colour(0))
            each.locator_params(axis="x", nbins=4)
        else:
            counts = values.astype(str).value_counts().head(12)
            each.barh(
                [escape_label(label[:24]) for label in counts.index],
                counts,
                color=estimator_colour(0),
            )
        each.set_title(escape_label(name), fontsize=9)
    for each in axes.flat[len(names) :]:
        each.set_visible(False)
    return figure

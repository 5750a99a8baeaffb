"""A GIF of the estimated skeleton over the true one, from the side and from the front."""

import io
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from simlab.bodies.body import SOLES, Body
from simlab.evaluation.scores import Trace
from simlab.records.motion import Motion
from simlab.support.arrays import Array, nearest, rotate

_PANEL = 360
_RATE_HZ = 12
_MOST_FRAMES = 150  # a longer run plays faster
_ESTIMATE, _TRUTH = (214, 39, 40), (185, 185, 185)


def animation(body: Body, name: str, trace: Trace) -> bytes:
    duration = trace.time[-1] - trace.time[0]
    times = np.linspace(
        trace.time[0], trace.time[-1], min(int(duration * _RATE_HZ) + 2, _MOST_FRAMES)
    )
    rows = nearest(trace.time, times)
    figures = [(_lines(body, trace.base[rows], trace.joints[rows]), _ESTIMATE, 2)]
    if truth := trace.truth:
        joints = trace.joints if truth.joint_positions is None else truth.joint_positions
        figures.insert(0, (_lines(body, truth.base[rows], joints[rows]), _TRUTH, 7))
    followed = figures[0][0]
    scale = 0.78 * _PANEL / max(np.ptp(followed[0, ..., 2]), 0.1)
    frames = []
    for k, time in enumerate(times):
        image = Image.new("RGB", (2 * _PANEL, _PANEL), "white")
        draw, centre = ImageDraw.Draw(image), followed[k].mean(axis=(0, 1))
        centre[2] = followed[k, ..., 2].min()
        for panel, axis in enumerate((0, 1)):
            for lines, shade, width in figures:
                points = (lines[k] - centre)[..., [axis, 2]] * (scale, -scale) + (
                    _PANEL * (panel + 0.5),
                    0.93 * _PANEL,
                )
                for ends in points.clip(-_PANEL, 3 * _PANEL).reshape(-1, 4).tolist():
                    draw.line(ends, shade, width)
            _floor(draw, panel, centre[axis], scale)
        caption = f"{name[:60]} (red)" + " over the truth (grey)" * bool(truth)
        draw.text((10, 8), f"{caption}    t = {time:.1f} s", "black", font_size=14)
        frames.append(image.quantize(16))
    buffer = io.BytesIO()
    frames[0].save(
        buffer, "GIF", save_all=True, append_images=frames[1:], duration=1000 // _RATE_HZ, loop=0
    )
    return buffer.getvalue()


def _lines(body: Body, base: Motion, joints: Array) -> Array:
    """The ends of every bone and sole edge in the world: (time, line, 2, 3)."""
    pieces = []
    for index, name in enumerate(body.link_names):
        link = body.model.links[name]
        last = index not in body.tree.parent[1 : len(body.link_names)] and not link.bones
        pieces += [
            (name, bone)
            for bone in ([np.array([0 * link.centre, 2 * link.centre])] if last else link.bones)
        ]
    for sole, vertices in zip(SOLES, body.sole_vertices, strict=True):
        pieces += [(sole, vertices[list(edge)]) for edge in ((0, 1), (1, 3), (3, 2), (2, 0))]
    frames = base.carry(body.kinematics([name for name, _ in pieces], joints))
    return frames.position[:, :, None] + rotate(
        frames.rotation[:, :, None], np.array([ends for _, ends in pieces])
    )


def _floor(draw: Any, panel: int, centre: float, scale: float) -> None:
    """Marks every 20 cm show that the view travels."""
    left, level, half = panel * _PANEL, 0.93 * _PANEL + 5, 0.45 * _PANEL
    for mark in np.arange(np.ceil((centre - half / scale) / 0.2) * 0.2, centre + half / scale, 0.2):
        x = left + _PANEL / 2 + (mark - centre) * scale
        draw.line((x, level, x, level + 6), "black")
    draw.text((left + 10, 30), ("x, z", "y, z")[panel], "grey", font_size=12)

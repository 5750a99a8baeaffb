"""A GIF of the estimated skeleton over the true one, from the side and from the front.

A human's true body is drawn whole.
"""

import io
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from PIL import Image, ImageDraw
from scipy.spatial import ConvexHull

from simlab.bodies.appearance import visual_shapes
from simlab.bodies.body import SOLES, Body
from simlab.bodies.geometry import shape_vertices
from simlab.evaluation.trace import Trace
from simlab.records.motion import Motion
from simlab.support.arrays import Array, nearest_index, rotate

_PANEL = 360
_RATE_HZ = 12
_MOST_FRAMES = 150  # a longer run plays faster
_ESTIMATE, _TRUTH = (214, 39, 40), (165, 165, 165)
_SKIN, _ROSE = (222, 222, 222), (250, 220, 215)
_TOWARDS = ((0, -1, 0), (1, 0, 0))


def animation(body: Body, name: str, trace: Trace) -> bytes:
    duration = trace.time[-1] - trace.time[0]
    times = np.linspace(
        trace.time[0], trace.time[-1], min(int(duration * _RATE_HZ) + 2, _MOST_FRAMES)
    )
    rows = nearest_index(trace.time, times)
    figures = [(_lines(body, trace.base[rows], trace.joints[rows]), _ESTIMATE, 2)]
    shown = trace.base[rows], trace.joints[rows]
    if truth := trace.truth:
        joints = trace.joints if truth.joint_positions is None else truth.joint_positions
        shown = truth.base[rows], joints[rows]
        figures.insert(0, (_lines(body, *shown), _TRUTH, 7))
    flesh = _flesh(body, *shown) if body.kind == "human" else []
    followed = figures[0][0]
    scale = 0.78 * _PANEL / max(np.ptp(followed[0, ..., 2]), 0.1)
    frames = []
    for k, time in enumerate(times):
        image = Image.new("RGB", (2 * _PANEL, _PANEL), "white")
        draw, centre = ImageDraw.Draw(image), followed[k].mean(axis=(0, 1))
        centre[2] = followed[max(k - 3, 0) : k + 4, ..., 2].min()  # so that a flight shows
        for panel, axis in enumerate((0, 1)):
            place = partial(_in_panel, centre=centre, axis=axis, panel=panel, scale=scale)
            # The viewer is on the right, and then in front.
            for part in sorted(
                (each[k] for each in flesh), key=lambda p: p.mean(axis=0) @ _TOWARDS[axis]
            ):
                points = place(part)
                edge = points[ConvexHull(points, qhull_options="QJ").vertices]
                draw.polygon(edge.ravel().tolist(), _SKIN if truth else _ROSE, _TRUTH)
            for lines, shade, width in figures[-1:] if flesh else figures:
                for ends in place(lines[k]).reshape(-1, 4).tolist():
                    draw.line(ends, shade, width)
            _floor(draw, panel, centre[axis], scale)
        caption = f"{name[:60]} (red)" + " over the truth (grey)" * bool(truth)
        draw.text((10, 8), f"{caption}    t = {time:.1f} s", "black", font_size=14)
        frames.append(image.quantize(16, Image.Quantize.FASTOCTREE))
    buffer = io.BytesIO()
    frames[0].save(
        buffer, "GIF", save_all=True, append_images=frames[1:], duration=1000 // _RATE_HZ, loop=0
    )
    return buffer.getvalue()


def _in_panel(points: Array, centre: Array, axis: int, panel: int, scale: float) -> Array:
    pixels = (points - centre)[..., [axis, 2]] * (scale, -scale) + (
        _PANEL * (panel + 0.5),
        0.93 * _PANEL,
    )
    return np.asarray(pixels.clip(-_PANEL, 3 * _PANEL))


def _flesh(body: Body, base: Motion, joints: Array) -> list[Array]:
    """For each shape of the body, points on a rounded box around it: (time, point, 3)."""
    height, turn = np.linspace(-1, 1, 150), np.pi * (3 - 5**0.5) * np.arange(150)
    ring = np.sqrt(1 - height**2)
    ball = np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])
    frames, parts = base.carry(body.kinematics(body.link_names, joints)), []
    for index, shapes in enumerate(visual_shapes(body).values()):
        for shape in shapes:
            own = shape_vertices(replace(shape, pose=np.eye(4)), body.folder)
            if len(own):
                rounded = np.sign(ball) * np.abs(ball) ** (1 if shape.kind == "sphere" else 0.45)
                points = (
                    own.min(axis=0) + own.max(axis=0) + 1.12 * rounded * np.ptp(own, axis=0)
                ) / 2
                points = points @ shape.pose[:3, :3].T + shape.pose[:3, 3]
                parts.append(
                    frames.position[:, index, None]
                    + rotate(frames.rotation[:, index, None], points)
                )
    return parts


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

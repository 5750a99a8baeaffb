"""A GIF of the estimated skeleton drawn over the ground truth, from the side and from the front."""

import io
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image, ImageDraw
from scipy.spatial import ConvexHull

from simlab.bodies.appearance import visual_shapes
from simlab.bodies.body import SOLES, Body
from simlab.bodies.geometry import shape_vertices
from simlab.evaluation.trace import Trace
from simlab.records.motion import Motion
from simlab.support.arrays import Array, nearest_index, rotate

_PANEL_PIXELS = 360
_FLOOR_ROW = 0.93 * _PANEL_PIXELS
_FLOOR_MARK_SPACING_M = 0.2
_FRAME_RATE_HZ = 12
_MAX_FRAMES = 150  # A longer run is played faster than real time.
_RED, _GREY = (214, 39, 40), (165, 165, 165)
_LIGHT_RED, _LIGHT_GREY = (250, 220, 215), (222, 222, 222)
_TOWARDS_VIEWER = ((0, -1, 0), (1, 0, 0))  # The viewer is on the body's right, and then in front.
_SOLE_EDGES = ((0, 1), (1, 3), (3, 2), (2, 0))


def render_animation(body: Body, name: str, trace: Trace) -> bytes:
    """Render one estimator's first run as a GIF. The view follows the ground truth, if there is any.

    A robot's ground truth is drawn as a skeleton, and a human's as a solid body.
    """
    frame_count = min(int((trace.time[-1] - trace.time[0]) * _FRAME_RATE_HZ) + 2, _MAX_FRAMES)
    times = np.linspace(trace.time[0], trace.time[-1], frame_count)
    rows = nearest_index(trace.time, times)
    assert trace.base
    base, joints = trace.base[rows], trace.joints[rows]
    # The camera follows `followed_lines`, which the ground truth replaces below if there is any.
    estimated_lines = followed_lines = _skeleton_lines(body, base, joints)
    caption = f"{name[:60]} (red)"
    if trace.truth:
        base = trace.truth.base[rows]
        if trace.truth.joint_positions is not None:
            joints = trace.truth.joint_positions[rows]
        followed_lines = _skeleton_lines(body, base, joints)
        caption += " over the ground truth (grey)"
    solids = _rounded_shapes(body, base, joints) if body.kind == "human" else []
    solid_colour = _LIGHT_GREY if trace.truth else _LIGHT_RED
    body_height = max(np.ptp(followed_lines[0, ..., 2]), 0.1)

    frames = []
    for k, time in enumerate(times):
        image = Image.new("RGB", (2 * _PANEL_PIXELS, _PANEL_PIXELS), "white")
        canvas = ImageDraw.Draw(image)
        centre = followed_lines[k].mean(axis=(0, 1))
        # The floor is the lowest point over several frames, so that a flight phase is visible.
        centre[2] = followed_lines[max(k - 3, 0) : k + 4, ..., 2].min()
        for axis in (0, 1):
            # The body's initial height fills 78% of the panel.
            view = _View(canvas, axis, centre, 0.78 * _PANEL_PIXELS / body_height)
            view.draw_solids([solid[k] for solid in solids], solid_colour)
            if trace.truth and not solids:
                view.draw_lines(followed_lines[k], _GREY, width=7)
            view.draw_lines(estimated_lines[k], _RED, width=2)
            view.draw_floor()
        canvas.text((10, 8), f"{caption}    t = {time:.1f} s", "black", font_size=14)
        frames.append(image.quantize(16, Image.Quantize.FASTOCTREE))

    buffer = io.BytesIO()
    frame_ms = 1000 // _FRAME_RATE_HZ
    first, *others = frames
    first.save(buffer, "GIF", save_all=True, append_images=others, duration=frame_ms, loop=0)
    return buffer.getvalue()


@dataclass(frozen=True)
class _View:
    """One panel of a frame. Its horizontal direction is the world's x (`axis` 0) or y (`axis` 1)."""

    canvas: ImageDraw.ImageDraw
    axis: int
    centre: Array
    pixels_per_metre: float

    def project(self, points: Array) -> Array:
        """Convert world points to pixels, whose vertical coordinate points down."""
        # The two panels are side by side, and `centre` is drawn at the middle of the panel's floor.
        origin = (_PANEL_PIXELS * (self.axis + 0.5), _FLOOR_ROW)
        scale = (self.pixels_per_metre, -self.pixels_per_metre)
        pixels = (points - self.centre)[..., [self.axis, 2]] * scale + origin
        return np.asarray(pixels.clip(-_PANEL_PIXELS, 3 * _PANEL_PIXELS))

    def draw_solids(self, solids: list[Array], colour: tuple[int, int, int]) -> None:
        """Draw the convex outline of each solid, from the furthest to the nearest."""
        towards_viewer = _TOWARDS_VIEWER[self.axis]
        for solid in sorted(solids, key=lambda points: points.mean(axis=0) @ towards_viewer):
            pixels = self.project(solid)
            # The option QJ perturbs the points slightly, so that collinear ones cause no error.
            outline = pixels[ConvexHull(pixels, qhull_options="QJ").vertices]
            self.canvas.polygon(outline.ravel().tolist(), colour, _GREY)

    def draw_lines(self, lines: Array, colour: tuple[int, int, int], width: int) -> None:
        for ends in self.project(lines).reshape(-1, 4).tolist():
            self.canvas.line(ends, colour, width)

    def draw_floor(self) -> None:
        """Draw marks that are fixed to the floor, which show that the view is moving."""
        left, centre = self.axis * _PANEL_PIXELS, self.centre[self.axis]
        half_width_m = 0.45 * _PANEL_PIXELS / self.pixels_per_metre
        spacing = _FLOOR_MARK_SPACING_M
        first_mark = np.ceil((centre - half_width_m) / spacing) * spacing
        for mark in np.arange(first_mark, centre + half_width_m, spacing):
            x = left + _PANEL_PIXELS / 2 + (mark - centre) * self.pixels_per_metre
            self.canvas.line((x, _FLOOR_ROW + 5, x, _FLOOR_ROW + 11), "black")
        self.canvas.text((left + 10, 30), ("x, z", "y, z")[self.axis], "grey", font_size=12)


def _rounded_shapes(body: Body, base: Motion, joints: Array) -> list[Array]:
    """Return points on a rounded box around each visual shape, in the world: (time, point, 3)."""
    sphere = _fibonacci_sphere(150)
    # An exponent below 1 pushes the points of a sphere out towards the corners of a cube.
    rounded_cube = np.sign(sphere) * np.abs(sphere) ** 0.45
    links = base.carry(body.kinematics(body.link_names, joints))
    solids = []
    for index, shapes in enumerate(visual_shapes(body).values()):
        for shape in shapes:
            vertices = shape_vertices(replace(shape, pose=np.eye(4)), body.folder)
            if not len(vertices):
                continue
            centre = (vertices.min(axis=0) + vertices.max(axis=0)) / 2
            half_size = 0.56 * np.ptp(vertices, axis=0)  # Slightly enlarged, so that limbs overlap.
            in_shape = centre + half_size * (sphere if shape.kind == "sphere" else rounded_cube)
            in_link = in_shape @ shape.pose[:3, :3].T + shape.pose[:3, 3]
            link = links[:, index, None]
            solids.append(link.position + rotate(link.rotation, in_link))
    return solids


def _fibonacci_sphere(count: int) -> Array:
    """Return `count` points that are spread evenly over the unit sphere."""
    z = np.linspace(-1, 1, count)
    # Each point is turned from the previous one by the golden angle, π (3 − √5).
    azimuth = np.pi * (3 - 5**0.5) * np.arange(count)
    radius = np.sqrt(1 - z**2)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z])


def _skeleton_lines(body: Body, base: Motion, joints: Array) -> Array:
    """Return the two ends of every bone and sole edge, in the world: (time, line, 2, 3)."""
    lines = []
    parent_links = body.tree.parent[1 : len(body.link_names)]
    for index, name in enumerate(body.link_names):
        link = body.model.links[name]
        lines += [(name, bone) for bone in link.bones]
        if index not in parent_links and not link.bones:
            # The last link of a limb is drawn as a line through its centre of mass.
            lines.append((name, np.array([np.zeros(3), 2 * link.centre])))
    for sole, vertices in zip(SOLES, body.sole_vertices, strict=True):
        lines += [(sole, vertices[list(edge)]) for edge in _SOLE_EDGES]
    frames = base.carry(body.kinematics([name for name, _ in lines], joints))
    local_ends = np.array([ends for _, ends in lines])
    return frames.position[:, :, None] + rotate(frames.rotation[:, :, None], local_ends)

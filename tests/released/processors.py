"""Imitates another processor, on which a computed body model has other last digits."""

import re
from itertools import cycle

import numpy as np
import pytest
from conftest import sweep

import simlab

COMPUTED_ATTRIBUTE = re.compile(r'\b(xyz|rpy|value|ixx|iyy|izz)="([^"]*)"')
# About what linear algebra libraries differ by. An exact zero may also come out as a tiny number.
RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-15, 1e-18


def perturbed_urdf(text):
    """Return a URDF with other last digits in its poses, axes, masses and inertias."""
    signs = cycle([1, -1, -1, 1, 1])

    def perturb(match):
        numbers = [float(word) for word in match[2].split()]
        if match[1] in ("xyz", "rpy"):
            numbers = [each + next(signs) * ABSOLUTE_ERROR for each in numbers]
        words = (repr(each * (1 + next(signs) * RELATIVE_ERROR)) for each in numbers)
        return f'{match[1]}="{" ".join(words)}"'

    return COMPUTED_ATTRIBUTE.sub(perturb, text)


def with_perturbed_soles(description):
    """Return a body description with other last digits in the extent of its soles."""
    soles = {}
    for side in ("left", "right"):
        sole = getattr(description.feet, side)
        extent = {axis: tuple(np.nextafter(getattr(sole, axis), 1).tolist()) for axis in "xy"}
        soles[side] = sole.model_copy(update=extent)
    return description.model_copy(update={"feet": description.feet.model_copy(update=soles)})


def imitate_another_processor(monkeypatch):
    """Change the last digits of the computed numbers in every `Body` that is made from now on."""
    construct = simlab.Body.__init__

    def construct_perturbed(body, *arguments, **keywords):
        construct(body, *arguments, **keywords)
        body.urdf = perturbed_urdf(body.urdf)
        body.mass *= 1 + RELATIVE_ERROR
        body.sole_vertices = body.sole_vertices * (1 + RELATIVE_ERROR)
        # A robot's soles are given in its description file, and a human's are computed.
        if body.kind == "human":
            body.description = with_perturbed_soles(body.description)

    monkeypatch.setattr(simlab.Body, "__init__", construct_perturbed)


@pytest.fixture(params=[*sweep("this processor"), "another processor"])
def processor(request, monkeypatch):
    """Runs a test as it is, and with the computed models of another processor."""
    if request.param == "another processor":
        imitate_another_processor(monkeypatch)

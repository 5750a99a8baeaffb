"""Test how the feet and the soles of an unedited robot model are identified."""

import warnings

import numpy as np
import pytest
from bipeds import BOX, biped, joint, link

import simlab
from simlab.bodies.anatomy import identify_anatomy
from simlab.bodies.urdf_reader import parse_urdf


@pytest.fixture
def described(tmp_path, monkeypatch):
    monkeypatch.setattr("simlab.experiments.capabilities.describe_capabilities", lambda _: "")

    def describe(text, **hints):
        (tmp_path / "a.urdf").write_text(text)
        return simlab.robot(tmp_path / "a.urdf", **hints)

    return describe


def on_each_foot(name, origin, axis=None, inside=""):
    return "".join(
        link(f"{side}_{name}", 0.1, inside) + joint(f"{side}_foot", f"{side}_{name}", origin, axis)
        for side in ("left", "right")
    )


def test_a_last_link_named_toe_at_the_ankle_is_the_foot(described):
    with warnings.catch_warnings():
        warnings.simplefilter("error", simlab.SimlabWarning)
        assert len(described(biped().replace("_foot", "_toe")).body.joints) == 12


def test_toes_are_welded_with_a_warning(described):
    with pytest.warns(
        simlab.SimlabWarning, match="below the feet are welded: to_left_toe, to_right"
    ):
        body = described(biped(on_each_foot("toe", 'xyz="0.12 0 -0.05"', "0 1 0"))).body
    assert len(body.joints) == 12


@pytest.mark.parametrize("last", ["foot", "calf", "tip"])
@pytest.mark.parametrize(("pairs", "word"), [(2, "four"), (3, "six")])
def test_more_than_two_legs_are_refused(pairs, word, last):
    parts = link("trunk")
    for number in range(2 * pairs):
        names = ["trunk", *(f"{part}{number}" for part in ("a", "b", last))]
        hip = f"{0.2 * (number // 2) - 0.2} {0.1 * (-1) ** number} 0"
        for parent, child, xyz in zip(names, names[1:], (hip, "0 0 0", "0 0 -0.3"), strict=False):
            parts += link(child) + joint(parent, child, f'xyz="{xyz}"', "0 1 0")
    model = parse_urdf(f"<robot>{parts}</robot>", "dog.urdf")
    with pytest.raises(simlab.InputError, match=f"dog.urdf: it has {word} legs.*simlab takes two"):
        identify_anatomy(model)
    assert identify_anatomy(model, [f"{last}0", f"{last}1"]).pelvis == "trunk"


def test_a_sole_frame_is_used_unless_it_is_at_the_centre_of_a_collision_shape(described):
    def height(found):
        return found.body.mount("left_sole")[1][2, 3]

    bare = described(biped(on_each_foot("sole", 'xyz="0 0 -0.05"')))
    assert height(bare) == pytest.approx(-0.05) and "end at -10 mm" in " ".join(bare.notes)
    shape = f"<collision>{BOX.replace('-0.05', '0')}</collision>"
    shod = described(biped(on_each_foot("sole", 'xyz="0 0 -0.05"', inside=shape)))
    assert height(shod) == pytest.approx(-0.06)


def test_tron1_has_ball_feet(data):
    body = simlab.robot(data / "robots/tron1/robot.urdf").body
    assert not np.ptp(body.sole_vertices, axis=1).any() and list(body.sole_radii) == [0.032] * 2
    sole = body.mount("left_sole")[1] @ [*body.sole_vertices[0, 0], 1]
    assert sole[:3] == pytest.approx([0.15, 0, -0.25981 - 0.032], abs=1e-4)

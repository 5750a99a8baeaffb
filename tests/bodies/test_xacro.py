"""Test that simlab expands a xacro file to the same robot as the `xacro` command does."""

import pytest
from bipeds import biped, check_soles

import simlab
from simlab.bodies.conversion import convert_to_urdf

TEMPLATE = biped().replace("0.24 0.12", "${2 * foot} ${foot}")


def xacro(inside):
    return f'<robot name="a" xmlns:xacro="http://ros.org/wiki/xacro">{inside}</robot>'


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def starting(first):
    return TEMPLATE.replace("<link", f"{first}<link", 1)


def package(folder, name, foot=0.12):
    write(folder / "package.xml", f"<package><name>{name}</name></package>")
    write(folder / "sizes.xacro", xacro(f'<xacro:property name="foot" value="{foot}"/>'))
    return folder


def width(path, **arguments):
    return convert_to_urdf(path, arguments).model.links["left_foot"].collisions[0].size[1]


def including(folder, name):
    include = f'<xacro:include filename="$(find {name})/sizes.xacro"/>'
    return write(folder / "urdf" / "r.urdf.xacro", starting(include))


@pytest.mark.usefixtures("drawing")
def test_a_xacro_file_is_expanded_once_and_the_urdf_is_saved(cli, tmp_path):
    source = including(package(tmp_path / "bot", "bot"), "bot")
    cli.json("robot", source, "--out", tmp_path / "out" / "a.toml")
    (tmp_path / "bot" / "sizes.xacro").unlink()
    check_soles(simlab.load_body(tmp_path / "out" / "a.toml"))
    assert "xacro cannot expand it" in cli.refuses("robot", source, "--out", tmp_path / "b.toml")
    assert not list(tmp_path.glob("b.*"))
    (tmp_path / "out" / "a.xacro.urdf").write_text(source.read_text())
    with pytest.raises(simlab.InputError, match="xacro template"):
        simlab.load_body(tmp_path / "out" / "a.toml")


def test_escaped_xacro_text_is_not_expanded_again(tmp_path):
    assert (
        "${b}" in convert_to_urdf(write(tmp_path / "a.xacro", xacro('<link name="$${b}"/>'))).text
    )


def test_ros_packages_are_found_by_their_manifests(tmp_path, monkeypatch):
    own = package(tmp_path / "ws/src/repo/bot-main", "bot", 0.1)
    package(tmp_path / "ws/src/repo/beside", "common", 0.11)
    package(tmp_path / "ws/src/other/deep/down", "parts", 0.12)
    package(tmp_path / "opt/a/b", "far", 0.13)
    with pytest.raises(simlab.InputError, match=r"r\.urdf\.xacro.*package 'far' is not beside it"):
        width(including(own, "far"))
    monkeypatch.setenv("ROS_PACKAGE_PATH", str(tmp_path / "opt"))
    found = [width(including(own, name)) for name in ("bot", "common", "parts", "far")]
    assert found == [0.1, 0.11, 0.12, 0.13]


def test_xacro_expansions_share_no_state(tmp_path):
    for checkout, foot in (("a", 0.1), ("b", 0.11)):
        assert width(including(package(tmp_path / checkout / "bot", "bot", foot), "bot")) == foot
    write(tmp_path / "sub/wrong.xacro", xacro('<link name="${unknown}"/>'))
    package(tmp_path, "top")
    wrong, right = (
        write(tmp_path / f"{i}.xacro", starting(f'<xacro:include filename="{name}.xacro"/>'))
        for i, name in enumerate(("sub/wrong", "sizes"))
    )
    with pytest.raises(simlab.InputError, match="unknown"):
        width(wrong)
    assert width(right) == 0.12


@pytest.mark.usefixtures("drawing")
def test_xacro_arguments_are_applied_and_validated(cli, tmp_path):
    path = write(tmp_path / "r.xacro", starting('<xacro:property name="foot" value="$(arg f)"/>'))
    out = ("--out", tmp_path / "r.toml")
    assert "--arg f=VALUE" in cli.refuses("robot", path, *out)
    assert cli.json("robot", path, *out, "--arg", "f:=0.1")["feet"]["left"]["y"] == [-0.05, 0.05]
    with pytest.warns(simlab.SimlabWarning, match="no argument g"):
        assert width(path, f=0.11, g=1) == 0.11
    plain = write(tmp_path / "r.urdf", biped())
    assert "--arg is for" in cli.refuses("robot", plain, *out, "--arg", "f=1")


def test_excessive_macro_expansion_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("simlab.bodies.xacro.ELEMENT_LIMIT", 2000)
    macros = "".join(
        f'<xacro:macro name="m{i}">{f"<xacro:m{i - 1}/>" * 10 * bool(i)}</xacro:macro>'
        for i in range(9)
    )
    with pytest.raises(simlab.InputError, match="grows past the limit of 2,000 elements"):
        convert_to_urdf(write(tmp_path / "wide.xacro", xacro(f"{macros}<xacro:m8/>")))
